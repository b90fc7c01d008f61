"""Open NetCDF files safely, and find their variables."""

from __future__ import annotations

import ctypes
import mmap
import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, Literal

import netCDF4
import numpy as np

from tensorfill.aliases import JsonObject
from tensorfill.formats.drafts import draft_folder
from tensorfill.formats.netcdf.classic import checked_header_bytes
from tensorfill.formats.packing import Packing

_LOCK = threading.RLock()
_READ_AHEAD = 8192  # bytes
_NEARLY_FULL = 16 << 20  # bytes
_depth = 0  # how many files the thread that holds the lock has open


@contextmanager
def _alone() -> Iterator[None]:
    """The C library crashes when two threads are in it, even on different files."""
    global _depth
    with _LOCK, ExitStack() as held:
        # xarray guards the library with a lock of its own, which is not re-entrant.
        theirs = getattr(sys.modules.get("xarray.backends.netCDF4_"), "NETCDF4_PYTHON_LOCK", None)
        if theirs is not None and not _depth:
            held.enter_context(theirs)
        _depth += 1
        try:
            yield
        finally:
            _depth -= 1


@contextmanager
def _unconverted(path: Path | str, mode: Any, **options: Any) -> Iterator[netCDF4.Dataset]:
    with _alone(), netCDF4.Dataset(path, mode, **options) as dataset:
        dataset.set_auto_maskandscale(False)
        dataset.set_auto_chartostring(False)
        yield dataset


@contextmanager
def opened(path: Path) -> Iterator[netCDF4.Dataset]:
    """Open a file to read its numbers as they are stored. Call neither xarray nor dask meanwhile.

    The library gets the file mapped into memory. Given its name, it shares its state with whoever
    else has the file open, which crashes, and on Windows it finds no folder that is not ASCII.
    """
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as mapped:
        # A bare address: if it fails to open a buffer, the library never lets go of it.
        address = np.frombuffer(mapped, np.uint8).ctypes.data
        content: Any = (ctypes.c_char * len(mapped)).from_address(address)
        if len(mapped) < 2 * (header := checked_header_bytes(path, file)) + _READ_AHEAD and header:
            content = mapped[:] + bytes(header + _READ_AHEAD)  # it reads on beyond a header's end
        with _unconverted("mapped.nc", "r", memory=content) as dataset:
            yield dataset


@contextmanager
def editing(path: Path, mode: Literal["r+", "w"] = "r+") -> Iterator[netCDF4.Dataset]:
    """Open a file that `workplace` has named. The library's failures become OSError."""
    try:
        with _unconverted(path, mode) as dataset:
            yield dataset
    except RuntimeError as error:
        if not str(error).startswith("NetCDF") and not _is_full(path):
            raise
        raise OSError(f"{error}{'. The disk is full' * _is_full(path)}") from error


def _is_full(path: Path) -> bool:
    return shutil.disk_usage(path.parent).free < _NEARLY_FULL


@contextmanager
def workplace(path: Path) -> Iterator[Path]:
    """Name a file that the library can write, and move it to `path` at the end.

    It lies beside `path` if it can. On Windows, the library finds no folder that is not ASCII.
    """
    for parent in (path.parent, tempfile.gettempdir(), os.environ.get("PUBLIC")):
        with ExitStack() as cleanup:
            draft = parent and _writable_in(Path(parent), cleanup)
            if draft:
                yield draft
                shutil.move(draft, path)
                return
    raise OSError("the NetCDF library can write neither there nor in the temporary folder")


def _writable_in(parent: Path, cleanup: ExitStack) -> Path | None:
    with suppress(OSError, UnicodeError):
        draft = cleanup.enter_context(draft_folder(parent)) / "draft.nc"
        if not str(draft).isascii():
            with _unconverted(draft, "w"):
                pass
            draft.unlink()
        return draft
    return None


def put(variable: netCDF4.Variable, region: Any, numbers: np.ndarray) -> None:
    """Write stored numbers. netCDF4 1.7.4 swaps those of a big-endian variable once too often."""
    variable[region] = numbers
    if variable.endian() == "big" and not np.array_equal(variable[region], numbers, equal_nan=True):
        variable[region] = numbers.byteswap()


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


def packing_of(variable: netCDF4.Variable) -> Packing:
    own = attributes(variable)
    default = None if "_FillValue" in own else variable.get_fill_value()
    return Packing.of(variable.name, variable.dtype, own, default)


def nearest(variable: netCDF4.Variable, name: str) -> netCDF4.Variable | None:
    """Find a variable that another refers to: by its path, or in its group or those above."""
    *folders, name = name.split("/")
    group: Any = variable.group()
    while not folders and group.parent is not None and name not in group.variables:
        group = group.parent
    while folders[:1] == [""] and group.parent is not None:
        group = group.parent
    for folder in folders:
        if group is not None and folder not in ("", "."):
            group = group.parent if folder == ".." else group.groups.get(folder)
    return None if group is None else group.variables.get(name)


def referred_to(variable: netCDF4.Variable, *roles: str) -> list[netCDF4.Variable]:
    """Return the variables that attributes such as "coordinates" or "bounds" name."""
    own = attributes(variable)
    names = " ".join(str(own.get(role, "")) for role in roles).replace(":", " ").split()
    return [found for name in names if (found := nearest(variable, name)) is not None]
