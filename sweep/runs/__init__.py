"""Take a job through to a cube: in memory, lazily, or through checkpoints into a file."""
