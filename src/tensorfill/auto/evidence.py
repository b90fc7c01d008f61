"""What the judge sees at each gap: the experts' proposals, and signs of how hard it is to fill."""

from __future__ import annotations

from collections.abc import Generator, Sequence
from dataclasses import dataclass, field

import numpy as np

from tensorfill import compiled
from tensorfill.compiled import loop, reads, writes
from tensorfill.solvers.local.planes.film import SIGN, Film, Proposals, Spot
from tensorfill.solvers.local.planes.signs import surroundings

BLEND = "blend"  # the verdict of the round before, as a proposal and as a sign
TINY = np.float32(1e-12)  # a squared error that single precision cannot tell from 0


@dataclass(frozen=True)
class Verdict:
    """At a film's places, the blend and its expected squared error; and each step's share of it."""

    values: np.ndarray
    variances: np.ndarray
    shares: np.ndarray


@dataclass(frozen=True)
class Reading:
    """The evidence at one spot, as tables of (place, name).

    Attributes
    ----------
    prior
        The plain weights of the proposals that were made.
    blend, differences
        The blend by those weights, and how far each proposal lies from it.
    inputs
        Logarithms: how far each proposal stands apart from the others nearby, the signs, and how
        far the proposals disagree.
    unanswered
        Where no proposal was made.
    """

    spot: Spot
    prior: np.ndarray
    blend: np.ndarray
    differences: np.ndarray
    inputs: np.ndarray
    unanswered: np.ndarray


@dataclass(frozen=True)
class Evidence:
    """Values by name at a film's places. Each is NaN where its expert had nothing to say.

    Attributes
    ----------
    found
        Proposals, and signs. A sign's name begins with `SIGN`, and its values are positive.
    authors
        For each proposal, the number of the plan's step that made it.
    """

    film: Film
    found: Proposals = field(default_factory=dict)
    authors: dict[str, int] = field(default_factory=dict)

    def add(self, found: Proposals, author: int) -> None:
        self.found.update(found)
        self.authors.update({name: author for name in found if not name.startswith(SIGN)})

    def at(self, film: Film, places: np.ndarray) -> Evidence:
        """Return the evidence at some of its places, which are all of another film's."""
        return Evidence(
            film, {name: v[places] for name, v in self.found.items()}, dict(self.authors)
        )

    def after(self, verdict: Verdict) -> Evidence:
        """Return the signs, with the verdict in place of the proposals that it was reached from."""
        signs = {name: values for name, values in self.found.items() if name.startswith(SIGN)}
        return Evidence(self.film, signs | {BLEND: verdict.values, SIGN + BLEND: verdict.variances})

    def read(
        self, names: Sequence[str], signs: Sequence[str], plain: np.ndarray, spot: Spot, part: slice
    ) -> Reading:
        values, count = self.table(names, part), len(names)
        absent = np.isnan(values)
        np.copyto(values, 0, where=absent)
        prior = ~absent * plain
        total = prior @ np.ones((count, 1), np.float32)
        prior /= total + TINY
        blend = np.einsum("ij,ij->i", prior, values)
        values -= blend[:, None]
        np.copyto(values, 0, where=absent)
        apart = local_means(spot, np.square(values), 4)
        usual = np.einsum("ij,ij->i", prior, apart)[:, None] + TINY
        apart /= usual
        apart += np.float32(0.05)
        np.copyto(apart, np.nan, where=absent)
        inputs = np.hstack([apart, self.table(signs, part) + TINY, usual])
        return Reading(spot, prior, blend, values, np.log(inputs, out=inputs), total[:, 0] == 0)

    def mean(self) -> np.ndarray:
        """Return the plain mean of the proposals, or 0 where there are none."""
        total, count = np.zeros((2, len(self.film.places)), np.float32)
        for name in self.authors:
            made = np.isfinite(self.found[name])
            np.add(total, self.found[name], out=total, where=made)
            count += made
        return total / np.maximum(count, 1)

    def table(self, names: Sequence[str], part: slice | np.ndarray) -> np.ndarray:
        """Return some places' values as (place, name)."""
        count = len(self.film.places[part])
        table = np.empty((len(names), count), np.float32)
        for row, name in zip(table, names, strict=True):
            row[:] = self.found[name][part] if name in self.found else np.nan
        return np.ascontiguousarray(table.T)


def first_evidence(film: Film) -> Generator[float, None, Evidence]:
    """Return the signs that need no expert."""
    while not compiled.ready(__name__, timeout=0.1):  # The first run compiles them.
        yield 0.0
    return Evidence(film, (yield from surroundings(film)))


def local_means(spot: Spot, table: np.ndarray, cell: int) -> np.ndarray:
    """Average a spot's (place, name) table over its channels, and over about `cell` pixels."""
    out = np.empty_like(table)
    _local_means(spot.wanted, table, cell, out)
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
