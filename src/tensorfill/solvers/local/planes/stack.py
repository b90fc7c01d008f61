"""An array as image planes, and its gaps as regions: boxes within a plane, filled one by one."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterator
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import TypeVar

import numpy as np
import scipy.ndimage

from tensorfill.aliases import Region
from tensorfill.regions import corner, inside, moved, padded, shape_of
from tensorfill.solvers.local.boxes import dilated
from tensorfill.solvers.local.neighbours import as_real
from tensorfill.solvers.local.planes.roles import Roles
from tensorfill.solvers.method import Problem
from tensorfill.threads import parallel_map

Index = tuple[int, ...]
# Proposals at a region's pixels by name, each (channel, height, width) and NaN where it has none.
Proposals = dict[str, np.ndarray]
Output = TypeVar("Output")

# Begins the name of a feature: no value for a gap, but a measure of how good the proposals are.
# Plans store these names.
FEATURE = "sign: "
JUMP = FEATURE + "jump"  # the squared error that a sudden change of brightness may cause
SPAN = FEATURE + "span"  # of a lost plane: the product of its distances from measured ones
MARGIN = 10  # pixels around the gaps of a region
_CELL = 8  # gaps in cells of this side that touch, or nearly, share a region
_MANY = 24  # more regions than this cost more to handle than the pixels between them
_LONGEST = 300  # side of a region that can be cut without leaving a seam
_TURN = 600_000  # pixels of regions, between two chances to cancel
_OVERHEAD = 2000  # handling a region takes as long as this many of its pixels
LOST = 0.02  # a plane with less than this share measured tells nothing about its motion


@dataclass(frozen=True)
class GapRegion:
    """Gaps of one plane, in a box with a margin.

    `wanted` is (channel, height, width). Its pixels lie `stride` apart.
    """

    index: Index
    box: Region
    wanted: np.ndarray
    stride: int = 1

    @property
    def corner(self) -> tuple[int, int]:
        return self.box[0].start, self.box[1].start

    @property
    def shape(self) -> tuple[int, ...]:
        return self.wanted.shape[1:]

    @property
    def cost(self) -> int:
        """The time that it takes, in pixels."""
        return self.wanted[0].size + _OVERHEAD


class PlaneStack:
    """A problem, seen plane by plane. Axes without a role count independent windows.

    Attributes
    ----------
    given, given_roles
        The problem and its roles.
    problem, roles
        The same in real numbers: the two parts of complex ones are one more axis of channels.
    """

    def __init__(self, problem: Problem, roles: Roles) -> None:
        self.given, self.given_roles = problem, roles
        if problem.data.dtype.kind == "c":
            roles = replace(roles, channels=(*roles.channels, problem.data.ndim))
            missing, wanted = (np.stack([m, m], -1) for m in (problem.missing, problem.wanted))
            problem = Problem(
                as_real(problem.data), missing, wanted=wanted, positions=problem.positions
            )
        self.problem, self.roles = problem, roles
        within = (*roles.channels, *roles.plane)
        self._counting = [axis for axis in range(problem.data.ndim) if axis not in within]
        self._order = (*self._counting, *within)
        self.counts = tuple(problem.data.shape[axis] for axis in self._counting)
        self.shape = tuple(problem.data.shape[axis] for axis in roles.plane)
        self.whole = tuple(slice(0, side) for side in self.shape)

    def plane(self, array: np.ndarray, index: Index) -> np.ndarray:
        """View one plane of an array like the problem's, with its axes of channels first."""
        return array.transpose(self._order)[index]

    def view(self, array: np.ndarray, index: Index, box: Region) -> np.ndarray:
        """Return a box of one plane of an array like the problem's, as (channel, height, width)."""
        return self.plane(array, index)[..., box[0], box[1]].reshape(-1, *shape_of(box))

    def image(self, index: Index, box: Region) -> np.ndarray:
        """Return a copy of a box of the data, in which the missing pixels are NaN."""
        image = np.array(self.view(self.problem.data, index, box), np.float32, order="C")
        np.copyto(image, np.nan, where=self.view(self.problem.missing, index, box))
        return image

    def beyond(self, index: Index, axis: int, side: int) -> Iterator[tuple[float, Index]]:
        """Yield the planes ever further along an axis, with their distance. Skip lost ones."""
        position = self._counting.index(axis)
        places = self.problem.positions.get(axis, np.arange(self.counts[position]))
        places = places[index[0]] if places.ndim > 1 else places
        for at in range(index[position] + side, self.counts[position] if side > 0 else -1, side):
            other = (*index[:position], at, *index[position + 1 :])
            if not self.lost[other]:
                yield abs(places[at] - places[index[position]]).item(), other

    @cached_property
    def lost(self) -> np.ndarray:
        """For each plane, whether next to nothing of it was measured."""
        return np.asarray(self.measured.mean(axis=-1) < LOST)

    @cached_property
    def measured(self) -> np.ndarray:
        """For each plane, the share of each channel that was measured."""
        missing, shares = self.problem.missing, []
        for index in np.ndindex(self.counts):
            planes = self.view(missing, index, self.whole)
            shares.append([1 - np.count_nonzero(plane) / plane.size for plane in planes])
        return np.reshape(shares, (*self.counts, -1))

    def is_whole(self, region: GapRegion) -> bool:
        """Tell whether a region's gaps are a lost plane, or a channel that is lost from it."""
        lost = self.measured[region.index] < LOST
        return bool(self.lost[region.index] or region.wanted[lost].any())

    def seen_in(self, channels: np.ndarray) -> PlaneStack:
        """Return the stack in which a plane counts as lost if these channels of it are."""
        other = copy(self)
        other.lost = np.asarray(self.measured[..., channels].mean(axis=-1) < LOST)
        return other

    @cached_property
    def regions(self) -> list[GapRegion]:
        """Every wanted entry lies in exactly one of these."""
        regions, previous, boxes = [], None, []
        for index in np.ndindex(self.counts):
            wanted = np.ascontiguousarray(self.view(self.problem.wanted, index, self.whole))
            if not wanted.any():
                continue
            if previous is None or not np.array_equal(wanted, previous):
                previous, boxes = wanted, list(_boxes(wanted, bool(self.lost[index])))
            regions += [GapRegion(index, box, own) for box, own in boxes]
        return regions

    @cached_property
    def parts(self) -> list[slice]:
        """Where each region's entries lie among `places`."""
        ends = np.cumsum([0, *(np.count_nonzero(region.wanted) for region in self.regions)])
        return [slice(int(start), int(stop)) for start, stop in pairwise(ends)]

    @cached_property
    def places(self) -> np.ndarray:
        """The flat indices of the wanted entries, region after region."""
        shape = self.problem.data.shape
        steps = np.array([math.prod(shape[axis + 1 :]) for axis in range(len(shape))])
        channels = np.zeros(1, np.intp)
        for axis in self.roles.channels:
            channels = np.add.outer(channels, np.arange(shape[axis]) * steps[axis]).ravel()
        places = np.empty(self.parts[-1].stop if self.parts else 0, np.intp)
        for region, part in zip(self.regions, self.parts, strict=True):
            rows, columns = (
                np.arange(side.start, side.stop) * steps[axis]
                for side, axis in zip(region.box, self.roles.plane, strict=True)
            )
            first = channels + int(np.dot(region.index, steps[self._counting]))
            places[part] = (first[:, None, None] + rows[:, None] + columns)[region.wanted]
        return places

    def gathered(self, estimate: np.ndarray) -> np.ndarray:
        """Return an estimate's values at `places`."""
        return as_real(np.ascontiguousarray(estimate)).reshape(-1)[self.places]

    def filled(self, values: np.ndarray, around: np.ndarray | None = None) -> np.ndarray:
        """Return a copy of the data, or of another estimate, with these values at `places`."""
        estimate = (self.given.data if around is None else around).copy()
        as_real(estimate).reshape(-1)[self.places] = values
        return estimate

    def collect(
        self, propose: Callable[[GapRegion], Proposals]
    ) -> Generator[float, None, Proposals]:
        """Gather what is proposed for each region, as values at `places`. Yields the share done."""
        found: Proposals = {}
        count = len(self.places)

        def work(region: GapRegion, part: slice) -> None:
            for name, image in propose(region).items():
                if name not in found:
                    found.setdefault(name, np.full(count, np.nan, np.float32))
                found[name][part] = np.broadcast_to(image, region.wanted.shape)[region.wanted]

        yield from self.each_region(work)
        return dict(sorted(found.items()))

    def each_region(
        self, work: Callable[[GapRegion, slice], Output]
    ) -> Generator[float, None, list[Output]]:
        """Work on the regions and their parts of `places` side by side, yielding the share done."""
        sizes = np.cumsum([region.cost for region in self.regions])
        results: list[Output] = []
        while (done := len(results)) < len(sizes):
            begun = sizes[done - 1] if done else 0
            yield float(begun / sizes[-1])
            turn = range(done, min(int(np.searchsorted(sizes, begun + _TURN)) + 2, len(sizes)))
            if not done and math.prod(self.shape) > _TURN:
                turn = turn[:1]  # The others would wait for its flows, which can use all cores.
            results += parallel_map(lambda n: work(self.regions[n], self.parts[n]), turn)
        return results


def _boxes(wanted: np.ndarray, lost: bool) -> Iterator[tuple[Region, np.ndarray]]:
    """Yield boxes around the groups of a plane's gaps, each with the gaps that are its own."""
    marks = np.asarray(wanted.any(axis=0))
    cells = np.logical_or.reduceat(marks, np.arange(0, len(marks), _CELL), axis=0)
    cells = np.logical_or.reduceat(cells, np.arange(0, marks.shape[1], _CELL), axis=1)
    groups, count = scipy.ndimage.label(dilated(cells, 1))
    groups *= cells
    if count > _MANY and count > marks.size / 128**2:
        groups = cells.astype(int)
    for number, found in enumerate(scipy.ndimage.find_objects(groups), 1):
        outer = tuple(slice(side.start * _CELL, side.stop * _CELL) for side in found)
        own = (groups[found] == number).repeat(_CELL, 0).repeat(_CELL, 1)
        own = marks[outer] & own[: len(marks[outer]), : marks[outer].shape[1]]
        for piece in _pieces(own, lost):
            tight = moved(piece, corner(outer))
            box = padded(tight, MARGIN, marks.shape)
            kept = np.zeros(shape_of(box), bool)
            kept[inside(tight, box)] = own[piece]
            yield box, wanted[:, box[0], box[1]] & kept


def _pieces(marks: np.ndarray, lost: bool) -> Iterator[Region]:
    """Yield tight boxes around the marks: one, unless they are long and can be cut."""
    counts = [-(-side // _LONGEST) for side in marks.shape]
    # The two halves of a wide hole would each be filled from their own side.
    if max(counts) > 1 and not lost and not dilated(~marks, MARGIN).all():
        counts = [1, 1]
    rows, columns = (
        np.linspace(0, side, n + 1).astype(int) for side, n in zip(marks.shape, counts, strict=True)
    )
    for i, j in np.ndindex(*counts):
        piece = marks[rows[i] : rows[i + 1], columns[j] : columns[j + 1]]
        down, across = (np.flatnonzero(piece.any(axis=axis)) for axis in (1, 0))
        if len(down):
            down, across = down + rows[i], across + columns[j]
            yield slice(int(down[0]), int(down[-1]) + 1), slice(int(across[0]), int(across[-1]) + 1)
