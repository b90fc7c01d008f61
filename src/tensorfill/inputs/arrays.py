"""Accept the kinds of array that users hold, without importing the libraries behind them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from tensorfill.errors import InputError, InputTypeError
from tensorfill.inputs.axes import axes_from_names, check_axes

FEWEST_AXES, MOST_AXES = 2, 6


def _comes_from(library: str, array: object) -> bool:
    return any(cls.__module__.partition(".")[0] == library for cls in type(array).__mro__)


def is_lazy(array: object) -> bool:
    """Tell whether this is a dask or zarr array."""
    return _comes_from("dask", array) or _comes_from("zarr", array)


def as_array(array: Any, name: str) -> Any:
    """Return a numeric NumPy, masked, dask or zarr array, without copying or reading it."""
    if _comes_from("xarray", array) and hasattr(array, "dims") and hasattr(array, "dtype"):
        array = array.data
    if not is_lazy(array) and not np.ma.isMaskedArray(array):
        try:
            array = np.asarray(array)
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


def check_shape(shape: tuple[int, ...]) -> None:
    """Refuse shapes that no method takes."""
    if not FEWEST_AXES <= len(shape) <= MOST_AXES:
        raise InputError(
            f"The data must have {FEWEST_AXES} to {MOST_AXES} axes, but their shape is {shape}."
            " Reshape them."
        )
    if 0 in shape:
        raise InputError(f"The data are empty: their shape is {shape}.")


def unwrap(data: Any, missing: Any, axes: object) -> tuple[Any, Any, str | None]:
    """Return checked, bare data and mask, and the axis hint, which xarray's names can supply."""
    bare = as_array(data, "data")
    check_shape(bare.shape)
    if _comes_from("xarray", data):
        axes = axes_from_names(data.dims) if axes is None else axes
        if _comes_from("xarray", missing) and set(missing.dims) <= set(data.dims):
            absent = [name for name in data.dims if name not in missing.dims]
            missing = missing.expand_dims(absent).transpose(*data.dims)
    mask = None if missing is None else as_array(missing, "missing")
    return bare, mask, check_axes(axes, bare.shape)


def wrapper_like(data: Any) -> Callable[[Any], Any]:
    """Return a function that gives a result the coordinates of `data`, if that is an xarray."""
    if _comes_from("xarray", data):
        return lambda result: data.copy(deep=False, data=result)
    return lambda result: result
