"""The values by which a file marks missing voxels: nodata, _FillValue and their like."""

from __future__ import annotations

import base64
import binascii
import re
import struct
from collections.abc import Iterable, Mapping
from dataclasses import replace

import dask.array as da
import numpy as np

from tensorfill.formats.image import Image

CF_NAMES = ("_FillValue", "missing_value")
_ROUNDING = 1e-5  # "%g" keeps six digits, so it spells the lowest float32 as -3.40282e+38
_HUGE = 1e20  # the least of the markers that climate and ocean models use
_MICROSOFT = re.compile(r"([+-]?)1\.#(INF|IND|QNAN|SNAN)0*", re.IGNORECASE)


def with_markers(image: Image, attributes: Mapping[str, object]) -> Image:
    """Apply the attributes _FillValue and missing_value, each one value or a list."""
    return marked_by(image, (v for name in CF_NAMES for v in numbers_in(attributes.get(name))))


def marked_by(image: Image, values: Iterable[float]) -> Image:
    """Make the first value the image's `missing_value`, and put the others' voxels in `missing`."""
    held = (marker for value in values for marker in as_stored(value, image.dtype))
    markers = list({image.dtype.type(marker): marker for marker in held}.values())
    if not markers:
        return image
    image = replace(image, missing_value=markers[0])
    if len(markers) == 1:
        return image
    others = np.array(markers[1:], image.dtype)
    return also_missing(image, image.data.map_blocks(np.isin, others, dtype=bool))


def also_missing(image: Image, marks: da.Array | np.ndarray) -> Image:
    """Add voxels to those that the file says are missing."""
    return replace(image, missing=marks if image.missing is None else image.missing | marks)


def numbers_in(attribute: object) -> list[float]:
    """Return the numbers in an attribute: a number, its text, or a list or array of either."""
    if isinstance(attribute, np.ndarray | np.generic):
        attribute = attribute.tolist()
    if isinstance(attribute, list | tuple):
        return [number for entry in attribute for number in numbers_in(entry)]
    if isinstance(attribute, bytes):
        attribute = attribute.decode("ascii", "replace")
    if isinstance(attribute, str):
        attribute = parse(attribute)
    is_number = isinstance(attribute, int | float) and not isinstance(attribute, bool)
    return [attribute] if is_number else []  # type: ignore[list-item]


def parse(text: str) -> float | None:
    """Read a number as C libraries print it in any locale, or as xarray packs it for zarr 3."""
    text = text.strip(" \t\r\n\0")
    if special := _MICROSOFT.fullmatch(text):
        return float(special[1] + ("inf" if special[2].upper() == "INF" else "nan"))
    try:
        if len(text) == 12 and text.endswith("="):
            return struct.unpack("<d", base64.b64decode(text, validate=True))[0]
        # As a float, a 64-bit integer would be rounded.
        return int(text) if text.lstrip("+-").isdecimal() else float(text.replace(",", "."))
    except (ValueError, binascii.Error, struct.error):
        return None


def packed(value: float) -> str:
    """Spell a float as xarray expects the attribute _FillValue in zarr 3."""
    return base64.b64encode(struct.pack("<d", value)).decode()


def as_stored(value: float, dtype: np.dtype) -> list[float]:
    """Return what a marker stands for in a dtype. NaN and infinity need no marker."""
    if dtype.kind == "b" or value != value or abs(value) == np.inf:
        return []
    if dtype.kind in "iu":
        limits = np.iinfo(dtype)
        return [int(value)] if value == int(value) and limits.min <= value <= limits.max else []
    largest = float(np.finfo(dtype).max)
    if abs(value) < largest * (1 - _ROUNDING):
        return [value]
    extreme = largest if value > 0 else -largest
    if abs(value) < largest and np.finfo(dtype).dtype.type(value) != extreme:
        return [extreme, value]  # the voxels may hold either
    return [extreme] if dtype.itemsize > 2 or abs(value) <= largest else []


def is_customary(value: float, dtype: np.dtype) -> bool:
    """Tell a value that people pick to mean "no data" from one that could be a background.

    HDF5 and zarr give unwritten voxels a fill value, and leave open which of the two it is.
    """
    if dtype.kind not in "iuf" or dtype.itemsize == 1 or not np.isfinite(value):
        return False
    if re.fullmatch(r"-9{3,}(\.9+)?|9{4,}(\.9+)?", f"{value:.7g}") or abs(value) >= _HUGE:
        return True
    if dtype.kind == "f":
        return False
    limits = np.iinfo(dtype)
    return value == limits.max or (dtype.kind == "i" and value <= limits.min + 1)
