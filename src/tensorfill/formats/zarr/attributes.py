"""The attributes of a plain zarr array, read and written as xarray understands them."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import zarr

from tensorfill.aliases import JsonObject
from tensorfill.errors import InputError
from tensorfill.formats import cf, losses, markers, reports
from tensorfill.formats.image import Image
from tensorfill.formats.limits import MOST_PLANES
from tensorfill.formats.packing import Packing
from tensorfill.formats.zarr.stores import RECORD, report_in, storage_of, stored
from tensorfill.inputs.axes import UNKNOWN

CALIBRATION = "tensorfill_calibration"
COORDS = "tensorfill_coords"
_CALIBRATED = ("axes", "scale", "translation", "units", "channel_names")
_XARRAY_NAMES = "_ARRAY_DIMENSIONS"
_FILL = "_FillValue"


class Description(NamedTuple):
    attributes: JsonObject
    names: list[str] | None
    fill_value: float | None = 0


def read_array(array: zarr.Array, location: str, group: zarr.Group | None) -> Image:
    """Return an array with what its attributes say, and the coordinates in its own group."""
    attributes: JsonObject = {name: v for name, v in array.attrs.items() if name != RECORD}
    calibration, coords = attributes.pop(CALIBRATION, {}), attributes.pop(COORDS, None)
    noted = reports.from_text(attributes.pop(reports.KEY, None))
    names, values = dimension_names(array), stored(array, location)
    dimensions = [_dimension(name, array, group) for name in names or ()]
    image = Image(
        values,
        cf.axes_of(dimensions),
        native={"zarr": {**storage_of(array), "attributes": attributes, "names": names}},
        details=losses.of_attributes(attributes),
        report=report_in(array) or noted,
    )
    image = with_stored_coords(cf.with_coordinates(image, dimensions), coords)
    with suppress(InputError, KeyError):  # another program may have reshaped the array since
        fields = {name: calibration[name] for name in _CALIBRATED if calibration[name]}
        fields = {name: v if name == "axes" else tuple(v) for name, v in fields.items()}
        image = replace(image, **fields)
    stated = [attributes.get(name) for name in markers.CF_NAMES]
    fill = array.fill_value if _fill_is_a_marker(array, group is not None, any(stated)) else None
    image = markers.marked_by(image, markers.numbers_in([fill, *stated]))
    return cf.with_flags(image, image.data, {_FILL: fill, **attributes})


def dimension_names(array: zarr.Array) -> list[str] | None:
    names: Any = getattr(array.metadata, "dimension_names", None) or array.attrs.get(_XARRAY_NAMES)
    return list(names) if names and len(names) == array.ndim else None


def _dimension(name: str, array: zarr.Array, group: zarr.Group | None) -> cf.Dimension:
    """Find the array that lists the positions along a dimension, or else the times."""
    size = array.shape[(dimension_names(array) or []).index(name)]
    for candidate in (name, *str(array.attrs.get("coordinates", "")).split()):
        is_name = re.fullmatch(r"\w[\w .-]*", candidate or "")
        found = group.get(candidate) if group is not None and is_name else None
        if not isinstance(found, zarr.Array) or found.shape != (size,) or size > MOST_PLANES:
            continue
        own, is_own = found.attrs.asdict(), candidate == name
        if is_own or (dimension_names(found) == [name] and " since " in str(own.get("units"))):
            values = np.asarray(found[:])
            if values.dtype.kind in "iuf":
                values = Packing.of(candidate, values.dtype, own).decode(values)
            return cf.Dimension(name, values, own)
    return cf.Dimension(name)


def stored_coords(image: Image) -> JsonObject:
    """Return the attribute that holds an image's coords, as numbers or ISO dates, if it has any."""
    lists = {
        str(axis): values.astype(str).tolist()
        if values.dtype.kind == "M"
        else np.where(np.isfinite(values), values.astype(object), np.array(None)).tolist()
        for axis, values in image.coords.items()
    }
    return {COORDS: lists} if lists else {}


def with_stored_coords(image: Image, attribute: Any) -> Image:
    """Apply what `stored_coords` wrote, unless another program has reshaped the array since."""
    with suppress(ValueError, TypeError, AttributeError, IndexError):
        coords = {
            int(axis): np.array(values, "M8" if isinstance(values[0], str) else float)
            for axis, values in attribute.items()
        }
        return replace(image, coords=coords)
    return image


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
    attributes |= stored_coords(image)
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
