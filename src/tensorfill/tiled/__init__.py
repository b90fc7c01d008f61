"""Cut an array into overlapping tiles, solve them and blend them, lazily or now.

`routing` decides whether a call needs tiles. Start at `jobs`, which solves one tile and blends
solved ones. `budget`, `shapes` and `tiles` say where the tiles lie, and `source` reads them. `lazy`
turns a job into dask arrays, and `pipeline` runs one to its end on one of the `pools`.
"""
