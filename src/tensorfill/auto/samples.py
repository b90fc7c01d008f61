"""Crop a large problem to a few windows around its gaps, on which methods can be tried."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tensorfill.solvers.local.boxes import Box
from tensorfill.solvers.local.neighbours import rough_fill, roughness
from tensorfill.solvers.local.patches.shapes import find_plane
from tensorfill.solvers.method import Problem

MOST_ENTRIES = 1_200_000
_WINDOWS = 4
_NARROWEST = 40  # the plane shrinks to this before any other axis is cut


def crop(problem: Problem, box: Box) -> Problem:
    data, missing = (np.ascontiguousarray(array[box]) for array in (problem.data, problem.missing))
    return replace(problem, data=data, missing=missing)


def windows(problems: Sequence[Problem], rng: np.random.Generator) -> list[Problem]:
    """Return the problems, all of one shape, or if they are large, windows of them."""
    if sum(problem.data.size for problem in problems) <= MOST_ENTRIES:
        return list(problems)
    first = problems[0]
    glance = crop(first, _around_gap(first, shrunk(first.data.shape, (), MOST_ENTRIES), rng))
    filled, _ = rough_fill(glance.data.real, glance.missing, roughness(glance.data, glance.missing))
    shape = shrunk(first.data.shape, find_plane(filled, first.axes), MOST_ENTRIES // _WINDOWS)
    chosen = [problems[number % len(problems)] for number in range(_WINDOWS)]
    return [crop(problem, _around_gap(problem, shape, rng)) for problem in chosen]


def shrunk(shape: tuple[int, ...], plane: Sequence[int], entries: int) -> tuple[int, ...]:
    """Cut a shape down to this many entries, at the expense of the image plane first."""
    sides = list(shape)
    while math.prod(sides) > entries:
        wide = [axis for axis in plane if sides[axis] > _NARROWEST] or range(len(sides))
        axis = max(wide, key=sides.__getitem__)
        sides[axis] = sides[axis] * 9 // 10
    return tuple(sides)


def centred(centre: Sequence[int], shape: Sequence[int], whole: Sequence[int]) -> Box:
    """Return a box of this shape, as near to the centre as fits in the whole."""
    sides = zip(centre, shape, whole, strict=True)
    starts = [int(min(max(at - side // 2, 0), length - side)) for at, side, length in sides]
    return tuple(slice(at, at + side) for at, side in zip(starts, shape, strict=True))


def _around_gap(problem: Problem, shape: tuple[int, ...], rng: np.random.Generator) -> Box:
    """Place a window on a random gap, preferring one that does not lie deep within a wide hole."""
    missing = problem.missing

    for _ in range(8 if missing.any() else 0):
        box = centred(_random_mark(missing, rng), shape, missing.shape)
        if 1 - missing[box].mean() >= 0.5 * (1 - missing.mean()):
            return box
    return centred(_random_mark(~missing, rng), shape, missing.shape)


def _random_mark(marks: np.ndarray, rng: np.random.Generator) -> list[int]:
    """Pick a marked entry uniformly, without listing them all."""
    counts = np.array([np.count_nonzero(part) for part in marks])
    index = int(rng.choice(len(marks), p=counts / counts.sum()))
    return [index, *(_random_mark(marks[index], rng) if marks.ndim > 1 else [])]
