"""Honour the names and coordinates of an xarray, without importing xarray."""

from __future__ import annotations

from typing import TYPE_CHECKING, TypeGuard

from tensorfill.aliases import Array
from tensorfill.inputs.arrays import comes_from

if TYPE_CHECKING:
    from xarray import DataArray


def is_data_array(array: object) -> TypeGuard[DataArray]:
    return comes_from("xarray", array) and hasattr(array, "dims") and hasattr(array, "dtype")


def laid_on(mask: object, data: object) -> object:
    """Give a mask the data's order of axes, if both name theirs."""
    if not (is_data_array(mask) and is_data_array(data) and set(mask.dims) <= set(data.dims)):
        return mask
    absent = [name for name in data.dims if name not in mask.dims]
    return mask.expand_dims(absent).transpose(*data.dims)


def wrapped_like(data: object, result: Array) -> Array:
    """Give a result the coordinates of `data`, if that is an xarray."""
    return data.copy(deep=False, data=result) if is_data_array(data) else result
