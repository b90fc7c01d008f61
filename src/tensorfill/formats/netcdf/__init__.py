"""NetCDF, classic and 4, through netCDF4, with the CF conventions.

Start at `reading` or `writing`. `packing` turns stored numbers into values and back,
`coordinates` into axes and calibration, and `files` opens a file safely.
"""

from tensorfill.formats.netcdf.reading import read
from tensorfill.formats.netcdf.writing import keeps, prepare, write

__all__ = ["keeps", "prepare", "read", "write"]
