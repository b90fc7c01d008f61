"""The attributes of a plain zarr array, read and written as xarray understands them."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import zarr

from tensorfill.aliases import JsonObject
from tensorfill.errors import InputError
from tensorfill.formats import losses, markers
from tensorfill.formats.image import Image
from tensorfill.formats.zarr.stores import RECORD, report_in, storage_of, stored
from tensorfill.inputs.axes import UNKNOWN, axes_from_names

CALIBRATION = "tensorfill_calibration"
_CALIBRATED = ("axes", "scale", "translation", "units", "channel_names")
_XARRAY_NAMES = "_ARRAY_DIMENSIONS"
_FILL = "_FillValue"


class Description(NamedTuple):
    attributes: JsonObject
    names: list[str] | None
    fill_value: float | None = 0


def read_array(array: zarr.Array, location: str, in_group: bool) -> Image:
    """Return an array with what its attributes say."""
    attributes: JsonObject = {name: v for name, v in array.attrs.items() if name != RECORD}
    calibration = attributes.pop(CALIBRATION, {})
    names = getattr(array.metadata, "dimension_names", None) or attributes.get(_XARRAY_NAMES)
    names = names if names and len(names) == array.ndim else None
    axes = axes_from_names(names or ())
    image = Image(
        stored(array, location),
        axes if axes.strip(UNKNOWN) else None,
        native={"zarr": {**storage_of(array), "attributes": attributes, "names": names}},
        details=losses.of_attributes(attributes),
        report=report_in(array),
    )
    with suppress(InputError, KeyError):  # another program may have reshaped the array since
        fields = {name: calibration[name] for name in _CALIBRATED if calibration[name]}
        fields = {name: v if name == "axes" else tuple(v) for name, v in fields.items()}
        image = replace(image, **fields)
    stated = [attributes.get(name) for name in markers.CF_NAMES]
    fill = array.fill_value if _fill_is_a_marker(array, in_group, any(stated)) else None
    return markers.marked_by(image, markers.numbers_in([fill, *stated]))


def _fill_is_a_marker(array: zarr.Array, in_group: bool, has_another: bool) -> bool:
    """xarray keeps _FillValue as the fill value in zarr 2. To others it is just a default."""
    fill = array.fill_value
    if fill is None or array.dtype.kind not in "iuf":
        return False
    if array.metadata.zarr_format == 2 and _XARRAY_NAMES in array.attrs:
        # 0 is also zarr's own default. xarray writes only groups, and we state our own markers.
        return bool(fill != 0) or (in_group and RECORD not in array.attrs)
    return not has_another and markers.is_customary(fill, array.dtype)


def describe(image: Image, zarr_format: int) -> Description:
    """Return the metadata of a plain array that holds this image."""
    source = image.native.get("zarr", {})
    attributes = {} if image.native.get("derived") else dict(source.get("attributes", {}))
    calibration = {name: getattr(image, name) for name in _CALIBRATED}
    if any(calibration.values()):
        attributes[CALIBRATION] = calibration
    names = image.per_axis(source.get("names"))
    if names is None and image.axes and UNKNOWN not in image.axes:
        names = list(image.axes.lower())
    attributes.pop(_XARRAY_NAMES, None)
    if zarr_format == 2 and names:
        attributes[_XARRAY_NAMES] = names
    is_float = image.dtype.kind == "f"
    stated = markers.numbers_in(image.missing_value) if image.dtype.kind in "iuf" else []
    held = [marker for value in stated for marker in markers.as_stored(value, image.dtype)]
    if held:
        attributes[_FILL] = markers.packed(held[0]) if is_float and zarr_format == 3 else held[0]
        return Description(attributes, names, held[0])
    if zarr_format != source.get("format"):
        attributes.pop(_FILL, None)  # NaN, in the other version's spelling
    if _XARRAY_NAMES in attributes:  # with zarr's default, xarray would read every 0 as missing
        return Description(attributes, names, np.nan if is_float else None)
    return Description(attributes, names)
