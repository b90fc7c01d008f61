"""Track one label from drawn slice to drawn slice, and cut the work into spans."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from tensorfill.labels.boxes import Box
from tensorfill.labels.outlines import Components, Outline
from tensorfill.labels.run_lengths import RunLengths
from tensorfill.labels.stack import Stack

Gap = tuple[int | None, int | None]  # the known slices on either side; None past the last one


@dataclass(frozen=True)
class Side:
    """What a span knows on one side of its gap."""

    index: int
    outline: Outline | None  # None if the object does not reach this slice
    outer_index: int | None = None  # the next known slice, away from the gap
    outer: Outline | None = None


@dataclass(frozen=True)
class Span:
    """One object, or several that merge or branch, across one gap. `near` has an outline."""

    label: int
    stack: Stack
    near: Side
    far: Side | None  # None where the gap runs to the end of the stack

    @cached_property
    def outlines(self) -> list[Outline]:
        return [side.outline for side in (self.near, self.far) if side and side.outline]

    @cached_property
    def box(self) -> Box:
        return with_room(Box.around(outline.box for outline in self.outlines), self.stack)

    def variance(self, slices: np.ndarray) -> np.ndarray:
        """Return the variance at each slice of a Brownian bridge between the known ones."""
        gone = np.abs(slices - self.near.index)
        if self.far is None:
            return gone.astype(float)
        return gone * (1 - gone / abs(self.far.index - self.near.index))


@dataclass(frozen=True)
class Track:
    """A label in one stack, and the slices on which it is known: drawn there, or absent."""

    label: int
    stack: Stack
    runs: RunLengths
    known: np.ndarray
    lost: np.ndarray | None = None  # flags the slices to fill; by default, all between known ones
    uncertainty_only: bool = False  # the label may be on these slices, but is not put there

    @cached_property
    def box(self) -> Box:
        """The box within a slice that holds the label on all of them."""
        stop = self.runs.first.max(axis=0) + 1
        stop[-1] = (self.runs.first[:, -1] + self.runs.length).max()
        start = tuple(self.runs.first.min(axis=0).tolist())
        return Box.spanning(
            self.stack.project(start, 0), self.stack.project(tuple(stop.tolist()), 1)
        )

    @cached_property
    def drawn(self) -> np.ndarray:
        """Flag the known slices that hold the label."""
        return self.runs.areas(self.stack.axis or 0, self.stack.length)[self.known] > 0

    @cached_property
    def gaps(self) -> list[tuple[Gap, range]]:
        """The gaps that the label borders on, and the slices in each."""
        held = set(self.known[self.drawn].tolist())
        known: list[int | None] = self.known.tolist()
        found = [
            ((a, b), range(0 if a is None else a + 1, self.stack.length if b is None else b))
            for a, b in pairwise(known if self.lost is None else [None, *known, None])
            if a in held or b in held
        ]
        return [
            (gap, slices)
            for gap, slices in found
            if slices and (self.lost is None or self.lost[slices.start])
        ]


class Tracker:
    """Makes a track's spans. It keeps the outlines, as each serves up to four gaps."""

    def __init__(self, track: Track) -> None:
        self._track = track
        self._components: dict[int, Components] = {}

    def components(self, index: int) -> Components:
        if index not in self._components:
            stack, runs = self._track.stack, self._track.runs
            self._components[index] = Components(stack, index, runs.on_slice(stack, index))
        return self._components[index]

    def forget_before(self, index: int | None) -> None:
        """Free the outlines of the slices that a walk along the track has left behind."""
        self._components = {
            k: components for k, components in self._components.items() if k >= (index or 0)
        }

    def spans(self, gap: Gap) -> Iterator[Span]:
        """Yield a span for each group of components that belong together across a gap."""
        track, (low, high) = self._track, gap
        if low is None or high is None:
            last, away = (low, -1) if high is None else (high, 1)
            assert last is not None
            side = self._sides(last, away)
            for number in range(len(self.components(last).outlines)):
                yield Span(track.label, track.stack, side((number,)), None)
            return
        # A slope taken over a much shorter distance than the gap would be mostly noise.
        apart = max((high - low) // 3, 1)
        below, above = self._sides(low, -apart), self._sides(high, apart)
        for lower, upper in _groups(self.components(low), self.components(high)):
            near, far = below(lower), above(upper)
            yield Span(track.label, track.stack, *((near, far) if lower else (far, near)))

    def _sides(self, index: int, away: int) -> Callable[[tuple[int, ...]], Side]:
        """Return what makes a side from some of a slice's components, and their matches."""
        known = self._track.known
        beyond = known[(known - index) * away >= away * away]
        outer = int(beyond[0 if away > 0 else -1]) if len(beyond) else None
        onward: dict[int, list[int]] = {}
        if outer is not None:
            for mine, theirs in self.components(index).links(self.components(outer)):
                onward.setdefault(mine, []).append(theirs)

        def side(numbers: tuple[int, ...]) -> Side:
            further = sorted({other for number in numbers for other in onward.get(number, ())})
            beyond = None if outer is None else self._joined(outer, tuple(further))
            return Side(index, self._joined(index, numbers), outer, beyond)

        return side

    def _joined(self, index: int, numbers: tuple[int, ...]) -> Outline | None:
        outlines = self.components(index).outlines
        return Outline.joined([outlines[number] for number in numbers]) if numbers else None


def with_room(box: Box, stack: Stack) -> Box:
    """Leave room for an object to bulge or stray between its outlines."""
    return box.widened(5 + max(box.shape) // 10, stack.slice_shape)


def _groups(lower: Components, upper: Components) -> list[tuple[tuple[int, ...], tuple[int, ...]]]:
    """Gather the components of two slices that are linked, directly or through others."""
    count = len(lower.outlines)
    sets = DisjointSet(range(count + len(upper.outlines)))
    for mine, theirs in lower.links(upper):
        sets.merge(mine, count + theirs)
    groups = sorted(sorted(group) for group in sets.subsets())
    return [
        (tuple(n for n in group if n < count), tuple(n - count for n in group if n >= count))
        for group in groups
    ]
