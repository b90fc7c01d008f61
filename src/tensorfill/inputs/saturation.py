"""Tell which masked voxels are saturated, so that their value is a lower bound on their fill.

A mask says so with `find_defects`' label. A plain mask cannot, and its voxels may as well hold a
nodata marker, a hot pixel or a blemish that is to go. They count as saturated only if the mask
follows the outline of the data's highest value, and the signal runs up to it without a jump.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tensorfill.inputs.damaged import Damaged
from tensorfill.inputs.masks import holds

LABEL = 6  # of the kind "saturated", and the highest that `find_defects` gives
_FEWEST = 4  # voxels at the highest value; fewer may be the top of an ordinary peak
_LONG = 8  # A shorter axis may hold colours, between which nothing runs smoothly.
_SAMPLE = 4096  # voxels that are looked at before all of them are


def with_saturation(
    damaged: Damaged, masks: Sequence[np.ndarray], missing_values: Sequence[complex]
) -> Damaged:
    """Add `saturated`. `masks` and `missing_values` are what marked the gaps."""
    if not masks or damaged.data.dtype.kind not in "iuf":
        return damaged
    found = _labelled(damaged, masks)
    if found is None:
        found = _clipped(damaged, missing_values)
    return replace(damaged, saturated=found)


def _labelled(damaged: Damaged, masks: Sequence[np.ndarray]) -> np.ndarray | None:
    """Trust the label unless it lies on no bright plateau, as a painted label 6 would not."""
    for mask in masks:
        if mask.dtype != np.uint8 or mask.max() != LABEL:
            continue
        marks = damaged.gaps & np.ma.filled(mask == LABEL, False) & np.isfinite(damaged.data)
        places = np.nonzero(marks)
        own, faults, faces = damaged.data[places], 0, 0
        for axis, step in _directions(damaged):
            beside = _moved(places, axis, step, damaged.shape)
            values = damaged.data[beside]
            wrong = np.where(marks[beside], values != own, values > own)
            counted = (marks[beside] | ~damaged.unusable[beside]) & (beside[axis] != places[axis])
            faults, faces = faults + np.sum(wrong & counted), faces + np.sum(counted)
        if own.size and faults <= faces / 10:
            return marks
    return None


def _clipped(damaged: Damaged, missing_values: Sequence[complex]) -> np.ndarray | None:
    data = damaged.data
    held = (data.reshape(-1) if data.flags.c_contiguous else data.flat)[damaged.places]
    real = np.isfinite(held)
    for value in missing_values:
        real &= ~holds(held, value)
    if not real.any():
        return None
    top = held[real].max()
    sample = np.linspace(0, data.size - 1, min(data.size, _SAMPLE)).astype(np.intp)
    if np.any((data.flat[sample] >= top) & ~damaged.unusable.flat[sample]):
        return None
    if (at_top := damaged.places[held == top]).size < _FEWEST:
        return None
    places = np.unravel_index(at_top, data.shape)
    rim = _Rim.around(damaged, places, top)
    if rim is None or np.mean(rim.jumps <= 2 * rim.slopes) < 1 / 3:
        return None
    if np.any(data >= top, where=~damaged.unusable):
        return None
    return _without_hot_pixels(places, rim, data.shape)


@dataclass(frozen=True)
class _Rim:
    """The faces at which a plateau meets measured voxels.

    For each: the number of the plateau's voxel, the jump from there down to the measured one, and
    the slope from that to the next one out.
    """

    owners: np.ndarray
    jumps: np.ndarray
    slopes: np.ndarray

    @classmethod
    def around(cls, damaged: Damaged, places: tuple[np.ndarray, ...], top: float) -> _Rim | None:
        """None if most of the plateau's outline is itself masked, as under a painted blemish."""
        data, unusable, parts, outline, bare = damaged.data, damaged.unusable, [], 0, 0
        for axis, step in _directions(damaged):
            near, far = (_moved(places, axis, n * step, data.shape) for n in (1, 2))
            outline += int(np.count_nonzero(data[near] != top))
            bare += int(np.count_nonzero(~unusable[near]))
            owners = np.flatnonzero(~unusable[near] & ~unusable[far] & (near[axis] != far[axis]))
            first, second = (data[at][owners].astype(np.float64) for at in (near, far))
            parts.append((owners, float(top) - first, np.abs(first - second)))
        rim = cls(*map(np.concatenate, zip(*parts, strict=True)))
        return rim if rim.owners.size and bare > outline / 2 else None


def _without_hot_pixels(
    places: tuple[np.ndarray, ...], rim: _Rim, shape: tuple[int, ...]
) -> np.ndarray:
    """Mark the plateaus, but for those that stand far above all their neighbours."""
    import scipy.ndimage

    marks = np.zeros(shape, bool)
    marks[places] = True
    plateau = scipy.ndimage.label(marks)[0][places]
    gentle = rim.jumps <= 4 * np.maximum(rim.slopes, np.median(rim.jumps))
    steep = np.setdiff1d(plateau[rim.owners], plateau[rim.owners[gentle]])
    marks[places] = ~np.isin(plateau, steep)
    return marks


def _directions(damaged: Damaged) -> list[tuple[int, int]]:
    long = min(_LONG, sorted(damaged.shape)[-2])
    return [(n, step) for n, size in enumerate(damaged.shape) if size >= long for step in (-1, 1)]


def _moved(
    places: tuple[np.ndarray, ...], axis: int, step: int, shape: tuple[int, ...]
) -> tuple[np.ndarray, ...]:
    """Move coordinates along an axis, no further than the array's end."""
    return (*places[:axis], np.clip(places[axis] + step, 0, shape[axis] - 1), *places[axis + 1 :])
