"""The validation set: measured entries that are held out like the real gaps, to score a fill on."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import cycle, islice

import numpy as np
import scipy.ndimage

from tensorfill.aliases import Region
from tensorfill.auto import holdout
from tensorfill.regions import common, volume
from tensorfill.solvers.local.planes.roles import Roles
from tensorfill.solvers.local.planes.stack import LOST, PlaneStack
from tensorfill.solvers.local.series import clouded_axis
from tensorfill.solvers.loop import Observer, run, within
from tensorfill.solvers.method import Method, Problem
from tensorfill.solvers.options import Stopping
from tensorfill.solvers.windows import around_gap, shrunk

_ENTRIES = 5_000_000  # in all windows together
_WIDEST, _DEEPEST = 352, 14  # a window's plane, and its planes unless they are small
_MOST_WINDOWS, _CLOUDED_WINDOWS = 4, 2  # each of the latter holds out many dates
_PLANES = 600_000  # pixels of lost planes, which are cheaper to fill
_MOST_PLANES = 0.25  # of the measured ones
_HIDDEN = 120_000  # pixels in all windows together, unless one gap alone has more
_REGIONS = 480_000  # pixels in the boxes of the gaps that are scored
_MANY = 400  # separate gaps that are enough, however small
_CELL = 16  # held-out entries are scored, and dealt into folds, in squares of this side
_GAP = 64  # pixels across the squares that count as one gap each
FOLDS = 24


@dataclass(frozen=True)
class ValidationSet:
    """Windows of one shape, stacked along a first axis, each with entries of its own hidden.

    Attributes
    ----------
    stack
        Of the windows. Held-out entries are missing, and those that are scored are wanted.
    truth
        Their values, at the stack's places.
    weights
        What each counts for in the mean squared error. They sum to 1.
    folds
        A number for each. Entries that are alike, because they share a gap, share it.
    disjoint
        How many of the windows, from the first, do not overlap. The others show what those hide.
    is_subset
        Whether those others have been dropped.
    """

    stack: PlaneStack
    truth: np.ndarray
    weights: np.ndarray
    folds: np.ndarray
    source: Problem
    disjoint: int
    is_subset: bool = False

    @classmethod
    def of(cls, problems: Sequence[Problem], roles: Roles, share: float = 1.0) -> ValidationSet:
        """Hide this share of the usual number of entries, in windows of some problems."""
        first, rng = problems[0], np.random.default_rng(problems[0].seed)
        windows, disjoint = _windows(problems, roles, share, rng)
        hidden = [_hide(window, roles, share, disjoint, rng) for window in windows[:disjoint]]
        windows, overlapping = windows[:disjoint], windows[disjoint:]
        for window in overlapping:
            if _suffice(np.stack(hidden), roles, share):
                break
            more = _hide(window, roles, share, disjoint, rng)
            # A short stack has few planes to hide, and the same ones again would teach nothing.
            if window.data.size < first.data.size or not any((more == h).all() for h in hidden):
                windows.append(window)
                hidden.append(more)
        wanted, data = np.stack(hidden), np.stack([window.data for window in windows])
        missing = np.stack([window.missing for window in windows]) | wanted
        positions = {a + 1: np.stack([w.positions[a] for w in windows]) for a in first.positions}
        stacked = Problem(data, missing, seed=first.seed, wanted=wanted, positions=positions)
        stack = PlaneStack(stacked, roles.renumbered(range(1, data.ndim)))
        truth = stack.gathered(data)
        data[wanted] = 0
        whole = cls(
            stack,
            truth,
            np.full(len(truth), 1 / max(len(truth), 1)),
            _folds(stack),
            replace(first, data=data[0], missing=missing[0], wanted=missing[0], floor=None),
            disjoint,
        )
        return whole._thinned(_REGIONS * share, rng)

    def _thinned(self, pixels: float, rng: np.random.Generator) -> ValidationSet:
        """Score only regions with about so many pixels in their boxes, and all lost planes."""
        regions, sizes = self.stack.regions, [part.stop - part.start for part in self.stack.parts]
        costs = np.array([r.cost * (not self.stack.lost[r.index]) for r in regions], float)
        if costs.sum() <= pixels:
            return self
        # Optimal allocation: a region with many entries is worth the time of a large box.
        odds = np.where(costs, sizes / np.sqrt(costs + 1e-9), np.inf)
        return self._sampled(np.repeat(np.arange(len(sizes)), sizes), odds, costs, pixels, rng)[0]

    @cached_property
    def windows(self) -> list[Problem]:
        return self.windows_of(self.stack)

    def windows_of(self, stack: PlaneStack) -> list[Problem]:
        """Split a stack like this set's into its windows."""
        windows = stack.given
        return [
            replace(
                self.source,
                data=windows.data[number],
                missing=windows.missing[number],
                wanted=windows.wanted[number],
                positions={axis - 1: at[number] for axis, at in windows.positions.items()},
            )
            for number in range(len(windows.data))
        ]

    def error(self, values: np.ndarray) -> float:
        """Return the root mean square error of values at the stack's places."""
        parts = 2 if self.stack.given.data.dtype.kind == "c" else 1
        return float(np.sqrt(parts * self.weights @ np.square(values - self.truth, dtype=float)))

    def squares(self, whole_planes: bool) -> np.ndarray:
        """Return for each entry the number of its plane, or of a gap-sized square within it."""
        side = max(self.stack.shape) if whole_planes else _GAP
        return _renumbered(_cells(self.stack, side, whole_series=False))

    def score(self, method: Method, options: Stopping, observer: Observer) -> float:
        """Run a method on each window, and return its error."""
        estimates = []
        for number, window in enumerate(self.windows):
            shares = number / len(self.windows), (number + 1) / len(self.windows)
            watching = within(observer, *shares, preview=False)
            estimates.append(run(method.solve(window, options), options, watching).estimate)
        return self.error(self.stack.gathered(np.stack(estimates)))

    def focused(self, values: np.ndarray, entries: float) -> tuple[ValidationSet, np.ndarray]:
        """Score only about so many entries, chiefly where these values err. Also return which.

        The weights make up for the choice, so that errors are still those of the whole set.
        """
        stack, rng = self.stack, np.random.default_rng(self.stack.given.seed)
        if len(values) <= 1.2 * entries:
            return self, np.arange(len(values))
        cells = _renumbered(_cells(stack, _CELL, whole_series=True))
        sizes = np.bincount(cells)
        squares = np.bincount(cells, self.weights * (values - self.truth) ** 2)
        odds = ((squares / (squares.sum() + 1e-300) + 0.15 * sizes / sizes.sum()) / sizes) ** 0.8
        return self._sampled(cells, odds, sizes, entries, rng)

    def _sampled(
        self,
        cells: np.ndarray,
        odds: np.ndarray,
        costs: np.ndarray,
        budget: float,
        rng: np.random.Generator,
    ) -> tuple[ValidationSet, np.ndarray]:
        """Keep cells with chances in proportion to their odds, for about this cost in all."""
        stack, odds = self.stack, odds / odds[costs > 0].max()
        for _ in range(20):
            odds = np.minimum(odds * (budget / (np.minimum(odds, 1) @ costs)), 1)
        # Systematic sampling in order of need takes the planned number, across the whole range.
        order, taken = np.argsort(odds, kind="stable"), np.zeros(len(odds), bool)
        taken[order] = np.diff(np.floor(np.cumsum(odds[order]) + rng.random()), prepend=0) > 0
        if not taken.any():
            return self, np.arange(len(cells))
        marks = stack.filled(taken[cells], np.zeros_like(stack.given.data)) != 0
        fewer = PlaneStack(replace(stack.given, wanted=marks), stack.given_roles)
        kept = np.flatnonzero(taken[cells])
        kept = kept[np.argsort(stack.places[kept])]
        kept = kept[np.searchsorted(stack.places[kept], fewer.places)]
        return self._only(fewer, kept, odds[cells[kept]]), kept

    def unrepeated(self) -> tuple[ValidationSet, np.ndarray]:
        """Keep the windows that lie apart, for experts that learn from all windows together.

        Those would learn the answers from an overlapping one. Also return which entries are kept.
        """
        windows = self.stack.given
        first = windows.cropped((slice(0, self.disjoint), *map(slice, windows.data.shape[1:])))
        if self.disjoint == len(windows.data) or not first.wanted.any():
            return self, np.arange(len(self.truth))
        stack = PlaneStack(first, self.stack.given_roles)
        kept = np.arange(len(stack.places))
        return replace(self._only(stack, kept, 1.0), is_subset=True), kept

    def _only(self, stack: PlaneStack, kept: np.ndarray, odds: np.ndarray | float) -> ValidationSet:
        weights = self.weights[kept] / odds
        weights /= weights.sum()
        return replace(
            self, stack=stack, truth=self.truth[kept], weights=weights, folds=self.folds[kept]
        )


def _hide(
    window: Problem, roles: Roles, share: float, windows: int, rng: np.random.Generator
) -> np.ndarray:
    """Imitate each kind of gap in one of so many windows."""
    if (dates := clouded_axis(window, roles)) is not None:
        return holdout.overcast(window, dates, rng)
    blocked, hidden = _blocked(window, roles), np.zeros_like(window.missing)
    channels = math.prod(hidden.shape[axis] for axis in roles.channels)
    lost = blocked.all(roles.plane, keepdims=True)
    for kind in holdout.kinds(blocked, window.wanted, roles.plane):
        most = _HIDDEN * channels * share / windows
        if (kind & lost).any():  # Too many would lie beside each other, and be harder than real.
            planes = _MOST_PLANES * max(share, 0.5) * np.count_nonzero(~blocked)
            most = min(most * _PLANES / _HIDDEN, planes)
        if not (taken := blocked | hidden).all():
            imitated = replace(window, missing=taken, wanted=kind)
            if len(roles.channels) == 1 and roles.series and not (kind & ~lost).any():
                more = hidden | _hide_by_channel(imitated, roles.channels[0], rng, most)
            else:
                more = hidden | holdout.hide(imitated, rng, most)
            hidden = hidden if (more | blocked).all() else more
    return hidden


def _hide_by_channel(
    window: Problem, axis: int, rng: np.random.Generator, most: float
) -> np.ndarray:
    """Imitate lost planes as runs along the series, in the channels that have lost them."""
    wanted = np.moveaxis(window.wanted, axis, 0)
    if (wanted == wanted[0]).all():
        return holdout.hide(window, rng, most)
    hidden, groups = np.zeros_like(window.missing), dict[bytes, list[int]]()
    for channel in np.flatnonzero(wanted.reshape(len(wanted), -1).any(axis=1)).tolist():
        groups.setdefault(np.packbits(wanted[channel]).tobytes(), []).append(channel)
    for channels in groups.values():
        box = (*[slice(None)] * axis, slice(channels[0], channels[0] + 1))
        found = holdout.hide(window.cropped(box), rng, most / len(wanted))
        np.moveaxis(hidden, axis, 0)[channels] = np.moveaxis(found, axis, 0)
    return hidden & ~window.missing


def _suffice(hidden: np.ndarray, roles: Roles, share: float) -> bool:
    """Tell whether the windows hold out enough: many gaps, or many pixels."""
    pixels = np.count_nonzero(hidden) / math.prod(hidden.shape[a + 1] for a in roles.channels)
    of_planes = hidden.all(tuple(axis + 1 for axis in roles.plane)).any()
    enough = 0.6 * share * (_PLANES if of_planes else _HIDDEN)
    return bool(pixels > enough) or _separate(hidden) > _MANY


def _blocked(problem: Problem, roles: Roles) -> np.ndarray:
    """Return the missing entries, and the few measured ones of planes that are all but lost."""
    missing, within = problem.missing, (*roles.plane, *roles.channels)
    if 2 * np.count_nonzero(missing) < missing.size:
        return missing
    counts = np.count_nonzero(~missing, within, keepdims=True)
    lost = (counts < LOST * missing.size / counts.size) & (4 * counts < counts.max())
    return missing | lost


def _windows(
    problems: Sequence[Problem], roles: Roles, share: float, rng: np.random.Generator
) -> tuple[list[Problem], int]:
    """Return windows around each kind of gap, and how many of the first do not overlap."""
    whole = tuple(map(int, np.min([problem.data.shape for problem in problems], axis=0)))
    entries, shape = _ENTRIES * max(share, 0.5), whole
    large = math.prod(whole) * min(len(problems), 2) > entries
    dates = clouded_axis(problems[0], roles)
    if large and dates is not None:
        shape = shrunk(whole, (dates, *roles.channels), int(entries / 2))  # A cycle needs them all.
    elif large:
        shape = tuple(min(n, _WIDEST) if axis in roles.plane else n for axis, n in enumerate(whole))
        if min(shape[a] for a in roles.plane) == _WIDEST or math.prod(shape) > 4 * entries:
            # Between thick slices, it is the measured planes that count.
            deepest = _DEEPEST * round(1 / np.mean(~PlaneStack(problems[0], roles).lost).clip(0.1))
            shape = tuple(min(n, deepest) if a in roles.series else n for a, n in enumerate(shape))
        shape = shrunk(shape, roles.plane, int(entries / 2))
    sources = [
        (problem, kind)
        for problem in problems
        for kind in holdout.kinds(_blocked(problem, roles), problem.wanted, roles.plane)
    ]
    sources.sort(key=lambda source: -np.count_nonzero(source[1]))
    most = int(np.clip(entries // math.prod(shape), 1, _MOST_WINDOWS))
    most = most if dates is None else min(most, _CLOUDED_WINDOWS)
    apart, others = list[tuple[Problem, Region]](), list[tuple[Problem, Region]]()
    for problem, kind in islice(cycle(sources), 2 * _MOST_WINDOWS):
        box = around_gap(replace(problem, wanted=kind), shape, rng)
        overlaps = any(each is problem and volume(common(box, taken)) for each, taken in apart)
        (others if overlaps else apart).append((problem, box))
        if len(apart) == most:
            break
    return [problem.cropped(box) for problem, box in (apart + others)[:most]], len(apart)


def _separate(marks: np.ndarray) -> int:
    """Return the effective number of gaps, in which a few large ones outweigh many small ones."""
    sizes = np.concatenate([np.bincount(scipy.ndimage.label(each)[0][each]) for each in marks])
    return int(sizes.sum() ** 2 // max(sizes @ sizes, 1))


def _cells(stack: PlaneStack, side: int, whole_series: bool) -> np.ndarray:
    """Number the squares of each window's planes, and return that of each of the stack's places."""
    counted = [0] if whole_series else slice(None)
    cells = np.empty(len(stack.places), np.intp)
    down, across = (-(-length // side) for length in stack.shape)
    for region, part in zip(stack.regions, stack.parts, strict=True):
        plane = np.ravel_multi_index(
            np.array(region.index)[counted], np.array(stack.counts)[counted]
        )
        rows, columns = (np.arange(edge.start, edge.stop) // side for edge in region.box)
        numbers = (plane * down + rows[:, None]) * across + columns
        cells[part] = np.broadcast_to(numbers, region.wanted.shape)[region.wanted]
    return cells


def _renumbered(labels: np.ndarray) -> np.ndarray:
    return (np.cumsum(np.bincount(labels) > 0) - 1)[labels]


def _folds(stack: PlaneStack) -> np.ndarray:
    """Deal the entries into folds by whole gaps, and by whole planes where many are lost."""
    whole = [stack.is_whole(region) for region in stack.regions]
    lost = np.repeat(whole, [p.stop - p.start for p in stack.parts])
    side = int(np.clip(min(stack.shape) // 4, 4, 64))
    groups = _cells(stack, side, whole_series=True)
    if sum(whole) >= 6:
        groups = np.where(
            lost, groups.max() + 1 + _cells(stack, max(stack.shape), whole_series=False), groups
        )
    return _renumbered(groups) % FOLDS
