"""Accept the kinds of array that users hold, without importing the libraries behind them."""

from __future__ import annotations

import numpy as np

from tensorfill.aliases import Array, UserArray
from tensorfill.errors import InputError, InputTypeError

FEWEST_AXES, MOST_AXES = 2, 6


def comes_from(library: str, array: object) -> bool:
    """Tell whether an object's class, or one of its bases, is from this library."""
    return any(cls.__module__.partition(".")[0] == library for cls in type(array).__mro__)


def is_lazy(array: object) -> bool:
    """Tell whether this is a dask or zarr array."""
    return comes_from("dask", array) or comes_from("zarr", array)


def as_array(array: UserArray, name: str) -> Array:
    """Return a numeric NumPy, masked, dask or zarr array, without copying or reading it."""
    if comes_from("xarray", array) and hasattr(array, "dims") and hasattr(array, "dtype"):
        array = array.data
    if not is_lazy(array):
        try:
            array = _in_memory(array)
        except ValueError as error:
            raise InputTypeError(f"{name} is not a rectangular array: {error}") from error
    dtype = getattr(array, "dtype", None)
    if dtype is None or dtype.kind not in "biufc":
        found = type(array).__name__ if dtype is None else f"dtype {dtype}"
        raise InputTypeError(
            f"{name} must be an array of numbers, not of {found}."
            " To read a file, use tensorfill.open(path).data."
        )
    if any(np.isnan(size) for size in array.shape):
        raise InputError(f"{name} has an unknown shape. Call its compute_chunk_sizes() first.")
    return array


def _in_memory(array: UserArray) -> np.ndarray:
    """Convert as `np.asarray` does, but keep masks: those of the planes in a list too."""
    if isinstance(array, list | tuple) and _may_hold_masks(array):
        planes = [_in_memory(plane) for plane in array]
        return np.ma.stack(planes) if any(map(np.ma.isMaskedArray, planes)) else np.asarray(planes)
    converted = np.asanyarray(array.compute() if comes_from("dask", array) else array)
    return converted if np.ma.isMaskedArray(converted) else np.asarray(converted)


def _may_hold_masks(items: list[object] | tuple[object, ...]) -> bool:
    return any(
        _may_hold_masks(item)
        if isinstance(item, list | tuple)
        else not isinstance(item, int | float | np.generic) and hasattr(item, "__array__")
        for item in items
    )


def check_shape(shape: tuple[int, ...]) -> None:
    """Refuse shapes that no method takes."""
    if not FEWEST_AXES <= len(shape) <= MOST_AXES:
        raise InputError(
            f"The data must have {FEWEST_AXES} to {MOST_AXES} axes, but their shape is {shape}."
            " Reshape them."
        )
    if 0 in shape:
        raise InputError(f"The data are empty: their shape is {shape}.")
