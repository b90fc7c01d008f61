"""Go through a large array in blocks of whole chunks, and solve its wide gaps in overlapping tiles.

`routing` decides whether a call needs this. Start at `jobs`, which solves one tile and assembles
one block. `budget`, `shapes` and `tiles` say where those lie, and `source` reads them. `scanning`
and `sampling` find the damage. `lazy` turns a job into dask arrays, and `pipeline` runs one to its
end on one of the `pools`, with an `outlook` on its time.
"""
