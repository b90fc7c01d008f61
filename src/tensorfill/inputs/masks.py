"""Lay masks as people bring them over the data, and find the voxels that they mark."""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from tensorfill.aliases import Array, Shape
from tensorfill.errors import InputError, InputTypeError
from tensorfill.inputs.axes import CHANNELS


@dataclass(frozen=True, eq=False)
class Mask:
    """An array, perhaps lazy, that is non-zero where it marks a voxel.

    `shape` is the array's own, with an axis of length 1 for each that it lacks beside the data.
    """

    array: Array
    shape: Shape

    @classmethod
    def over(cls, array: Array, data: Shape, axes: str | None) -> Mask:
        """Find how the array lies on data of this shape, or refuse it."""
        shape = aligned_shape(tuple(array.shape), data, axes)
        if type(array) is not np.ndarray:
            return cls(array, shape)
        # A broadcast view need not be copied, or sent to a worker, at its full size.
        view = array.reshape(shape)
        view = view[tuple(slice(None if step else 1) for step in view.strides)]
        return cls(view, view.shape)

    def read(self) -> np.ndarray:
        return np.asanyarray(self.array).reshape(self.shape)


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
        raise InputTypeError(
            f"missing_value must be one number or a list of numbers, not {value!r}."
        )


def is_marked(mask: np.ndarray) -> np.ndarray:
    """Return a mask's values as booleans. Where the mask is itself masked, it marks."""
    return np.ma.filled(mask, 1).astype(bool, copy=False)


def holds(data: np.ndarray, value: complex) -> np.ndarray:
    """Return where the data equal a marker value."""
    # As a Python number, a float64 marker such as -9999.9 matches its float32 rounding.
    marker = value.item() if isinstance(value, np.generic) else value
    with np.errstate(over="ignore"):
        return np.asarray(np.ma.getdata(data)) == marker


def find_missing(
    data: np.ndarray,
    mask: Array | None = None,
    missing_value: complex | None = None,
    axes: str | None = None,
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
        missing |= is_marked(Mask.over(np.asanyarray(mask), values.shape, axes).read())
    if missing_value is not None:
        missing |= holds(values, missing_value)
    return missing
