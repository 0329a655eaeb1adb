"""From a study file to the models of its cells."""
