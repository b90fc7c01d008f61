"""NetCDF, classic and 4, through netCDF4, with the CF conventions.

Start at `reading` or `writing`. `files` opens a file safely, `classic` checks its length, and
`coordinates` reads and writes its dimensions.
"""

from tensorfill.formats.interface import Backend, Writer
from tensorfill.formats.netcdf.reading import read
from tensorfill.formats.netcdf.writing import keeps, prepare, write

BACKEND = Backend(read, Writer(prepare, keeps, write))
