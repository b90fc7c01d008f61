"""Cut an array into overlapping tiles, solve them and blend them, lazily or now.

Start at `jobs`, which solves one tile and blends solved ones. `tiles` and `budget` say where the
tiles lie, `lazy` turns a job into dask arrays, and `pipeline` runs one to its end.
"""
