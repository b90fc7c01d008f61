"""Turn masks as people bring them into one boolean array of the data's shape."""

from __future__ import annotations

import numbers
from itertools import combinations
from typing import Any

import numpy as np

from tensorfill.errors import InputError, InputTypeError
from tensorfill.inputs.axes import CHANNELS

Shape = tuple[int, ...]


def aligned_shape(mask: Shape, data: Shape, axes: str | None) -> Shape:
    """Return the mask's shape with axes of length 1 put in, so that it broadcasts to the data."""
    mask, data = tuple(mask), tuple(data)
    if len(mask) == len(data) and all(m in (1, n) for m, n in zip(mask, data, strict=True)):
        return mask
    sizes = [size for size in mask if size != 1] if len(mask) != len(data) else list(mask)
    readings = [
        kept
        for kept in combinations(range(len(data)), len(sizes))
        if sizes and [data[axis] for axis in kept] == sizes
    ]
    if not readings:
        raise InputError(
            f"The mask's shape {mask} does not fit the data's shape {data}. Give a mask of the"
            " data's shape, or one that only leaves out whole axes."
        )
    if axes is not None:
        readings = _likeliest(readings, axes)
    if len(readings) > 1:
        raise InputError(
            f"A mask of shape {mask} fits data of shape {data} in more than one way. Name the"
            " data's axes (axes='ZYX'), or give the mask an axis of length 1 where it repeats."
        )
    return tuple(size if axis in readings[0] else 1 for axis, size in enumerate(data))


def _likeliest(readings: list[Shape], axes: str) -> list[Shape]:
    """A mask covers the image plane before other axes, and the channels last."""
    in_plane = [kept for kept in readings if {"Y", "X"} <= {axes[axis] for axis in kept}]
    readings = in_plane or readings
    colourless = [kept for kept in readings if not any(axes[axis] in CHANNELS for axis in kept)]
    return (colourless or readings) if in_plane else readings


def check_missing_value(value: object) -> None:
    """Refuse a `missing_value` that is not a single number."""
    if value is not None and not isinstance(value, numbers.Number | np.bool_):
        raise InputTypeError(f"missing_value must be one number, not {value!r}.")


def find_missing(
    data: np.ndarray, mask: Any = None, missing_value: Any = None, axes: str | None = None
) -> np.ndarray:
    """Return a new array that is True where `data` is masked, not finite or `missing_value`."""
    check_missing_value(missing_value)
    values = np.asarray(np.ma.getdata(data))
    if values.dtype.kind in "fc":
        missing = np.isfinite(values, order="C")
        np.logical_not(missing, out=missing)
    else:
        missing = np.zeros(values.shape, bool)
    if np.ma.is_masked(data):
        missing |= np.ma.getmaskarray(data)
    if mask is not None:
        marks = np.asarray(np.ma.filled(mask, 1) if np.ma.isMaskedArray(mask) else mask)
        missing |= marks.reshape(aligned_shape(marks.shape, values.shape, axes)).astype(
            bool, copy=False
        )
    if missing_value is not None:
        # As a Python number, a float64 marker such as -9999.9 matches its float32 rounding.
        marker = missing_value.item() if isinstance(missing_value, np.generic) else missing_value
        with np.errstate(over="ignore"):
            missing |= values == marker
    return missing
