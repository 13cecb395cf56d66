"""What to compute: the study file, its grid, one task, and the statistics."""
