"""From cells of a study to their outputs, one block at a time."""
