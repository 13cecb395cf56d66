"""The store of a search for events. `docs/monitoring.md` describes its format.

settings      what decides the events of a file, so that no store pools two searches
plan          the night's files and parts in plain data, and the key of each part's result
zarr_events   reading and writing
"""
