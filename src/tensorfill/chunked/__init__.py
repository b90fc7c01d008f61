"""Solve by overlapping tiles: lazily with dask, in memory, or resumably from file to file."""
