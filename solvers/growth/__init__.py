"""The growth rate u(s) of a wave of shape s: the u at which ρ(e^{-u} X(s) + Y(s)) = 1.

Per step, X = H_F + H_T and Y = 0, so u = ln z(s). Per generation, X = H_F and Y = H_T, so u = ln R_c(s).
"""
