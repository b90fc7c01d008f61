"""Read zarr: a plain array, a group of arrays, or an OME-Zarr image."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import zarr

from tensorfill.errors import InputError
from tensorfill.formats.choosing import choose, refuse_key
from tensorfill.formats.image import Image
from tensorfill.formats.zarr import ome as ome_zarr
from tensorfill.formats.zarr.stores import RECORD, open_node, refuse_unfinished, stored
from tensorfill.inputs.axes import UNKNOWN, axes_from_names

CALIBRATION = "tensorfill_calibration"
_CALIBRATED = ("axes", "scale", "translation", "units", "channel_names")
_XARRAY_NAMES = "_ARRAY_DIMENSIONS"


def read(location: str, key: str | None, memory: int | str | None) -> Image:
    refuse_unfinished(location)
    node = open_node(location)
    if isinstance(node, zarr.Array):
        refuse_key(location, key)
        return _read_array(node, location)
    if image := ome_zarr.read(node, location, key):
        return image
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about files in the group that are not zarr's
        members = dict(node.members(max_depth=None))
    arrays = {
        name: member
        for name, member in members.items()
        if isinstance(member, zarr.Array) and member.dtype.kind in "biufc"
    }
    name = choose(location, {name: array.shape for name, array in arrays.items()}, key)
    return _read_array(arrays[name], location)


def _read_array(array: Any, location: str) -> Image:
    attributes = {name: value for name, value in array.attrs.items() if name != RECORD}
    calibration = attributes.pop(CALIBRATION, {})
    names = getattr(array.metadata, "dimension_names", None) or attributes.get(_XARRAY_NAMES)
    names = names if names and len(names) == array.ndim else None
    axes = axes_from_names(names or ())
    marker = attributes.get("_FillValue", attributes.get("missing_value"))
    image = Image(
        stored(array, location),
        axes if axes.strip(UNKNOWN) else None,
        missing_value=marker if isinstance(marker, int | float) else None,
        native={"zarr": {**ome_zarr.storage_of(array), "attributes": attributes, "names": names}},
    )
    with suppress(InputError, KeyError):  # another program may have reshaped the array since
        fields = {name: calibration[name] for name in _CALIBRATED if calibration[name]}
        fields = {name: v if name == "axes" else tuple(v) for name, v in fields.items()}
        image = replace(image, **fields)
    return image


def describe(image: Image, zarr_format: int) -> tuple[dict[str, Any], list[str] | None]:
    """Return the attributes of a plain array that holds this image, and its axes' names."""
    source: Mapping[str, Any] = image.native.get("zarr", {})
    attributes = {} if image.native.get("derived") else dict(source.get("attributes", {}))
    calibration = {name: getattr(image, name) for name in _CALIBRATED}
    if any(calibration.values()):
        attributes[CALIBRATION] = calibration
    names = source.get("names")
    if names is None and image.axes and UNKNOWN not in image.axes:
        names = list(image.axes.lower())
    if zarr_format == 2 and names:
        attributes[_XARRAY_NAMES] = list(names)
    return attributes, names
