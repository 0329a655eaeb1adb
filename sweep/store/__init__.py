"""Cubes: their layout, their files, and the checkpoints of a run."""
