"""Put the slices of a series in order, in space and in time, and find those that are absent."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tensorfill.errors import InputError
from tensorfill.formats.dicom.frames import ACQUIRED, CLOCKS, COUNTERS, TIMES, Frame
from tensorfill.formats.lazy import listed
from tensorfill.formats.limits import MOST_PLANES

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
    depths: np.ndarray | None = None  # each level's distance from the first, if they are uneven

    @property
    def shape(self) -> tuple[int, int]:
        return int(self.times.max()) + 1, int(self.levels.max()) + 1


def arrange(frames: Sequence[Frame], is_sparse: bool = False) -> Grid:
    """Sparse frames are one volume, from which any number of slices are left out."""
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
    is_single = is_sparse or len(examples) == len(frames)
    numbers = _numbers([frames[n] for n in examples]) if is_single else None
    gaps = np.diff(heights[examples])
    steps = _sparse_steps(gaps, first.thickness) if is_sparse else _steps(gaps, numbers)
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
    depths = None
    if astray > _ASTRAY * np.linalg.norm(across):
        along = (corners - corners[0]) @ across / np.linalg.norm(across)
        depths = np.interp(np.arange(levels[-1] + 1), levels, along)
        apart = np.linalg.norm(np.diff(corners, axis=0), axis=1) / steps if levels[-1] else [0]
        notes = (
            f"The slices are unevenly spaced, {min(apart):.3g} to {max(apart):.3g} mm apart. The"
            f" voxel size is their mean spacing, which misplaces some by up to {astray:.3g} mm.",
        )
    if is_single:
        return Grid(np.zeros(len(frames), int), levels[places], affine, notes, depths)
    times = _times(frames, levels[places])
    return Grid(times, levels[places], affine, notes + _doubts(frames, places), depths)


def seconds(frames: Sequence[Frame], grid: Grid) -> np.ndarray | None:
    """Return when each volume was taken, from the first, if its slices at one place say so."""
    if grid.shape[0] == 1:
        return None
    picked = np.flatnonzero(grid.levels == np.bincount(grid.levels).argmax())
    picked = picked[np.argsort(grid.times[picked])]
    volumes, every = grid.times[picked], np.arange(grid.shape[0])
    for name in TIMES if len(picked) > 1 else ():
        stated = np.array([frames[n].clocks.get(name, np.nan) for n in picked.tolist()])
        if (np.diff(stated) > 0).all():
            # A volume that lacks this slice is taken to keep step with the others.
            beyond = every - np.clip(every, volumes[0], volumes[-1])
            times = np.interp(every, volumes, stated) + beyond * np.ptp(stated) / np.ptp(volumes)
            return np.round((times - times[0]) / 1000, 6)
    return None


def _doubts(frames: Sequence[Frame], places: np.ndarray) -> tuple[str, ...]:
    """Warn if the images of one place, which are stacked in time, may be something else."""
    if differing := _differing(frames, places):
        return (
            f"The volumes differ in {listed(differing)}, but are stacked and filled as if in time."
            " If they are different quantities, name that axis C with --axes.",
        )
    clocks = {(place, *sorted(f.clocks.items())) for place, f in zip(places, frames, strict=True)}
    if len(clocks) == len(set(places)) and not frames[0].interval:
        return ("Only their numbers tell the volumes apart. They are stacked as if in time.",)
    return ()


def _differing(frames: Sequence[Frame], places: np.ndarray) -> list[str]:
    firsts: dict[int, Frame] = {}
    names: set[str] = set()
    for place, frame in zip(places, frames, strict=True):
        first = firsts.setdefault(place, frame)
        names |= {name for name, _ in frame.contrasts.items() ^ first.contrasts.items()}
    return sorted(names)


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


def _sparse_steps(gaps: np.ndarray, thickness: float | None) -> np.ndarray:
    """Count the slices across each gap by the stated spacing, or else by the narrowest gap."""
    for spacing in (thickness, gaps.min()) if len(gaps) else ():
        steps = np.rint(gaps / spacing) if spacing else np.zeros(1)
        if steps.all() and steps.sum() < MOST_PLANES and _is_regular(gaps, steps):
            return steps
    return np.ones(len(gaps))


def _is_regular(gaps: np.ndarray, steps: np.ndarray) -> bool:
    step = gaps.sum() / steps.sum()
    return bool(np.abs(np.cumsum(gaps) / step - np.cumsum(steps)).max() <= _ASTRAY)


def _times(frames: Sequence[Frame], levels: np.ndarray) -> np.ndarray:
    """Tell the volume of each frame, where several lie at one place."""
    counts = np.bincount(levels)
    is_counted = any(len({frame.clocks.get(name) for frame in frames}) > 1 for name in COUNTERS)
    for times in _guesses(frames, levels):
        is_unique = len(set(zip(times, levels, strict=True))) == len(frames)
        is_dense = len(set(times)) == counts.max() and times.max() < 2 * counts.max()
        if is_unique and is_dense and (is_counted or _share_their_extent(times, levels)):
            return times
    raise InputError(
        f"The series has {counts[counts > 0].min()} to {counts.max()} images at each position, and"
        " nothing in them says which belong to one volume. Put each volume in a folder of its own."
    )


def _share_their_extent(times: np.ndarray, levels: np.ndarray) -> bool:
    """Two runs of the table that overlap are not two times."""
    counts = np.bincount(levels)
    reaches_both_ends = set(times[levels == levels.min()]) & set(times[levels == levels.max()])
    return bool(reaches_both_ends and np.median(counts[counts > 0]) > 1)


def _guesses(frames: Sequence[Frame], levels: np.ndarray) -> Iterator[np.ndarray]:
    for name in CLOCKS:
        if all(name in frame.clocks for frame in frames):
            values = np.array([frame.clocks[name] for frame in frames])
            if name in COUNTERS:  # a number that is skipped is a volume that is absent
                yield (values - values.min()).astype(int)
            yield np.unique(values, return_inverse=True)[1]
    for name in ("FrameReferenceTime", ACQUIRED):
        yield from _ranks([frame.clocks.get(name, np.nan) for frame in frames], levels)
    counts, depth = np.bincount(levels), levels.max() + 1
    numbers = np.array([frame.number or 0 for frame in frames], int)
    # Instance numbers run through the slices of a volume, or through the times of a slice.
    for level in (levels, depth - 1 - levels):
        for start, stride in ((numbers - level, depth), (numbers - level * counts.max(), 1)):
            if not ((start - start.min()) % stride).any():
                yield (start - start.min()) // stride
    yield from _ranks(numbers, levels)
    if len({frame.pixels.path for frame in frames}) == 1:
        yield from _ranks([frame.pixels.index for frame in frames], levels)


def _ranks(given: ArrayLike, levels: np.ndarray) -> Iterator[np.ndarray]:
    """With no image absent, their order at each place is enough, if none of them tie."""
    values, counts = np.asarray(given, float), np.bincount(levels)
    is_distinct = len(set(zip(values, levels, strict=True))) == len(values)
    if set(counts) <= {0, counts.max()} and is_distinct and np.isfinite(values).all():
        times = np.empty(len(values), int)
        times[np.lexsort((values, levels))] = np.arange(len(values)) % counts.max()
        yield times


def _by_number(frames: Sequence[Frame]) -> Grid:
    """Stack images that have no position: a cine loop in time, and others as slices."""
    numbers = np.array([frame.number for frame in frames], float)
    acquired = np.array([frame.clocks.get(ACQUIRED) for frame in frames], float)
    none, count = np.zeros(len(frames), int), len({frame.pixels.path for frame in frames})
    key, by = numbers, "their instance numbers"
    if count > 1 and len(np.unique(numbers[np.isfinite(numbers)])) < count:
        is_timed = len(np.unique(acquired[np.isfinite(acquired)])) >= count
        key, by = (acquired, "their times") if is_timed else (none, "the names of their files")
    places = np.argsort(np.argsort(key, kind="stable"))
    if key is numbers and len(set(numbers)) == count > 1 and np.ptp(numbers) < 2 * len(frames):
        places = (numbers - numbers.min()).astype(int) if count == len(frames) else places
    notes = (f"The slices have no positions, so they are stacked by {by}.",) * (count > 1)
    if differing := _differing(frames, none):
        notes += (f"The images differ in {listed(differing)}, but are stacked along one axis.",)
    is_loop = frames[0].interval
    return Grid(places, none, None, notes) if is_loop else Grid(none, places, None, notes)
