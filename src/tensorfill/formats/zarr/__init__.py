"""Zarr and OME-Zarr. Start at `reading`, or at `layout` for what is written.

`attributes` knows a plain array's metadata, and `ome` and `ome_metadata` an image's. `stores` opens
a store and keeps a run's record in it, and `remote` deletes and moves one at a URL.
"""
