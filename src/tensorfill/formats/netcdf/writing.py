"""Write NetCDF.

A variable that came from a NetCDF file is changed in a copy of that file, so that all else stays
as it was. Any other image gets a new NetCDF-4 file.
"""

from __future__ import annotations

import re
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
from tensorfill.formats.coordinates import is_along_axes
from tensorfill.formats.image import Image
from tensorfill.formats.lazy import blocks, reading
from tensorfill.formats.netcdf import files
from tensorfill.formats.netcdf.coordinates import add_dimensions, coordinate
from tensorfill.formats.netcdf.reading import block_shape
from tensorfill.formats.packing import Packing

_DTYPES = "uint8 int8 int16 uint16 int32 uint32 int64 uint64 float32 float64"
_PLACEMENT = ("coordinates", "grid_mapping")
# With such an attribute the libraries round all that is written, measured values too.
_ROUNDING = ("least_significant_digit", "_Quantize")
_SET_ASIDE = "set_aside_"
_SPARES = 256


def prepare(image: Image, name: str) -> Image:
    return in_dtype(as_read(image, "netcdf"), name, _DTYPES)


def keeps(image: Image) -> set[str]:
    kept = {losses.MISSING_VALUE, *((*losses.CALIBRATION, losses.COORDS) if image.axes else ())}
    if is_along_axes(image):
        kept.add(losses.ORIENTATION)
    return kept | losses.own_details(image, "netcdf")


def write(path: Path, image: Image) -> None:
    source = origin(image, "netcdf")
    if source:
        with reading(source["path"]), files.opened(source["path"]) as dataset:
            if dataset[source["name"]].shape != image.shape:
                raise InputError(f"{source['path']} has changed since it was opened.")
    with files.workplace(path) as draft:
        if source and not image.native.get("derived"):
            copy_for_editing(source["path"], draft)
            _update(draft, name := source["name"], image)
        else:
            name = _create(draft, source, image)
        with files.editing(draft) as dataset:
            for holder in (dataset, dataset[name]):
                if reports.KEY in holder.ncattrs():  # that of an earlier fill
                    holder.delncattr(reports.KEY)
            if image.report:
                dataset[name].setncattr(reports.KEY, reports.as_text(image.report))


def copy_for_editing(source: Path, draft: Path) -> None:
    """Copy a file. The library edits none in which a _FillValue is not of its variable's type."""
    shutil.copyfile(source, draft)
    with files.editing(draft) as dataset:
        for variable in filter(files.is_numeric, files.variables(dataset)):
            stated = files.attributes(variable).get("_FillValue")
            if stated is None or np.asarray(stated).dtype == variable.dtype.newbyteorder("="):
                continue
            variable.delncattr("_FillValue")
            if (fitting := _fitting(stated, variable)) is not None:
                variable.setncattr(_SET_ASIDE, fitting)  # _FillValue cannot be set once it has data
                variable.renameAttribute(_SET_ASIDE, "_FillValue")


def _fitting(fill_value: object, variable: netCDF4.Variable) -> np.generic | None:
    """Return a _FillValue in its variable's type, or None if that cannot hold it."""
    dtype = variable.dtype.newbyteorder("=")
    held = Packing.of(variable.name, dtype, {"_FillValue": fill_value}).markers
    return dtype.type(held[0]) if held else None


def _create(path: Path, source: JsonObject, image: Image) -> str:
    fill_value = _fill_value(image)
    with files.editing(path, "w") as dataset:
        if source:
            with files.opened(source["path"]) as former:
                dataset.setncatts(files.attributes(former))
                name, dimensions, placement = _copy_grid(former[source["name"]], dataset)
        else:
            name, dimensions, placement = "data", add_dimensions(dataset, image), {}
        chunks = lazy.block_of([1] * len(image.shape), image.shape, 8, lazy.CHUNK_BYTES)
        variable = dataset.createVariable(
            name, image.dtype, dimensions, "zlib", complevel=1, chunksizes=chunks,
            fill_value=fill_value,
        )  # fmt: skip
        variable.setncatts(placement)
    # The file is closed while a block is computed, which may read NetCDF on other threads.
    for region, values in blocks(image.data, chunks):
        with files.editing(path) as dataset:
            dataset[name][region] = values
    return name


def _update(path: Path, name: str, image: Image) -> None:
    with files.editing(path) as dataset:
        variable = dataset[name]
        packing, block = files.packing_of(variable), block_shape(variable, lazy.CHUNK_BYTES)
    with unrounded(path, name):
        for region, values in blocks(image.data, block):
            with files.editing(path) as dataset:
                raw = dataset[name][region]
                updated = packing.updated(raw, values)
                if not np.array_equal(updated, raw, equal_nan=True):
                    files.put(dataset[name], region, updated)


@contextmanager
def unrounded(path: Path, name: str) -> Iterator[None]:
    """Set aside the attributes that would round what is written to a variable."""
    with files.editing(path) as dataset:
        rounding = [word for word in dataset[name].ncattrs() if word.startswith(_ROUNDING)]
        for word in rounding:
            dataset[name].renameAttribute(word, _SET_ASIDE + word)
    yield
    with files.editing(path) as dataset:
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
    # The new file has no groups, so a path becomes a bare name.
    placement: dict[str, object] = {
        word: re.sub(r"\S*/", "", str(like.getncattr(word)))
        for word in _PLACEMENT
        if word in like.ncattrs()
    }
    return like.name, list(like.dimensions), placement


def _copy_variable(variable: netCDF4.Variable, dataset: netCDF4.Dataset) -> None:
    own = files.attributes(variable)
    dtype = str if variable.dtype is str else variable.dtype.newbyteorder("=")
    fill_value = own.pop("_FillValue", None)
    if fill_value is not None and files.is_numeric(variable):
        fill_value = _fitting(fill_value, variable)
    copy = dataset.createVariable(variable.name, dtype, variable.dimensions, fill_value=fill_value)
    copy[...] = variable[...]  # before the attributes, which would have the values packed again
    copy.setncatts(own)
