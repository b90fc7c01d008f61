"""Find the axis on which a label's drawings lie, and the slices that they are on."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tensorfill.aliases import Shape
from tensorfill.labels.run_lengths import RunLengths
from tensorfill.labels.stack import series_axes, spatial_axes

_NEARLY_ALL = 0.9
# The tips of two finished objects face each other too, but are smaller than this share of their
# widest slices.
_LEAST_CUT = 0.3


class Drawing(NamedTuple):
    """The slices of one volume on which a label is drawn."""

    axis: int
    anchor: Shape
    slices: np.ndarray
    runs: RunLengths


def find_drawings(
    runs: RunLengths, shape: Shape, axis: int | None, apart: Shape = ()
) -> list[Drawing]:
    """Return what there is to fill between: nothing, if the label has no gap or looks finished."""
    series = series_axes(shape)
    if axis in series:
        return list(_across_volumes(runs, shape, axis))
    thin: list[Drawing] = []
    thick: list[Drawing] = []
    for anchor, own in runs.grouped(series):
        areas = {along: own.areas(along, shape[along]) for along in spatial_axes(shape)}
        if crossed := _crossing_planes(areas):
            chosen = [along for along in crossed if axis in (None, along)]
            thin += [Drawing(along, anchor, crossed[along], own) for along in chosen]
            continue
        along = max(areas, key=lambda k: _faces(areas[k]).sum()) if axis is None else axis
        drawing = Drawing(along, anchor, np.flatnonzero(areas[along]), own)
        faces = _faces(areas[along])
        if not len(faces):
            continue
        if axis is not None or faces.sum() >= _NEARLY_ALL * areas[along].sum():
            thin.append(drawing)
        elif faces.max() >= _LEAST_CUT * areas[along].max() and not is_flat(own, shape):
            thick.append(drawing)
    if not thin and axis is None:
        for along in sorted(set(series) - set(apart)):
            if drawings := list(_across_volumes(runs, shape, along)):
                return drawings
    return thin + thick


def is_flat(runs: RunLengths, shape: Shape, axis: int | None = None) -> bool:
    """Tell whether a label is drawn on a single slice."""
    axes = spatial_axes(shape) if axis is None else (axis,)
    return any(np.count_nonzero(runs.areas(along, shape[along])) == 1 for along in axes)


def _across_volumes(runs: RunLengths, shape: Shape, axis: int) -> Iterator[Drawing]:
    for anchor, own in runs.grouped(tuple(k for k in series_axes(shape) if k != axis)):
        areas = own.areas(axis, shape[axis])
        if len(_faces(areas)):
            yield Drawing(axis, anchor, np.flatnonzero(areas), own)


def _faces(areas: np.ndarray) -> np.ndarray:
    """Return the areas of the slices that border on a gap."""
    drawn = np.flatnonzero(areas)
    before = np.flatnonzero(np.diff(drawn) > 1)
    return areas[np.concatenate([drawn[before], drawn[before + 1]])]


def _crossing_planes(areas: dict[int, np.ndarray]) -> dict[int, np.ndarray]:
    """Return the drawn slices of each axis, if the label is drawn on planes that cross.

    Such planes leave no slice empty, but each holds far more than the slices beside it.
    """
    peaks = {}
    for axis, area in areas.items():
        beside = np.maximum(np.append(area[1:], 0), np.append(0, area[:-1]))
        peaks[axis] = np.flatnonzero(area > 2 * beside)
    shares = [areas[axis][slices].sum() / areas[axis].sum() for axis, slices in peaks.items()]
    if len(areas) < 3 or max(shares) == 1 or sum(shares) < 1:
        return {}
    return {axis: slices for axis, slices in peaks.items() if len(slices) > 1}
