"""Honour the names, coordinates and attributes of an xarray, without importing xarray."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, TypeGuard

import numpy as np

from tensorfill.aliases import UserArray
from tensorfill.errors import InputError
from tensorfill.inputs.arrays import comes_from

if TYPE_CHECKING:
    from xarray import DataArray

_MARKERS = ("_FillValue", "missing_value")
# What is true of the data's values, but not of a mask or an error on the same grid.
_OF_THE_VALUES = {*_MARKERS, "scale_factor", "add_offset", "valid_range", "valid_min", "valid_max"}
_OF_THE_VALUES |= {"_Unsigned", "actual_range", "standard_name", "ancillary_variables"}
_OF_THE_QUANTITY = {"units", "long_name", "cell_methods"}  # true of its error, but not of a mask
_OF_THE_CHUNKS = ("chunks", "preferred_chunks", "shards")
_SAME_PLACE = 0.01  # of the step between coordinates, which covers their rounding to float32


def is_data_array(array: object) -> TypeGuard[DataArray]:
    return comes_from("xarray", array) and hasattr(array, "dims") and hasattr(array, "dtype")


def markers(data: object) -> list[complex]:
    """Return the values that mark gaps in an xarray that was opened without decoding."""
    if not is_data_array(data):
        return []
    listed = (np.ravel(data.attrs.get(name, ())) for name in _MARKERS)
    numbers = (value for values in listed if values.dtype.kind in "iufc" for value in values)
    return list(dict.fromkeys(value.item() for value in numbers if np.isfinite(value)))


def error_scale(attributes: Mapping[Hashable, object]) -> float:
    """Return what turns an error in packed numbers into one in their units."""
    factors = np.ravel(attributes.get("scale_factor", ()))  # type: ignore[call-overload]
    return abs(float(factors[0])) if factors.size and factors.dtype.kind in "iuf" else 1.0


def own_coordinates(data: DataArray) -> dict[int, np.ndarray]:
    """Return each axis's coordinate: the one of its name, unless another alone holds its dates."""
    found = {}
    for axis, name in enumerate(data.dims):
        along = {key: each for key, each in data.coords.items() if each.dims == (name,)}
        dates = [key for key, each in along.items() if each.dtype.kind == "M"]
        if (key := dates[0] if len(dates) == 1 else name) in along:
            found[axis] = along[key].to_numpy()
    return found


def units_of_axes(data: object) -> list[str | None]:
    """Return the unit of each of an xarray's axes, where its coordinate states one."""
    if not is_data_array(data):
        return []
    return [data[name].attrs.get("units") if name in data.coords else None for name in data.dims]


def laid_on(mask: object, data: object) -> object:
    """Pair a mask with the data by the names of its axes and by its coordinates, if it has any."""
    if not (is_data_array(mask) and is_data_array(data)):
        return mask
    placed = mask.squeeze([n for n in mask.dims if n not in data.dims and mask.sizes[n] == 1])
    if not set(placed.dims) <= set(data.dims):
        return mask
    for name in placed.dims:
        repeats = placed.sizes[name] == 1 < data.sizes[name]
        if name in placed.coords and name in data.coords and not repeats:
            own, wanted = placed[name].to_numpy(), data[name].to_numpy()
            if not np.array_equal(own, wanted):
                placed = placed.isel({name: _positions(name, own, wanted)})
    _check_curved_grids(placed, data)
    absent = [name for name in data.dims if name not in placed.dims]
    return placed.variable.set_dims([*absent, *placed.dims]).transpose(*data.dims).data


def _positions(name: Hashable, own: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Find each of the data's coordinates among the mask's."""
    kinds = {own.dtype.kind, wanted.dtype.kind}
    if kinds <= set("iuf") and "f" in kinds:
        order = np.argsort(own)
        rising = own[order].astype(np.float64)
        nearest = order[np.searchsorted((rising[1:] + rising[:-1]) / 2, wanted)]
        step = np.diff(rising).min() if len(own) > 1 else 1e-5 * abs(rising[0])
        found = np.where(np.abs(own[nearest] - wanted) <= _SAME_PLACE * step, nearest, -1)
    else:
        own = own.astype(wanted.dtype) if kinds in ({"M"}, {"m"}) else own
        known = {value: place for place, value in enumerate(own.tolist())}
        found = np.array([known.get(value, -1) for value in wanted.tolist()])
    if found.min() < 0:
        raise InputError(
            f"The mask is on another grid: its coordinate {name!r} runs from {own[0]} to {own[-1]},"
            f" and lacks the data's {wanted[found.argmin()]}. Put it on the data's grid, as with"
            " mask.reindex_like(data, method='nearest'), or pass mask.values to pair them by index."
        )
    return found


def _check_curved_grids(mask: DataArray, data: DataArray) -> None:
    """A swath has a longitude and a latitude for each pixel, in place of one for each line."""
    for name, own in mask.coords.items():
        if own.ndim < 2 or own.dtype.kind != "f" or name not in data.coords:
            continue
        wanted = data[name].variable
        if dict(wanted.sizes) == dict(own.sizes) and not np.allclose(
            own.variable.transpose(*wanted.dims), wanted, 1e-6, 1e-6, equal_nan=True
        ):
            raise InputError(
                f"The mask is on another grid: its coordinate {name!r} differs from the data's."
                " Put it on the data's grid, or pass mask.values to pair them by index."
            )


def wrapped_like(data: object, result: UserArray, derived: bool = False) -> UserArray:
    """Give a result the coordinates of `data`, if that is an xarray.

    A `derived` result is another quantity, such as a mask, and is not stored as the data were.
    """
    if not is_data_array(data):
        return result
    wrapped = data.copy(deep=False, data=result)
    stale = () if wrapped.chunks == data.chunks else _OF_THE_CHUNKS
    wrapped.encoding = {name: value for name, value in data.encoding.items() if name not in stale}
    if derived:
        wrapped.encoding = {}
        untrue = _OF_THE_VALUES | (_OF_THE_QUANTITY if result.dtype.kind in "bu" else set())
        wrapped.attrs = {name: value for name, value in data.attrs.items() if name not in untrue}
    return wrapped
