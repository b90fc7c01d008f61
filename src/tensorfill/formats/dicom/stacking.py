"""Put the slices of a series in order, in space and in time, and find those that are absent."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from tensorfill.errors import InputError
from tensorfill.formats.dicom.frames import CLOCKS, COUNTERS, Frame

_SAME_PLACE = 0.005  # mm
# How far a slice may lie from its place on a regular grid, in steps. Positions are often rounded.
_ASTRAY = 0.1
_MOST_PER_PRESENT = 4  # beyond this, a few scattered slices are not a volume with gaps


@dataclass(frozen=True)
class Grid:
    """The volume and the slice that each frame is, and the affine to DICOM's world, if known."""

    times: np.ndarray
    levels: np.ndarray
    affine: np.ndarray | None
    notes: tuple[str, ...] = ()

    @property
    def shape(self) -> tuple[int, int]:
        return int(self.times.max()) + 1, int(self.levels.max()) + 1


def arrange(frames: Sequence[Frame]) -> Grid:
    first = frames[0]
    if not first.position:
        return _by_number(frames)
    cosines = np.reshape(first.orientation, (2, 3))
    along_row, along_column = cosines / np.linalg.norm(cosines, axis=1, keepdims=True)
    normal = np.cross(along_row, along_column)
    positions = np.array([frame.position for frame in frames])
    heights = positions @ normal
    order = np.argsort(heights, kind="stable")
    places = np.empty(len(frames), int)
    places[order] = np.cumsum(np.diff(heights[order], prepend=heights[order[0]]) > _SAME_PLACE)
    examples = np.unique(places, return_index=True)[1]  # one frame at each place
    is_single = len(examples) == len(frames)
    numbers = _numbers([frames[n] for n in examples]) if is_single else None
    steps = _steps(np.diff(heights[examples]), numbers)
    levels = np.concatenate([[0], np.cumsum(steps)]).astype(int)

    # From the first slice to the last, not along the normal: a tilted gantry shears the stack.
    corners, affine = positions[examples], np.eye(4)
    across = (corners[-1] - corners[0]) / levels[-1] if levels[-1] else None
    across = normal * (first.thickness or 1.0) if across is None else across
    between_rows, between_columns = first.spacing or (1.0, 1.0)
    columns = along_row * between_columns, along_column * between_rows, across, corners[0]
    affine[:3] = np.transpose(columns)
    astray = np.linalg.norm(positions - corners[0] - np.outer(levels[places], across), axis=1).max()
    notes: tuple[str, ...] = ()
    if astray > _ASTRAY * np.linalg.norm(across):
        apart = np.linalg.norm(np.diff(corners, axis=0), axis=1) / steps if levels[-1] else [0]
        notes = (
            f"The slices are unevenly spaced, {min(apart):.3g} to {max(apart):.3g} mm apart. They"
            " are stacked as they are with their mean spacing, which misplaces some by up to"
            f" {astray:.3g} mm.",
        )
    times = np.zeros(len(frames), int) if is_single else _times(frames, levels[places])
    return Grid(times, levels[places], affine, notes)


def _numbers(frames: Sequence[Frame]) -> np.ndarray | None:
    """Return by how much the instance number goes on from slice to slice, if it counts them."""
    skips = np.diff(np.array([frame.number for frame in frames], float))
    return np.abs(skips) if (skips > 0).all() or (skips < 0).all() else None


def _steps(gaps: np.ndarray, skips: np.ndarray | None) -> np.ndarray:
    """Return how many slices wide each gap is: more than one where slices are absent."""
    ones = np.ones(len(gaps))
    if not len(gaps):
        return ones
    most = _MOST_PER_PRESENT * (len(gaps) + 1)
    if skips is not None:
        skips = skips / np.gcd.reduce(skips.astype(int))
        if _is_regular(gaps, skips) and skips.sum() < most:
            return skips
    narrow = np.median(gaps[gaps < 1.5 * gaps.min()])
    steps = np.maximum(np.rint(gaps / narrow), 1)
    # A run of wide gaps in unbroken numbering is a scanner that changed to thicker slices.
    is_unbroken = skips is not None and (skips == 1).all()
    is_thicker = is_unbroken and ((steps[1:] > 1) & (steps[1:] == steps[:-1])).any()
    if _is_regular(gaps, steps) and steps.sum() < most and not is_thicker:
        return steps
    if skips is None:
        return ones
    # The spacing is uneven. A skipped number is an absent slice if its gap is as much wider.
    each = np.concatenate([[np.nan], gaps / skips, [np.nan]])
    fits = [np.isclose(each[1:-1], beside, _ASTRAY, 0) for beside in (each[:-2], each[2:])]
    return np.where((fits[0] | fits[1]) & (skips.sum() < most), skips, 1)


def _is_regular(gaps: np.ndarray, steps: np.ndarray) -> bool:
    step = gaps.sum() / steps.sum()
    return bool(np.abs(np.cumsum(gaps) / step - np.cumsum(steps)).max() <= _ASTRAY)


def _times(frames: Sequence[Frame], levels: np.ndarray) -> np.ndarray:
    """Tell the volume of each frame, where several lie at one place."""
    counts = np.bincount(levels)
    for times in _guesses(frames, levels):
        is_unique = len(set(zip(times, levels, strict=True))) == len(frames)
        if is_unique and len(set(times)) == counts.max() and times.max() < 2 * counts.max():
            return times
    raise InputError(
        f"The series has {counts[counts > 0].min()} to {counts.max()} images at each position, and"
        " nothing in them says which belong to one volume. Put each volume in a folder of its own."
    )


def _guesses(frames: Sequence[Frame], levels: np.ndarray) -> Iterator[np.ndarray]:
    for name in CLOCKS:
        if all(name in frame.clocks for frame in frames):
            values = np.array([frame.clocks[name] for frame in frames])
            if name in COUNTERS:  # a number that is skipped is a volume that is absent
                yield (values - values.min()).astype(int)
            yield np.unique(values, return_inverse=True)[1]
    counts, depth = np.bincount(levels), levels.max() + 1
    numbers = np.array([frame.number or 0 for frame in frames], int)
    # Instance numbers run through the slices of a volume, or through the times of a slice.
    for level in (levels, depth - 1 - levels):
        for start, stride in ((numbers - level, depth), (numbers - level * counts.max(), 1)):
            if not ((start - start.min()) % stride).any():
                yield (start - start.min()) // stride
    if set(counts) <= {0, counts.max()}:  # with none absent, their order is enough
        times = np.empty(len(frames), int)
        times[np.lexsort((numbers, levels))] = np.arange(len(frames)) % counts.max()
        yield times


def _by_number(frames: Sequence[Frame]) -> Grid:
    """Stack images that have no position: a cine loop in time, and others as slices."""
    numbers = np.array([frame.number for frame in frames], float)
    places = np.argsort(np.argsort(numbers, kind="stable"))
    notes: tuple[str, ...] = ()
    if len({frame.pixels.path for frame in frames}) > 1:
        notes = ("The slices have no positions, so they are stacked by their instance numbers.",)
        if len(set(numbers)) == len(frames) and np.ptp(numbers) < 2 * len(frames):
            places = (numbers - numbers.min()).astype(int)
    none = np.zeros(len(frames), int)
    return (
        Grid(places, none, None, notes) if frames[0].interval else Grid(none, places, None, notes)
    )
