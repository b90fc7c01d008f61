"""Whole datasets, in NetCDF or in a zarr group as xarray lays it out.

Start at `model`, which both are read into, with each variable's numbers as they are stored.
`opening` reads one, and opens a variable as an image. `ancillary` adds what CF asks of a filled
variable. `netcdf` and `groups` read and write the two formats.
"""
