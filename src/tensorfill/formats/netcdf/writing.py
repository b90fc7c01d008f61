"""Write NetCDF.

A variable that came from a NetCDF file is changed in a copy of that file, so that all else stays
as it was. Any other image gets a new NetCDF-4 file.
"""

from __future__ import annotations

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

import netCDF4
import numpy as np

from tensorfill.aliases import JsonObject
from tensorfill.errors import InputError
from tensorfill.formats import lazy, losses, reports
from tensorfill.formats.conversion import as_read, in_dtype, origin
from tensorfill.formats.image import Image
from tensorfill.formats.lazy import blocks, reading
from tensorfill.formats.netcdf import files
from tensorfill.formats.netcdf.coordinates import add_dimensions, coordinate, is_along_axes
from tensorfill.formats.netcdf.packing import Packing
from tensorfill.formats.netcdf.reading import block_shape

_DTYPES = "uint8 int8 int16 uint16 int32 uint32 int64 uint64 float32 float64"
_PLACEMENT = ("coordinates", "grid_mapping")
# With such an attribute the libraries round all that is written, measured values too.
_ROUNDING = ("least_significant_digit", "_Quantize")
_SET_ASIDE = "set_aside_"
_SPARES = 256


def prepare(image: Image, name: str) -> Image:
    return in_dtype(as_read(image, "netcdf"), name, _DTYPES)


def keeps(image: Image) -> set[str]:
    kept = {*losses.CALIBRATION, losses.MISSING_VALUE} if image.axes else {losses.MISSING_VALUE}
    if is_along_axes(image):
        kept.add(losses.ORIENTATION)
    return kept | losses.own_details(image, "netcdf")


def write(path: Path, image: Image) -> None:
    source = origin(image, "netcdf")
    if source:
        with reading(source["path"]), files.opened(source["path"]) as dataset:
            if dataset[source["name"]].shape != image.shape:
                raise InputError(f"{source['path']} has changed since it was opened.")
    if source and not image.native.get("derived"):
        shutil.copyfile(source["path"], path)
        _update(path, name := source["name"], image)
    else:
        name = _create(path, source, image)
    with _editing(path) as dataset:
        for holder in (dataset, dataset[name]):
            if reports.KEY in holder.ncattrs():  # that of an earlier fill
                holder.delncattr(reports.KEY)
        if image.report:
            dataset[name].setncattr(reports.KEY, reports.as_text(image.report))


def _create(path: Path, source: JsonObject, image: Image) -> str:
    fill_value = _fill_value(image)
    with _editing(path, "w") as dataset:
        if source:
            with files.opened(source["path"]) as former:
                dataset.setncatts(files.attributes(former))
                name, dimensions, placement = _copy_grid(former[source["name"]], dataset)
        else:
            name, dimensions, placement = "data", add_dimensions(dataset, image), {}
        chunks = lazy.grown([1] * len(image.shape), image.shape, 8, lazy.CHUNK_BYTES)
        variable = dataset.createVariable(
            name, image.dtype, dimensions, "zlib", complevel=1, chunksizes=chunks,
            fill_value=fill_value,
        )  # fmt: skip
        variable.setncatts(placement)
    # The file is closed while a block is computed, which may read NetCDF on other threads.
    for region, values in blocks(image.data, chunks):
        with _editing(path) as dataset:
            dataset[name][region] = values
    return name


@contextmanager
def _editing(path: Path, mode: Literal["r+", "w"] = "r+") -> Iterator[netCDF4.Dataset]:
    try:
        with files.opened(path, mode) as dataset:
            yield dataset
    except RuntimeError as error:  # how the library reports a full disk
        raise OSError(f"{error}. The disk may be full") from error


def _update(path: Path, name: str, image: Image) -> None:
    with _editing(path) as dataset:
        variable = dataset[name]
        packing, block = Packing.of(variable), block_shape(variable, lazy.CHUNK_BYTES)
        rounding = [word for word in variable.ncattrs() if word.startswith(_ROUNDING)]
        for word in rounding:
            variable.renameAttribute(word, _SET_ASIDE + word)
    for region, values in blocks(image.data, block):
        with _editing(path) as dataset:
            raw = dataset[name][region]
            updated = packing.updated(raw, values)
            if not np.array_equal(updated, raw, equal_nan=True):
                dataset[name][region] = updated
    with _editing(path) as dataset:
        for word in rounding:
            dataset[name].renameAttribute(_SET_ASIDE + word, word)


def _fill_value(image: Image) -> float | Literal[False]:
    """Choose `_FillValue`, or False for none."""
    marker, dtype = image.missing_value, image.dtype
    if dtype.kind == "f":
        return np.nan if marker is None else marker
    limits = np.iinfo(dtype)
    if marker is not None and limits.min <= marker <= limits.max and marker == int(marker):
        return int(marker)
    if dtype.itemsize == 1:
        return False
    # With no `_FillValue`, readers mask the type's default, such as a saturated pixel's 65535.
    # If the data have that value, name one that they do not have.
    default = int(netCDF4.default_fillvals[dtype.str[1:]])
    low, high = max(default - _SPARES, limits.min), min(default + _SPARES, limits.max)
    spare = set(range(low, high + 1))
    for _, values in blocks(image.data):
        spare -= set(np.unique(values[(values >= low) & (values <= high)]).tolist())
    return False if default in spare or not spare else min(spare, key=lambda n: abs(n - default))


def _copy_grid(
    like: netCDF4.Variable, dataset: netCDF4.Dataset
) -> tuple[str, list[str], dict[str, object]]:
    """Copy what places a variable. Return its name, its dimensions and the attributes to give."""
    along = [found for name in like.dimensions if (found := coordinate(like, name)) is not None]
    grid = [*along, *files.referred_to(like, *_PLACEMENT)]
    grid += [edges for variable in grid for edges in files.referred_to(variable, "bounds")]
    for variable in (like, *grid):
        for name, size in zip(variable.dimensions, variable.shape, strict=True):
            if name not in dataset.dimensions:
                dataset.createDimension(name, size)
    for variable in grid:
        if variable.name not in (like.name, *dataset.variables):
            _copy_variable(variable, dataset)
    placement = {word: like.getncattr(word) for word in _PLACEMENT if word in like.ncattrs()}
    return like.name, list(like.dimensions), placement


def _copy_variable(variable: netCDF4.Variable, dataset: netCDF4.Dataset) -> None:
    own = files.attributes(variable)
    dtype = str if variable.dtype is str else variable.dtype.newbyteorder("=")
    fill_value = own.pop("_FillValue", None)
    copy = dataset.createVariable(variable.name, dtype, variable.dimensions, fill_value=fill_value)
    copy[...] = variable[...]  # before the attributes, which would have the values packed again
    copy.setncatts(own)
