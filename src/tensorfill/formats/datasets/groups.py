"""Read and write a zarr group as xarray does."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import zarr

from tensorfill.aliases import JsonObject
from tensorfill.errors import InputError
from tensorfill.formats import markers
from tensorfill.formats.datasets.model import FILL, Dataset, Tell, Variable
from tensorfill.formats.packing import Packing
from tensorfill.formats.zarr.attributes import dimension_names
from tensorfill.formats.zarr.stores import RECORD, open_node, refuse_unfinished, store_at, stored

_DIMENSIONS = "_ARRAY_DIMENSIONS"


def read(location: str) -> Dataset:
    refuse_unfinished(location)
    root = open_node(location)
    if not isinstance(root, zarr.Group) or {"multiscales", "ome"} & set(root.attrs):
        raise InputError(f"{location} is one image, and no dataset of variables. Name no variable.")
    with warnings.catch_warnings(action="ignore"):  # about files that are not zarr's
        members = dict(sorted(root.members(max_depth=None)))
    arrays = {path: node for path, node in members.items() if isinstance(node, zarr.Array)}
    groups = {"": root} | {path: node for path, node in members.items() if path not in arrays}
    return Dataset(
        location,
        "zarr",
        {path: _variable(array, location) for path, array in arrays.items()},
        {path: group.attrs.asdict() for path, group in groups.items()},
    )


def _variable(array: zarr.Array, location: str) -> Variable:
    attributes: JsonObject = array.attrs.asdict()
    is_xarrays = attributes.pop(_DIMENSIONS, None) is not None
    names = dimension_names(array) or [""] * array.ndim
    dimensions = tuple(
        name or f"dim_{axis}_{size}"
        for axis, (name, size) in enumerate(zip(names, array.shape, strict=True))
    )
    packing, values = None, array
    if array.dtype.kind in "iuf":
        # In zarr 2, xarray keeps it as the array's fill value. In zarr 3 it encodes a float's.
        own = array.fill_value if is_xarrays and array.metadata.zarr_format == 2 else None
        if fill := markers.numbers_in(attributes.get(FILL, own)):
            attributes[FILL] = fill[0]
        packing = Packing.of(array.basename, array.dtype, attributes)
        values = stored(array, location) if array.ndim and array.size else array  # type: ignore[assignment]
    return Variable(dimensions, values, attributes, array.chunks, packing, like=array)


def write(location: str, dataset: Dataset, tell: Tell) -> list[str]:
    """Write a new group, in the version of zarr that the dataset was read from."""
    store, originals = (
        store_at(location),
        (v.like for v in dataset.variables.values() if v.like is not None),
    )
    version: Any = next((like.metadata.zarr_format for like in originals), 3)
    # zarr warns that other libraries may lack text and consolidated metadata. xarray wants both.
    with warnings.catch_warnings(action="ignore"):
        for path, attributes in dataset.groups.items():
            zarr.create_group(store, path=path, zarr_format=version, attributes=_json(attributes))
        for path, variable in dataset.variables.items():
            array = zarr.create_array(store, name=path, **_layout(variable, version))
            for region, values in variable.blocks(array.shards or array.chunks, tell):
                array[region] = values
        zarr.consolidate_metadata(store, zarr_format=version)
    return _left_out(dataset)


def _left_out(dataset: Dataset) -> list[str]:
    return [f"zarr cannot hold the type of {name!r}, which is left out." for name in dataset.unread]


def _layout(variable: Variable, version: int) -> dict[str, Any]:
    """Return the arguments that create a variable's array."""
    dtype, like = np.dtype(variable.stored.dtype), variable.like
    attributes = _json(variable.attributes)
    if variable.values is not None:
        attributes.pop(RECORD, None)  # that of an earlier fill
    fill = attributes.pop(FILL, None) if dtype.kind in "iuf" else None
    chunks = tuple(max(size, 1) for size in variable.chunks)
    layout = {"dtype": str if dtype.kind == "O" else dtype, "chunks": chunks, "fill_value": fill}
    if like is not None:
        layout |= {"chunks": like.chunks, "shards": like.shards, "compressors": like.compressors}
    if like is not None and like.dtype == dtype and not variable.is_new:
        layout |= {"dtype": like.dtype, "filters": like.filters, "fill_value": like.fill_value}
    if version == 2:
        attributes[_DIMENSIONS] = list(variable.dimensions)
    else:
        layout["dimension_names"] = variable.dimensions
    if fill is not None and (version == 3 or fill != layout["fill_value"] == layout["fill_value"]):
        attributes[FILL] = markers.packed(fill) if dtype.kind == "f" and version == 3 else fill
    elif dtype.kind not in "iuf" and (like is None or FILL not in like.attrs):
        attributes.pop(FILL, None)  # NetCDF's for text, which xarray would take for encoded
    return {**layout, "shape": variable.shape, "attributes": attributes, "zarr_format": version}


def _json(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {name: _json(each) for name, each in value.items()}
    if isinstance(value, list):
        return [_json(each) for each in value]
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else value
