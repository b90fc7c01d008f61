"""What the gate sees at each gap: the proposals, and features of how hard it is to fill."""

from __future__ import annotations

from collections.abc import Generator, Sequence
from dataclasses import dataclass, field

import numpy as np

from tensorfill import compiled
from tensorfill.compiled import loop, reads, writes
from tensorfill.solvers.local.planes.features import surroundings
from tensorfill.solvers.local.planes.stack import FEATURE, GapRegion, PlaneStack, Proposals

BLEND = "blend"  # the blend of the round before, as a proposal and as a feature
TINY = np.float32(1e-12)  # a squared error that single precision cannot tell from 0


@dataclass(frozen=True)
class Blend:
    """At a stack's places, the blend and its expected squared error; and each step's share."""

    values: np.ndarray
    variances: np.ndarray
    shares: np.ndarray


@dataclass(frozen=True)
class FeatureTable:
    """The features at one region, as tables of (place, name).

    Attributes
    ----------
    prior
        The prior weights of the proposals that were made.
    blend, differences
        The blend by those weights, and how far each proposal lies from it.
    inputs
        Logarithms: how far each proposal stands apart from the others nearby, the features, and how
        far the proposals disagree.
    unanswered
        Where no proposal was made.
    """

    region: GapRegion
    prior: np.ndarray
    blend: np.ndarray
    differences: np.ndarray
    inputs: np.ndarray
    unanswered: np.ndarray


@dataclass(frozen=True)
class GateInput:
    """Values by name at a stack's places. Each is NaN where its expert proposed nothing.

    Attributes
    ----------
    found
        Proposals, and features. A feature's name begins with `FEATURE`, and it is positive.
    authors
        For each proposal, the number of the plan's step that made it.
    least_weights
        The prior weight that training must leave to a proposal, if any.
    """

    stack: PlaneStack
    found: Proposals = field(default_factory=dict)
    authors: dict[str, int] = field(default_factory=dict)
    least_weights: dict[str, float] = field(default_factory=dict)

    def add(self, found: Proposals, author: int) -> None:
        self.found.update(found)
        self.authors.update({name: author for name in found if not name.startswith(FEATURE)})

    def at(self, stack: PlaneStack, places: np.ndarray) -> GateInput:
        """Return the input at some of its places, which are all of another stack's."""
        return GateInput(
            stack, {name: v[places] for name, v in self.found.items()}, dict(self.authors)
        )

    def after(self, blend: Blend) -> GateInput:
        """Return the features, with the blend in place of the proposals that it was made from."""
        features = {name: values for name, values in self.found.items() if name.startswith(FEATURE)}
        return GateInput(
            self.stack, features | {BLEND: blend.values, FEATURE + BLEND: blend.variances}
        )

    def read(
        self,
        names: Sequence[str],
        features: Sequence[str],
        weights: np.ndarray,
        region: GapRegion,
        part: slice | np.ndarray,
    ) -> FeatureTable:
        values, count = self.table(names, part), len(names)
        absent = np.isnan(values)
        np.copyto(values, 0, where=absent)
        prior = ~absent * weights
        total = prior @ np.ones((count, 1), np.float32)
        prior /= total + TINY
        blend = np.einsum("ij,ij->i", prior, values)
        values -= blend[:, None]
        np.copyto(values, 0, where=absent)
        apart = local_means(region, np.square(values), 4)
        usual = np.einsum("ij,ij->i", prior, apart)[:, None] + TINY
        apart /= usual
        apart += np.float32(0.05)
        np.copyto(apart, np.nan, where=absent)
        inputs = np.hstack([apart, self.table(features, part) + TINY, usual])
        return FeatureTable(
            region, prior, blend, values, np.log(inputs, out=inputs), total[:, 0] == 0
        )

    def mean(self) -> np.ndarray:
        """Return the plain mean of the proposals, or 0 where there are none."""
        total, count = np.zeros((2, len(self.stack.places)), np.float32)
        for name in self.authors:
            made = np.isfinite(self.found[name])
            np.add(total, self.found[name], out=total, where=made)
            count += made
        return total / np.maximum(count, 1)

    def table(self, names: Sequence[str], part: slice | np.ndarray) -> np.ndarray:
        """Return some places' values as (place, name)."""
        count = len(self.stack.places[part])
        table = np.empty((len(names), count), np.float32)
        for row, name in zip(table, names, strict=True):
            row[:] = self.found[name][part] if name in self.found else np.nan
        return np.ascontiguousarray(table.T)


def first_input(stack: PlaneStack) -> Generator[float, None, GateInput]:
    """Return the features that need no expert."""
    while not compiled.ready(__name__, timeout=0.1):  # The first run compiles them.
        yield 0.0
    return GateInput(stack, (yield from surroundings(stack)))


def local_means(region: GapRegion, table: np.ndarray, cell: int) -> np.ndarray:
    """Average a region's (place, name) table over its channels, and over about `cell` pixels."""
    out = np.empty_like(table)
    _local_means(region.wanted, table, -(-cell // region.stride), out)
    return out


@loop(reads(np.bool_, 3), reads(np.float32, 2), int, writes(np.float32, 2), fastmath=True)
def _local_means(wanted: np.ndarray, table: np.ndarray, cell: int, out: np.ndarray) -> None:
    """Share each row among the four grid points around its pixel, and read their means back."""
    names, across = table.shape[1], wanted.shape[2] // cell + 2
    sums = np.zeros(((wanted.shape[1] // cell + 2) * across, names), np.float32)
    counts = np.zeros(len(sums), np.float32)
    points, shares = np.empty(len(table), np.uint32), np.empty((len(table), 4), np.float32)
    steps, place, part = (0, 1, across, across + 1), 0, np.float32(1 / cell)
    for channel, row in np.ndindex(wanted.shape[:2]):
        top, down = row // cell * across, (row % cell + np.float32(0.5)) * part
        for column in range(wanted.shape[2]):
            if wanted[channel, row, column]:
                left, past = divmod(np.uint32(column), np.uint32(cell))
                right = (past + np.float32(0.5)) * part
                points[place] = top + left
                shares[place, 0], shares[place, 1] = (1 - down) * (1 - right), (1 - down) * right
                shares[place, 2], shares[place, 3] = down * (1 - right), down * right
                place += 1
    for place in range(len(table)):
        for corner in range(4):
            near, share = np.uint64(points[place] + steps[corner]), shares[place, corner]
            counts[near] += share
            for name in range(names):
                sums[near, name] += share * table[place, name]
    for point in range(len(sums)):
        for name in range(names):
            sums[point, name] /= counts[point] + np.float32(1e-20)
    for place in range(len(table)):
        at = np.int64(points[place])
        a, b, c, d = sums[at], sums[at + 1], sums[at + across], sums[at + across + 1]
        e, f, g, h = shares[place, 0], shares[place, 1], shares[place, 2], shares[place, 3]
        for name in range(names):
            out[place, name] = e * a[name] + f * b[name] + g * c[name] + h * d[name]
