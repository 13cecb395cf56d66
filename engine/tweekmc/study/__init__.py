"""Monte Carlo studies: their files, tasks, clusters, store and statistics."""
