"""HDF5 and MATLAB v7.3, through h5py.

Start at `reading`. `links` finds the datasets, and `virtual` the gaps in a virtual one.
"""

from tensorfill.formats.hdf5.reading import read, read_matlab

__all__ = ["read", "read_matlab"]
