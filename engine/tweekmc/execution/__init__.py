"""Where a study runs: devices, Dask, clusters and the runner."""
