"""Fill a gap within a plane from the planes nearby, which are carried onto it along the motion."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np

from tensorfill import motion
from tensorfill.solvers.local.planes.plates import joined, membrane
from tensorfill.solvers.local.planes.stack import FEATURE, GapRegion, Index, Proposals
from tensorfill.solvers.local.planes.tracks import Tracks

_STILL_REACH = 40  # planes on each side in which to look for a pixel
_REACH, _PATIENCE = 8, 3  # the same along the motion, and how many may show nothing new
_VIEWS = 2  # of each pixel on each side, which average out noise
_FLOOR = np.float32(1e-6)  # of a squared misfit


class _Side:
    """A weighted mean of planes that have been aligned with an image."""

    def __init__(self, image: np.ndarray) -> None:
        self._image = image
        self._total, self.weight, self.distance, self.views = np.zeros(
            (4, *image.shape), np.float32
        )

    def add(self, source: np.ndarray, distance: float) -> None:
        """A plane counts for more the nearer it is, and the better it fits around the gap."""
        source, misfit = joined(source, self._image - source)
        known = np.isfinite(source)
        weight = known / np.square(misfit * np.float32(distance) + _FLOOR)
        self._total += weight * np.where(known, source, 0)
        self.weight += weight
        self.distance += weight * np.float32(distance)
        self.views += known

    def mean(self) -> np.ndarray:
        return self._total / _or_nan(self.weight)


def _or_nan(weight: np.ndarray) -> np.ndarray:
    return np.where(weight > 0, weight, np.nan)


def _both(before: _Side, after: _Side) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean of two sides, and its squared misfit."""
    first, second = np.sqrt(before.weight), np.sqrt(after.weight)
    total = before._total / (first + 1e-30) + after._total / (second + 1e-30)
    misfit = 1 / _or_nan(first + second)
    return total * misfit, misfit


def still(tracks: Tracks, region: GapRegion, axis: int) -> Proposals:
    """Interpolate between the nearest measured planes, as if nothing moved."""
    stack = tracks.stack
    image = stack.image(region.index, region.box)
    sides = _Side(image), _Side(image)
    for direction, side in zip((-1, 1), sides, strict=True):
        unseen = region.wanted.copy()
        for distance, index in islice(stack.beyond(region.index, axis, direction), _STILL_REACH):
            missing = stack.view(stack.problem.missing, index, region.box)
            if (unseen & ~missing).any():
                side.add(stack.image(index, region.box), distance)
                unseen &= missing
                if not unseen.any():
                    break
    mean, misfit = _both(*sides)
    return {"still": mean, FEATURE + "still misfit": misfit}


def moving(tracks: Tracks, region: GapRegion, axis: int) -> Proposals:
    """Carry the planes before and after onto a region, and say how well they fit around it."""
    image = tracks.stack.image(region.index, region.box)
    grey = motion.Pyramid(tracks.grey(image, region.index))
    sides = _Side(image), _Side(image)
    for direction, side in zip((-1, 1), sides, strict=True):
        fruitless = 0
        for distance, index, flow in _trail(tracks, region, axis, direction):
            there = motion.warp(tracks.pyramid(index).levels[0], flow, region.corner, cubic=False)
            needed = region.wanted & (side.views < _VIEWS)
            if np.count_nonzero(needed & np.isfinite(there)) > 0.05 * np.count_nonzero(
                region.wanted
            ):
                flow += _left_over(grey, motion.Pyramid(there))
                side.add(motion.warp(tracks.image(index), flow, region.corner), distance)
            else:
                fruitless += 1
            if fruitless >= _PATIENCE or np.mean(side.views[region.wanted] >= _VIEWS) > 0.9:
                break
    mean, misfit = _both(*sides)
    found = {"carried": mean, "met": mean, FEATURE + "misfit": misfit}
    for name, side in zip(("before", "after"), sides, strict=True):
        found |= {name: side.mean(), f"{FEATURE}{name} misfit": 1 / np.sqrt(_or_nan(side.weight))}
    if np.isfinite(found["before"] + found["after"])[region.wanted].mean() > 0.2:
        near, far = (s.distance[region.wanted].sum() / s.weight[region.wanted].sum() for s in sides)
        met = _met(tracks, region, found["before"], found["after"], float(near / (near + far)))
        met += membrane(motion.blurred(image - met))
        found["met"] = np.where(np.isnan(met), mean, met)
    soft = motion.blurred(np.where(np.isnan(image), mean, image))
    return found | {"soft": soft, "softer": motion.blurred(motion.blurred(soft, 2), 4)}


def _trail(
    tracks: Tracks, region: GapRegion, axis: int, direction: int
) -> Iterator[tuple[float, Index, np.ndarray]]:
    """Yield planes ever further away, each with the flow to it within the region's box."""
    previous, path = region.index, None
    for distance, index in islice(tracks.stack.beyond(region.index, axis, direction), _REACH):
        step = tracks.flow(previous, index)
        path = tracks.once(("path", region.index, index), partial(motion.chained, path, step))
        yield distance, index, motion.enlarged(path, tracks.level, region.shape, region.corner)
        previous = index


def _left_over(own: motion.Pyramid, carried: motion.Pyramid) -> np.ndarray:
    """Return the small motion that remains between a box and what was carried onto it."""
    level = min(1, len(own.levels) - 1)
    rest = np.zeros((2, *own.levels[level].shape), np.float32)
    return motion.enlarged(
        motion.find_flow(own, carried, level, rest, 3), level, own.levels[0].shape
    )


def _met(
    tracks: Tracks, region: GapRegion, before: np.ndarray, after: np.ndarray, share: float
) -> np.ndarray:
    """Align the two sides with each other, which shows the motion that the gap itself hides."""
    first, second = (motion.Pyramid(tracks.grey(side, region.index)) for side in (before, after))
    level, total = min(1, len(first.levels) - 1), np.zeros_like(before)
    rest = np.zeros((2, *first.levels[-1].shape), np.float32)
    for start, end, way, sign in ((first, second, share, 1), (second, first, 1 - share, -1)):
        flow = motion.find_flow(start, end, level, rest, 3)
        passing = motion.halfway(start.levels[level], end.levels[level], flow, way)
        passing = sign * motion.enlarged(passing, level, region.shape)
        total += (1 - share) / 2 * motion.warp(before, -share * passing)
        total += share / 2 * motion.warp(after, (1 - share) * passing)
    return total
