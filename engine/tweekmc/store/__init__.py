"""The Zarr store, and what is read from it. It knows nothing of Dask."""
