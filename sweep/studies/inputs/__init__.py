"""Grids and inputs: the axes of a study, and the values that they give to each cell."""
