"""Train the networks on the held-out slices, and weigh them by two-fold cross-validation."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from tensorfill.labels.features import SHAPE_COLUMNS, Features, blurred, log_odds, narrow_band
from tensorfill.labels.network import Network
from tensorfill.labels.validation import HeldOut

WEIGHTS = (0.0, 0.25, 0.5, 0.75, 1.0)
_FEWEST_ROWS = 200
_SLICES_TO_SPLIT = 8  # fewer held-out slices are each split between the folds


class Examples(NamedTuple):
    rows: np.ndarray
    odds: np.ndarray
    truth: np.ndarray
    augmented: np.ndarray  # these are trained on, but are no measure of the error
    slices: np.ndarray  # the index of the held-out slice
    square: np.ndarray  # the colour of the voxel's square on a chessboard


class Correction(NamedTuple):
    """The output of a network on all features, less that of one on the shapes' features alone.

    The second learns the faults of a morph across a wide held-out gap, which real gaps do not have.
    """

    full: Network
    shape_only: Network
    share: float = 1.0  # of `shape_only`: the more the image explains, the less of it `full` holds

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        return self.full(rows) - self.share * self.shape_only(rows[:, :SHAPE_COLUMNS])


def examples_from(
    features: Features,
    sample: HeldOut,
    temperature: float,
    keep: float,
    augmented: bool,
    random: np.random.Generator,
) -> Examples:
    shape, stack = features.shape, features.stack
    sdf = features.propagated.blended(features.weight).sdf[0]
    spread, truth = shape.spread[0] * np.float32(temperature), sample.truth_in(shape.box)
    if sample.truth and truth.any():
        # A real gap is narrower, so its first estimate is better. Make this one as good, by
        # removing a share of its broad error. The fine detail of the truth stays hidden.
        ratio = np.float32(min(sample.error_ratio, 1) ** random.uniform(0.3, 1.3))
        error = sample.truth.sdf_in(shape.box, np.zeros((1, 3)))[0] - sdf
        sdf, spread = sdf + (1 - ratio) * blurred(error, 2.5, stack), spread * ratio
    if augmented:
        spread = np.full_like(spread, np.exp(random.uniform(-2.5, 0)))
        waves = blurred(random.standard_normal(sdf.shape), 5.0, stack)
        sdf = sdf + np.float32(random.uniform(0.5, 2)) * waves / (waves.std() + 1e-9)
    chosen = narrow_band(sdf, spread) & sample.leads(shape) & (random.random(sdf.shape) < keep)
    square = ((np.argwhere(chosen) + shape.box.start) // 24).sum(axis=1) % 2 == 0
    flags, index = (np.full(len(square), value) for value in (augmented, sample.index))
    rows = features.rows(0, sdf, spread, chosen, augmented)
    return Examples(rows, log_odds(sdf, spread)[chosen], truth[chosen], flags, index, square)


def best_weight(wrong: np.ndarray) -> tuple[float, float]:
    """Return the weight with the fewest errors and the share of errors left, if significant."""
    best = int(np.argmin(wrong))
    if wrong[best] >= 0.97 * wrong[0] - np.sqrt(wrong[0]):
        return 0.0, 1.0
    return WEIGHTS[best], float(wrong[best] / wrong[0])


def train(
    examples: Examples, random: np.random.Generator, advance: Callable[[float], None]
) -> tuple[tuple[Correction, ...], float, float]:
    """Return a network for each fold, their weight, and the share of the errors that they leave."""
    rows, odds, truth, augmented, index, square = examples
    slices, order = np.unique(index, return_inverse=True)
    first = order % 2 == 0 if len(slices) >= _SLICES_TO_SPLIT else square
    if min(np.count_nonzero(first), np.count_nonzero(~first)) < _FEWEST_ROWS:
        return (), 0.0, 1.0
    networks, corrections, base = [], np.empty_like(odds), odds.copy()
    for number, fold in enumerate((first, ~first)):
        tell = partial(lambda done, past: advance((past + done) / 2), past=number)
        own, rest = rows[fold], (odds[fold], truth[fold], random)
        shape_only = Network.train(own[:, :SHAPE_COLUMNS].copy(), *rest, lambda _: None, steps=200)
        networks.append(Correction(Network.train(own, *rest, tell), shape_only))
        base[~fold] += shape_only(rows[~fold, :SHAPE_COLUMNS])
        corrections[~fold] = networks[-1](rows[~fold])
    wrong = np.array([(base + weight * corrections > 0) != truth for weight in WEIGHTS])
    weight, _ = best_weight(wrong.sum(axis=1))
    natural = wrong[:, ~augmented].sum(axis=1) + 1
    ratio = min(float(natural[WEIGHTS.index(weight)] / natural[0]), 1.0)
    return tuple(network._replace(share=ratio**2) for network in networks), weight, ratio
