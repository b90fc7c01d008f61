"""HDF5 and MATLAB v7.3, through h5py.

Start at `reading`. `links` finds the datasets, and `virtual` the gaps in a virtual one.
"""

from tensorfill.formats.hdf5.reading import read, read_matlab
from tensorfill.formats.interface import Backend

__all__ = ["BACKEND", "read_matlab"]

BACKEND = Backend(read)
