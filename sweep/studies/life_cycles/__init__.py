"""From matrices, ages or sizes and their dispersal to the solver's model."""
