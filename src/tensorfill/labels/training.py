"""Train the networks that read the image, and test how far they can be trusted."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from tensorfill.labels.examples import SHAPE_COLUMNS, Examples
from tensorfill.labels.network import Network

SHARES = (0.0, 0.25, 0.5, 0.75, 1.0)
_FEWEST_ROWS = 200
_SLICES_TO_SPLIT = 8  # fewer hidden slices are each split between training and testing


class Correction(NamedTuple):
    """What a network that sees the image says, less what one says that sees only the shapes.

    The second learns the faults of a morph across a lesson's wide gap, which real gaps do not have.
    """

    seeing: Network
    blind: Network
    share: float = 1.0  # of the blind one: the more the image tells, the less of it the other holds

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        return self.seeing(rows) - self.share * self.blind(rows[:, :SHAPE_COLUMNS])


def best_share(wrong: np.ndarray) -> tuple[float, float]:
    """Return the share with the fewest errors and the errors left, unless that is luck."""
    best = int(np.argmin(wrong))
    if wrong[best] >= 0.97 * wrong[0] - np.sqrt(wrong[0]):
        return 0.0, 1.0
    return SHARES[best], float(wrong[best] / wrong[0])


def train(
    examples: Examples, random: np.random.Generator, advance: Callable[[float], None]
) -> tuple[tuple[Correction, ...], float, float]:
    """Train on each half of the examples and test on the other. Also returns the trust and gain."""
    rows, odds, truth, fair, index, square = examples
    slices, order = np.unique(index, return_inverse=True)
    first = order % 2 == 0 if len(slices) >= _SLICES_TO_SPLIT else square
    if min(np.count_nonzero(first), np.count_nonzero(~first)) < _FEWEST_ROWS:
        return (), 0.0, 1.0
    networks, corrections, base = [], np.empty_like(odds), odds.copy()
    for number, half in enumerate((first, ~first)):
        tell = partial(lambda done, past: advance((past + done) / 2), past=number)
        own, rest = rows[half], (odds[half], truth[half], random)
        blind = Network.train(own[:, :SHAPE_COLUMNS].copy(), *rest, lambda done: None, steps=200)
        networks.append(Correction(Network.train(own, *rest, tell), blind))
        base[~half] += blind(rows[~half, :SHAPE_COLUMNS])
        corrections[~half] = networks[-1](rows[~half])
    wrong = np.array([(base + share * corrections > 0) != truth for share in SHARES])
    trust, _ = best_share(wrong.sum(axis=1))
    fairly = wrong[:, fair].sum(axis=1) + 1
    gain = min(float(fairly[SHARES.index(trust)] / fairly[0]), 1.0)
    return tuple(network._replace(share=gain**2) for network in networks), trust, gain
