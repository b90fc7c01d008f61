"""Place windows of a given size on the gaps of a large problem, and find its plane from one."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence

import numpy as np

from tensorfill.aliases import Region
from tensorfill.inputs.image_plane import Plane, image_plane
from tensorfill.regions import centred
from tensorfill.solvers.method import Problem

_NARROWEST = 40  # the plane shrinks to this before any other axis is cut
_SAMPLE = 100_000  # entries that tell the image plane
_LOST, _LATER = 0.5, 1.0  # penalties of an axis that lacks a slice, and of one that is not favoured


def find_plane(
    problem: Problem, excluded: Collection[int] = (), favoured: Collection[int] = ()
) -> Plane:
    """Return the image plane, as the hint or the data around a gap tell it."""
    shape = problem.data.shape
    box = around_gap(problem, shrunk(shape, (), _SAMPLE), np.random.default_rng(0))
    missing, penalties = problem.missing[box], []
    for axis in range(len(shape)):
        # In a volume that looks alike from all sides, the slices that were lost are the planes.
        lost = lacks_slice(missing, axis)
        later = bool(favoured) and axis not in favoured
        penalties.append(math.inf if axis in excluded else _LOST * lost + _LATER * later)
    sample = np.where(missing, np.nan, problem.data[box].real)
    return image_plane(shape, problem.axes, sample, penalties)


def lacks_slice(missing: np.ndarray, axis: int) -> bool:
    """Tell whether a whole slice across this axis is missing."""
    return bool(missing.all(axis=tuple(set(range(missing.ndim)) - {axis})).any())


def shrunk(shape: tuple[int, ...], plane: Sequence[int], entries: int) -> tuple[int, ...]:
    """Cut a shape down to this many entries, at the expense of the image plane first."""
    sides = list(shape)
    while math.prod(sides) > entries:
        wide = [axis for axis in plane if sides[axis] > _NARROWEST] or range(len(sides))
        axis = max(wide, key=sides.__getitem__)
        sides[axis] = sides[axis] * 9 // 10
    return tuple(sides)


def around_gap(problem: Problem, shape: tuple[int, ...], rng: np.random.Generator) -> Region:
    """Place a window on a random gap, preferring one that does not lie deep within a wide hole."""
    missing = problem.missing
    if shape == missing.shape:
        return centred(shape, shape, shape)
    measured = 1 - np.count_nonzero(missing) / missing.size
    for _ in range(8 if problem.wanted.any() else 0):
        box = centred(_random_mark(problem.wanted, rng), shape, missing.shape)
        if 1 - np.count_nonzero(missing[box]) / math.prod(shape) >= 0.5 * measured:
            return box
    return centred(_random_mark(~missing, rng), shape, missing.shape)


def _random_mark(marks: np.ndarray, rng: np.random.Generator) -> list[int]:
    """Pick a marked entry uniformly, without listing them all."""
    if marks.ndim == 1:
        return [int(rng.choice(np.flatnonzero(marks)))]
    counts = np.array([np.count_nonzero(part) for part in marks])
    index = int(rng.choice(len(marks), p=counts / counts.sum()))
    return [index, *_random_mark(marks[index], rng)]
