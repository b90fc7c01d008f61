"""Contrast limits that show the measured values, whatever the damage was."""

from __future__ import annotations

import math

import numpy as np

from tensorfill.aliases import Array
from tensorfill.inputs.masks import find_missing
from tensorfill.widgets.layers.blanks import read

Limits = tuple[float, float]

_ENOUGH_VOXELS, _SAMPLE_SIDE, _SAMPLE_PLANES = 1 << 23, 1024, 5
_WORTH_CHANGING = 0.8  # limits are only narrowed to less than this share of their width


def value_range(data: Array, missing_value: float | None = None) -> Limits | None:
    """Return the least and the greatest measured value, from a few planes if the data are large."""
    values = np.concatenate([part.ravel() for part in _samples(data)])
    values = values[~find_missing(values, None, missing_value)]
    if not values.size or values.dtype.kind not in "iuf" or values.min() == values.max():
        return None
    return float(values.min()), float(values.max())


def narrowed(
    limits: Limits, replaced: np.ndarray, result: Array, missing_value: float | None
) -> Limits:
    """Return the limits for a result, if values that have been replaced had stretched them.

    napari takes its limits from the data. So one that equals a replaced value came from the damage,
    and any other is the user's choice, which stays.
    """
    stretched = [bool(np.isclose(replaced, limit, rtol=1e-6, atol=0).any()) for limit in limits]
    if not any(stretched) or (found := value_range(result, missing_value)) is None:
        return limits
    low = max(limits[0], found[0]) if stretched[0] else limits[0]
    high = min(limits[1], found[1]) if stretched[1] else limits[1]
    return (low, high) if 0 < high - low < _WORTH_CHANGING * (limits[1] - limits[0]) else limits


def _samples(data: Array) -> list[np.ndarray]:
    if math.prod(data.shape) <= _ENOUGH_VOXELS:
        return [read(data)]
    *stack, height, width = data.shape
    middle = [
        slice(max(0, (n - _SAMPLE_SIDE) // 2), (n + _SAMPLE_SIDE) // 2) for n in (height, width)
    ]
    planes = np.unique(np.linspace(0, math.prod(stack) - 1, _SAMPLE_PLANES).astype(int))
    places = [map(int, np.unravel_index(plane, stack)) if stack else () for plane in planes]
    return [read(data[(*place, *middle)]) for place in places]
