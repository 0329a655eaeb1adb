"""The nonlinear model, simulated. Kernels enter through their densities, never through m(s)."""
