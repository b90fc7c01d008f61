"""HDF5, through h5py."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from tensorfill.formats.choosing import choose
from tensorfill.formats.conversion import calibrated
from tensorfill.formats.image import Image
from tensorfill.formats.lazy import CHUNK_BYTES, Region, Stored, grown
from tensorfill.inputs.axes import UNKNOWN, axes_from_names

_MATLAB_COMPLEX = ("real", "imag")


@dataclass(frozen=True)
class _Dataset:
    path: Path
    name: str
    reverse: bool

    def __call__(self, region: Region) -> np.ndarray:
        with h5py.File(self.path, "r") as file:
            values = file[self.name][region[::-1] if self.reverse else region]
        if values.dtype.names:
            values = values["real"] + 1j * values["imag"]
        return values.T if self.reverse else values


def read(path: Path, key: str | None, memory: int | str | None) -> Image:
    with h5py.File(path, "r") as file:
        dataset = _choose(path, file, key, lambda _: True, reverse=False)
        axes = axes_from_names(dimension.label for dimension in dataset.dims)
        sizes = dataset.attrs.get("element_size_um", ())  # as ilastik and Fiji write it
        if not axes.strip(UNKNOWN):
            axes = "ZYX" if np.size(sizes) == dataset.ndim == 3 else ""
        image = Image(_stored(path, dataset, reverse=False), axes or None)
    if np.size(sizes) != 3:
        return image
    spacing = zip("ZYX", np.ravel(sizes), strict=True)
    return calibrated(image, {letter: (size, 0.0, "micrometer") for letter, size in spacing})


def read_matlab(path: Path, key: str | None) -> Image:
    """Read a v7.3 file, whose axes HDF5 lists in the reverse of MATLAB's order."""

    def is_variable(dataset: Any) -> bool:
        special = "MATLAB_empty" in dataset.attrs or "MATLAB_sparse" in dataset.parent.attrs
        is_text = dataset.attrs.get("MATLAB_class") == b"char"
        return not (special or is_text or dataset.name.startswith("/#"))

    with h5py.File(path, "r") as file:
        dataset = _choose(path, file, key, is_variable, reverse=True)
        return Image(_stored(path, dataset, reverse=True))


def _choose(
    path: Path, file: Any, key: str | None, wanted: Callable[[Any], bool], reverse: bool
) -> Any:
    shapes = {}

    def visit(name: str, item: Any) -> None:
        is_array = isinstance(item, h5py.Dataset) and item.shape and wanted(item)
        if is_array and (item.dtype.kind in "biufc" or item.dtype.names == _MATLAB_COMPLEX):
            shapes[name] = item.shape[::-1] if reverse else item.shape

    file.visititems(visit)
    return file[choose(path, shapes, key)]


def _stored(path: Path, dataset: Any, reverse: bool) -> Stored:
    dtype = np.result_type(dataset.dtype["real"], 1j) if dataset.dtype.names else dataset.dtype
    step = -1 if reverse else 1
    chunks = dataset.chunks and grown(dataset.chunks, dataset.shape, dtype.itemsize, CHUNK_BYTES)
    reader = _Dataset(path, dataset.name, reverse)
    return Stored(reader, dataset.shape[::step], dtype, str(path), chunks and chunks[::step])
