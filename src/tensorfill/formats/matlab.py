"""MATLAB's .mat files, with the axes in MATLAB's order."""

from __future__ import annotations

import math
import struct
import zlib
from importlib import import_module
from pathlib import Path
from typing import BinaryIO

import numpy as np
from scipy.io import matlab

from tensorfill.formats import losses
from tensorfill.formats.choosing import choose
from tensorfill.formats.image import Image
from tensorfill.formats.interface import Backend
from tensorfill.formats.lazy import Stored
from tensorfill.formats.limits import check_fits, check_inflated
from tensorfill.formats.registry import needs_extra

_COMPRESSED = 15  # the code of such an element
_CLASSES = {"double": "float64", "single": "float32", "logical": "bool"}
_CLASSES |= {name: name for bits in (8, 16, 32, 64) for name in (f"int{bits}", f"uint{bits}")}


def read(path: Path, key: str | None, memory: int | str | None) -> Image:
    with path.open("rb") as file:
        if matlab.matfile_version(file)[0] == 2:
            try:
                hdf5 = import_module("tensorfill.formats.hdf5")
            except ImportError as error:
                raise needs_extra("MATLAB v7.3", "hdf5") from error
            return hdf5.read_matlab(path, key)
        listed = matlab.whosmat(file)
        variables = {name: (s, kind) for name, s, kind in listed if kind in _CLASSES}
        name = choose(path, {name: shape for name, (shape, _) in variables.items()}, key)
        shape, dtype = variables[name][0], np.dtype(_CLASSES[variables[name][1]])
        check_fits(path, math.prod(shape) * dtype.itemsize, memory, "save it with -v7.3")
        _check_compressed(path, file, [other for other, *_ in listed].index(name), memory)
        values = matlab.loadmat(file, variable_names=[name])[name]
    # MATLAB saves whole numbers in the smallest type that holds them, whatever their class.
    values = values if values.dtype.kind == "c" else values.astype(dtype, copy=False)
    others = losses.named(losses.OTHER_ARRAYS, (other for other, *_ in listed if other != name))
    return Image(Stored.loaded(values, path)).detailed(others)


def _check_compressed(path: Path, file: BinaryIO, number: int, memory: int | str | None) -> None:
    """SciPy inflates as much as a variable holds, whatever its shape."""
    file.seek(124)
    if (order := {b"\0\1IM": "<", b"\1\0MI": ">"}.get(file.read(4))) is None:  # version 4
        return
    kind, size = 0, 0
    for _ in range(number + 1):
        file.seek(size, 1)
        kind, size = struct.unpack(f"{order}II", file.read(8))
    if kind == _COMPRESSED:
        check_inflated(path, file, zlib.MAX_WBITS, memory, "save it with -v7.3")


BACKEND = Backend(read)
