"""Dispersal kernels and their moment-generating functions, in log space."""
