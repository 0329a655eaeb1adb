"""Cube files: the one way to open them, and the checks that keep damage out of results."""
