"""What is read from cubes and studies: thresholds, contours, summaries, indices, fronts and archives."""
