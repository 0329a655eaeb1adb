"""Make cubes: in memory, lazily, or in a file that a later run can carry on."""
