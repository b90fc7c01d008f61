"""Tell the kinds of gap apart, as each is best filled in its own way.

Whether a gap is thin depends only on the mask within `REACH` pixels of it. So all pieces of an
array agree on it, however they are cut.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from types import EllipsisType

import numpy as np

from tensorfill.inputs.damaged import Damaged
from tensorfill.solvers.local.boxes import dilated, occupied_lines

THIN, HOLES, PLANES = KINDS = "thin", "holes", "planes"
RADIUS = 2  # a thin gap has a measured pixel this near, within its plane
_FRINGE = 2  # pixels by which the ragged edge of a hole may stand out, and still be part of it
REACH = 2 * RADIUS + _FRINGE
_FEW = 0.05  # of an array's entries: gathering more takes longer than going through them all
_TESTED = 64  # thin gaps, from which the share of dead pixels is told
_CELL = 64  # pixels across the surroundings that the experts work on, for each gap

Plane = tuple[int, int]


def in_plane(radius: int, plane: Plane, ndim: int) -> list[int]:
    """Return margins that are 0 along the other axes."""
    return [radius * (axis in plane) for axis in range(ndim)]


def by_kind(damaged: Damaged, plane: Plane) -> dict[str, np.ndarray]:
    """Return a mask for each kind of gap that is there. Together they are the gaps."""
    rest, unusable, found = damaged.gaps, damaged.unusable, dict[str, np.ndarray]()
    if not rest.any():
        return found
    if lost := _lost_planes(unusable, plane):
        if sum(np.count_nonzero(rest[index]) for index in lost) == np.count_nonzero(rest):
            return {PLANES: rest}
        found[PLANES], rest, unusable = np.zeros_like(rest), rest.copy(), unusable.copy()
        for index in lost:
            found[PLANES][index], rest[index], unusable[index] = damaged.gaps[index], False, False
    near = _near_gaps(rest, plane)
    if _may_be_wide(unusable[near], plane):
        near_measured = dilated(~unusable[near], in_plane(RADIUS, plane, rest.ndim))
        holes = rest[near] & dilated(~near_measured, in_plane(RADIUS + _FRINGE, plane, rest.ndim))
        found[HOLES], thin = np.zeros((2, *rest.shape), bool)
        found[HOLES][near], thin[near] = holes, rest[near] & ~holes
        rest = thin
    found[THIN] = rest
    return {kind: found[kind] for kind in KINDS if kind in found and found[kind].any()}


def _near_gaps(gaps: np.ndarray, plane: Plane) -> tuple[np.ndarray, ...] | EllipsisType:
    """Index the planes with gaps, and the rows and columns near those, if they are few."""
    lines = occupied_lines(gaps)
    for axis in plane:
        near = np.zeros(gaps.shape[axis], bool)
        near[lines[axis]] = True
        lines[axis] = np.flatnonzero(dilated(near, REACH))
    return np.ix_(*lines) if math.prod(map(len, lines)) <= _FEW * gaps.size else ...


def _lost_planes(unusable: np.ndarray, plane: Plane) -> list[tuple[int | slice, ...]]:
    """Return an index for each. A few pixels rule out most planes."""
    planes = np.moveaxis(unusable, plane, (-2, -1))
    rows, columns = (np.linspace(0, side - 1, 7).astype(int) for side in planes.shape[-2:])
    found = []
    for index in np.argwhere(planes[..., rows, columns].all(axis=-1)).tolist():
        if planes[tuple(index)].all():
            others = iter(index)
            found.append(
                tuple(slice(None) if a in plane else next(others) for a in range(planes.ndim))
            )
    return found


def _may_be_wide(unusable: np.ndarray, plane: Plane) -> bool:
    """A quick look: along each axis a wide gap covers two pairs of pixels, or one at an edge."""
    cells = unusable
    for axis in (axis for axis in plane if unusable.shape[axis] > RADIUS):
        lines = np.moveaxis(cells, axis, 0)
        pairs = lines[:-1:2] & lines[1::2]
        if not pairs.any():
            return False
        pairs[1:-1] &= pairs[2:]
        cells = np.moveaxis(pairs, 0, axis)
    return bool(cells.any())


@dataclass(frozen=True)
class Census:
    """How much damage a whole array has, from which the cost of each expert follows.

    Attributes
    ----------
    gaps
        By kind.
    near_thin, near_holes
        The entries in the surroundings of such gaps.
    dead
        The thin gaps that are missing in every plane.
    longest_run
        Of lost planes.
    """

    entries: float = 0
    gaps: Mapping[str, float] = field(default_factory=dict)
    near_thin: float = 0
    dead: float = 0
    longest_run: int = 0
    near_holes: float = 0

    @classmethod
    def of(cls, damaged: Damaged, plane: Plane, kinds: Mapping[str, np.ndarray]) -> Census:
        """Count what `by_kind` has found."""
        size, near, dead, run = damaged.gaps.size, 0.0, 0.0, 0
        others = tuple(axis for axis in range(damaged.gaps.ndim) if axis not in plane)
        if THIN in kinds:
            near, dead = _near(kinds[THIN], plane), _dead(kinds[THIN], damaged.unusable, plane)
        if PLANES in kinds and others:
            lost = np.zeros([damaged.shape[axis] for axis in others], bool)
            for index in _lost_planes(damaged.unusable, plane):
                lost[tuple(index[axis] for axis in others)] = kinds[PLANES][index].any()
            run = _longest_run(np.moveaxis(lost, int(np.argmax(lost.shape)), -1))
        counts = {kind: int(np.count_nonzero(marks)) for kind, marks in kinds.items()}
        return cls(
            size, counts, near, dead, run, _near(kinds[HOLES], plane) if HOLES in kinds else 0
        )

    @classmethod
    def total(cls, parts: Iterable[Census], times: float = 1) -> Census:
        """Add up the parts of an array, each of which stands for so many."""
        parts = list(parts)
        gaps = {kind: times * sum(part.count(kind) for part in parts) for kind in KINDS}
        return cls(
            times * sum(part.entries for part in parts),
            {kind: count for kind, count in gaps.items() if count},
            times * sum(part.near_thin for part in parts),
            times * sum(part.dead for part in parts),
            max((part.longest_run for part in parts), default=0),
            times * sum(part.near_holes for part in parts),
        )

    @classmethod
    def greatest(cls, guesses: Iterable[Census]) -> Census:
        """Take the highest of each figure, from guesses that may each have missed some damage."""
        every = [cls(), *guesses]
        gaps = {kind: max(each.count(kind) for each in every) for kind in KINDS}
        return cls(
            max(each.entries for each in every),
            {kind: count for kind, count in gaps.items() if count},
            max(each.near_thin for each in every),
            max(each.dead for each in every),
            max(each.longest_run for each in every),
            max(each.near_holes for each in every),
        )

    def of_kinds(self, kinds: Iterable[str]) -> Census:
        return replace(self, gaps={kind: self.gaps[kind] for kind in kinds if kind in self.gaps})

    def count(self, *kinds: str) -> float:
        """Return the number of gaps of these kinds, or of all."""
        return sum(self.gaps.get(kind, 0) for kind in kinds or KINDS)


def _near(marks: np.ndarray, plane: Plane) -> float:
    """Return the entries in the cells of the planes that hold a mark."""
    cells = marks
    for axis in plane:
        lines = np.moveaxis(cells, axis, 0)
        some = [lines[start : start + _CELL].any(axis=0) for start in range(0, len(lines), _CELL)]
        cells = np.stack(some, axis)
    return marks.size * float(cells.mean())


def _dead(thin: np.ndarray, unusable: np.ndarray, plane: Plane) -> float:
    """Return about how many of the thin gaps are missing in every plane."""
    places = np.flatnonzero(thin)
    points = np.unravel_index(places[:: -(-len(places) // _TESTED)], thin.shape)
    courses = np.moveaxis(unusable, plane, (0, 1))[points[plane[0]], points[plane[1]]]
    return len(places) * float(courses.reshape(len(courses), -1).all(axis=1).mean())


def _longest_run(lines: np.ndarray) -> int:
    """Return the most marks in a row along the last axis."""
    rows = lines.reshape(math.prod(lines.shape[:-1]), -1)
    edges = np.flatnonzero(np.diff(np.pad(rows, ((0, 0), (1, 1))).ravel()))
    return int(np.max(edges[1::2] - edges[::2]))
