"""NumPy's .npy and .npz. Pickled objects are never loaded."""

from __future__ import annotations

import math
import struct
import zipfile
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy_format

from tensorfill.errors import InputError
from tensorfill.formats import losses
from tensorfill.formats.choosing import choose, refuse_key
from tensorfill.formats.image import Image
from tensorfill.formats.interface import Backend, Writer
from tensorfill.formats.lazy import Stored
from tensorfill.formats.limits import check_fits
from tensorfill.formats.raw import RawArray

_LONGEST_HEADER = 1 << 16


def read(path: Path, key: str | None, memory: int | str | None) -> Image:
    if path.suffix.lower() == ".npz":
        return _read_archive(path, key, memory)
    refuse_key(path, key)
    with path.open("rb") as file:
        return Image(_parse_header(path, file).stored())


def _parse_header(path: Path, file: IO[bytes]) -> RawArray:
    old = npy_format.read_magic(file) == (1, 0)
    if not old:  # NumPy reads a header of any length before it finds it too long.
        if int.from_bytes(file.read(4), "little") > _LONGEST_HEADER:
            raise InputError(f"{path} is damaged: its header is over the limit of 64 KiB.")
        file.seek(-4, 1)
    parse = npy_format.read_array_header_1_0 if old else npy_format.read_array_header_2_0
    shape, fortran, dtype = parse(file)
    order = tuple(reversed(range(len(shape)))) if fortran else None
    return RawArray(path, shape, dtype, file.tell(), order)


def _read_archive(path: Path, key: str | None, memory: int | str | None) -> Image:
    with zipfile.ZipFile(path) as archive:
        arrays = {}
        for name in archive.namelist():
            if name.endswith(".npy"):
                with archive.open(name) as file:
                    arrays[name.removesuffix(".npy")] = _parse_header(path, file)
        shapes = {name: raw.shape for name, raw in arrays.items() if raw.dtype.kind in "biufc"}
        name = choose(path, shapes, key)
        member = archive.getinfo(f"{name}.npy")
        if member.compress_type == zipfile.ZIP_STORED:
            stored = _in_place(path, member)
        else:
            check_fits(path, math.prod(shapes[name]) * arrays[name].dtype.itemsize, memory)
            with archive.open(member) as file:
                stored = Stored.loaded(npy_format.read_array(file, allow_pickle=False), path)
    return Image(stored).detailed(losses.named(losses.OTHER_ARRAYS, arrays.keys() - {name}))


def _in_place(path: Path, member: zipfile.ZipInfo) -> Stored:
    """An uncompressed member follows its 30-byte header, its name and an extra field."""
    with path.open("rb") as file:
        file.seek(member.header_offset + 26)
        file.seek(sum(struct.unpack("<HH", file.read(4))), 1)
        return _parse_header(path, file).stored()


def prepare(image: Image, name: str) -> Image:
    return image


def keeps(image: Image) -> set[str]:
    return set()


def write(path: Path, image: Image) -> None:
    descr = npy_format.dtype_to_descr(np.dtype(image.dtype))
    with path.open("wb") as file:
        header = {"descr": descr, "fortran_order": False, "shape": image.shape}
        npy_format.write_array_header_1_0(file, header)
        offset = file.tell()
    RawArray(path, image.shape, image.dtype, offset).fill(image.data)


BACKEND = Backend(read, Writer(prepare, keeps, write))
