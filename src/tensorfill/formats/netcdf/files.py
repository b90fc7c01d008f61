"""Open NetCDF files, and find their variables."""

from __future__ import annotations

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

import netCDF4
import numpy as np

from tensorfill.aliases import JsonObject
from tensorfill.formats.lazy import check_size

# The C library crashes when two threads are in it, even on different files.
LOCK = threading.RLock()


@contextmanager
def opened(path: Path, mode: Literal["r", "r+", "w"] = "r") -> Iterator[netCDF4.Dataset]:
    """Open a file for its numbers as they are stored. No other thread has one open meanwhile."""
    with LOCK, netCDF4.Dataset(path, mode) as dataset:
        dataset.set_auto_maskandscale(False)
        dataset.set_auto_chartostring(False)
        yield dataset


def variables(group: netCDF4.Dataset) -> Iterator[netCDF4.Variable]:
    """Yield the variables of a group, and of all groups within it."""
    yield from group.variables.values()
    for child in group.groups.values():
        yield from variables(child)


def full_name(variable: netCDF4.Variable) -> str:
    """Return a name such as "sst" or "ocean/sst", by which the file finds the variable."""
    return f"{variable.group().path}/{variable.name}".strip("/")


def attributes(owner: netCDF4.Variable | netCDF4.Dataset) -> JsonObject:
    return {name: owner.getncattr(name) for name in owner.ncattrs()}


def is_numeric(variable: netCDF4.Variable) -> bool:
    """Tell plain numbers from text and from the types that a file defines itself."""
    return isinstance(variable.datatype, np.dtype) and variable.datatype.kind in "iuf"


def nearest(variable: netCDF4.Variable, name: str) -> netCDF4.Variable | None:
    """Find a variable that another refers to: in its own group, or else in those above."""
    group: netCDF4.Dataset | None = variable.group()
    while group is not None and name not in group.variables:
        group = group.parent
    return None if group is None else group.variables[name]


def referred_to(variable: netCDF4.Variable, *roles: str) -> list[netCDF4.Variable]:
    """Return the variables that attributes such as "coordinates" or "bounds" name."""
    own = attributes(variable)
    names = " ".join(str(own.get(role, "")) for role in roles).replace(":", " ").split()
    return [found for name in names if (found := nearest(variable, name)) is not None]


def refuse_truncated(path: Path, dataset: netCDF4.Dataset) -> None:
    """The library reads zeros in place of the lost end of a classic file, with no error."""
    if dataset.disk_format != "NETCDF3":
        return
    # The least that the header can take: each name and list is led by a count of four bytes.
    size = 32 + sum(8 + _padded(name) for name in dataset.dimensions) + _attribute_bytes(dataset)
    for variable in dataset.variables.values():
        size += 28 + _padded(variable.name) + 4 * variable.ndim + _attribute_bytes(variable)
        size += math.prod(variable.shape) * variable.dtype.itemsize
    check_size(path, size)


def _attribute_bytes(owner: netCDF4.Variable | netCDF4.Dataset) -> int:
    return sum(12 + _padded(name) + _padded(value) for name, value in attributes(owner).items())


def _padded(value: object) -> int:
    size = len(value) if isinstance(value, str | bytes) else np.asarray(value).nbytes
    return size + -size % 4
