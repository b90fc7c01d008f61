"""Pick a dataset in an HDF5 file, and read it with what its attributes say."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

import h5py
import numpy as np

from tensorfill.aliases import Region
from tensorfill.errors import InputError
from tensorfill.formats import cf, losses, markers
from tensorfill.formats.choosing import choose
from tensorfill.formats.conversion import calibrated
from tensorfill.formats.hdf5 import links, virtual
from tensorfill.formats.image import Image
from tensorfill.formats.lazy import CHUNK_BYTES, Stored, block_of, listed
from tensorfill.formats.limits import check_declared
from tensorfill.inputs.axes import UNKNOWN, axes_from_names

# Importing it gives h5py the compressions that detectors use, in each process that reads.
with suppress(ImportError):
    import_module("hdf5plugin")

_MATLAB_COMPLEX = ("real", "imag")
_VOXEL_SIZE = "element_size_um"  # as ilastik and Fiji write it
_BOOKKEEPING = {_VOXEL_SIZE, "DIMENSION_LABELS", "DIMENSION_LIST", "_Netcdf4Coordinates"}
_BOOKKEEPING |= {"_Netcdf4Dimid", "_NCProperties"}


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
        image, dataset = _open(path, file, key, lambda _: True, reverse=False)
        image = _with_markers(_calibrated(image, dataset), dataset, path)
        image = cf.with_flags(image, image.data, dataset.attrs)
        if dataset.is_virtual:
            image = virtual.with_gaps(image, dataset, path)
        return image.detailed(
            *losses.of_attributes(dataset.attrs.keys() - _BOOKKEEPING),
            losses.named("the file's attributes", file.attrs.keys() - _BOOKKEEPING),
        )


def read_matlab(path: Path, key: str | None) -> Image:
    """Read a v7.3 file, whose axes HDF5 lists in the reverse of MATLAB's order."""

    def is_variable(dataset: h5py.Dataset) -> bool:
        special = "MATLAB_empty" in dataset.attrs or "MATLAB_sparse" in dataset.parent.attrs
        is_text = dataset.attrs.get("MATLAB_class") == b"char"
        return not (special or is_text or dataset.name.startswith("/#"))

    with h5py.File(path, "r") as file:
        return _open(path, file, key, is_variable, reverse=True)[0]


def _open(
    path: Path,
    file: h5py.File,
    key: str | None,
    wanted: Callable[[h5py.Dataset], bool],
    reverse: bool,
) -> tuple[Image, h5py.Dataset]:
    contents = links.explore(file)
    arrays = {name: d for name, d in contents.datasets.items() if _is_array(d) and wanted(d)}
    if key is None:
        arrays = {name: d for name, d in arrays.items() if d in contents.signals} or arrays
    elif _is_array(picked := links.follow(file, key)) and wanted(picked):
        arrays[key] = picked  # it may be listed under another of its names
    _refuse_broken(path, contents, key, arrays)
    shapes = {name: array.shape[:: -1 if reverse else 1] for name, array in arrays.items()}
    name = choose(path, shapes, key)
    dataset = arrays[name]
    holder = Path(dataset.file.filename).absolute()
    raw_files = [Path(entry[0]).absolute() for entry in dataset.external or ()]
    if not dataset.is_virtual and not raw_files:
        check_declared(holder, math.prod(dataset.shape) * dataset.dtype.itemsize)
    image = Image(
        _stored(path, name, dataset, reverse), files=tuple(map(str, [holder, *raw_files]))
    )
    if contents.broken and key is None:
        broken = contents.describe_broken(list(contents.broken))
        image = image.warning(f"In {path}, {name!r} is opened. The link {broken}")
    if key is None and (parts := _other_parts(name, contents)):
        image = image.warning(
            f"{path} spreads its frames over several arrays, and this is only {name!r}. Pick"
            f" another with --key: {listed(map(repr, parts))}."
        )
    others = [other for other, d in contents.datasets.items() if d != dataset and wanted(d)]
    return image.detailed(losses.named(losses.OTHER_ARRAYS, others)), dataset


def _other_parts(name: str, contents: links.Contents) -> list[str]:
    """Return the stacks that are numbered like this one, as a detector's data_000002."""
    family, plane = re.sub(r"\d+$", "0", name), contents.datasets[name].shape[1:]
    return [
        other
        for other, dataset in contents.datasets.items()
        if other != name and re.sub(r"\d+$", "0", other) == family and _is_array(dataset)
        if dataset.shape[1:] == plane
    ]


def _is_array(item: object) -> bool:
    if not isinstance(item, h5py.Dataset) or not item.shape:
        return False
    return item.dtype.kind in "biufc" or item.dtype.names == _MATLAB_COMPLEX


def _refuse_broken(
    path: Path, contents: links.Contents, key: str | None, arrays: dict[str, h5py.Dataset]
) -> None:
    """Without its frames, a detector's master file would open as its pixel mask."""
    if key is not None:
        names = [name for name in contents.broken if f"{key.strip('/')}/".startswith(f"{name}/")]
    elif any(array.ndim > 2 for array in arrays.values()):
        names = []
    else:
        external = [n for n, link in contents.broken.items() if isinstance(link, h5py.ExternalLink)]
        names = external if arrays else list(contents.broken)
    if names:
        remedy = " Restore it, or pick another array with --key." * bool(arrays)
        raise InputError(f"In {path}, the link {contents.describe_broken(names)}{remedy}")


def _calibrated(image: Image, dataset: h5py.Dataset) -> Image:
    # NetCDF-4 names an axis by the dimension scale that is attached to it.
    names = (d.label or (d[0].name.rpartition("/")[2] if len(d) else "") for d in dataset.dims)
    axes, sizes = axes_from_names(names), dataset.attrs.get(_VOXEL_SIZE, ())
    if not axes.strip(UNKNOWN):
        axes = "ZYX" if np.size(sizes) == dataset.ndim == 3 else ""
    image = image.with_axes(axes or None)
    if np.size(sizes) != 3:
        return image
    spacing = zip("ZYX", np.ravel(sizes), strict=True)
    return calibrated(image, {letter: (size, 0.0, "micrometer") for letter, size in spacing})


def _with_markers(image: Image, dataset: h5py.Dataset, path: Path) -> Image:
    if dataset.attrs.keys() & markers.CF_NAMES:
        return markers.with_markers(image, dataset.attrs)
    fills = markers.numbers_in(dataset.fillvalue) if dataset.dtype.kind in "iuf" else []
    if not fills or not fills[0] or not np.isfinite(fills[0]):
        return image
    if markers.is_customary(fills[0], image.dtype):
        return markers.marked_by(image, fills)
    if dataset.is_virtual:
        return image
    return image.warning(
        f"{path} has the fill value {fills[0]:g}, which is taken as measured. If it marks missing"
        f" data, give --missing-value {fills[0]:g}."
    )


def _stored(path: Path, name: str, dataset: h5py.Dataset, reverse: bool) -> Stored:
    creation = dataset.id.get_create_plist()
    for code, *_ in map(creation.get_filter, range(creation.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise InputError(
                f"{path} is compressed with HDF5's filter {code}, which h5py lacks. Install the"
                " package hdf5plugin."
            )
    dtype = np.result_type(dataset.dtype["real"], 1j) if dataset.dtype.names else dataset.dtype
    step = -1 if reverse else 1
    chunks = dataset.chunks and block_of(dataset.chunks, dataset.shape, dtype.itemsize, CHUNK_BYTES)
    reader = _Dataset(path, name, reverse)
    return Stored(reader, dataset.shape[::step], dtype, str(path), chunks and chunks[::step])
