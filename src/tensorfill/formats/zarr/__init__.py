"""Zarr and OME-Zarr. Start at `reading`, or at `layout` for what is written."""
