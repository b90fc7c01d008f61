"""A small network that turns features into weights, and how it learns."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

_HIDDEN = 12
_COPIES = 3
_BATCH = 512
_RATE, _DECAY = 0.025, 0.01
_CHECK, _PATIENCE = 15, 4  # steps between checks on unseen samples, and checks that may not gain


@dataclass(frozen=True)
class Network:
    """Scores are ``[x, relu(x @ first)] @ second``, where x is the standardised input and a 1.

    `usual` holds each input's mean and deviation over the samples. A network that has just been
    trained has the mean scores of its `copies`, each of which has not seen some of the folds.
    """

    usual: np.ndarray
    first: np.ndarray
    second: np.ndarray
    copies: tuple[Network, ...] = ()

    @classmethod
    def idle(cls, inputs: int, outputs: int) -> Network:
        """Return one that leaves the prior weights as they are."""
        first, second = (np.zeros((inputs + 1, count), np.float32) for count in (0, outputs))
        return cls(np.ones((2, inputs), np.float32), first, second)

    def standard(self, inputs: np.ndarray) -> np.ndarray:
        """What is unknown counts as average, and nothing as more extreme than the samples were."""
        scaled = np.ones((len(inputs), inputs.shape[1] + 1), np.float32)
        scaled[:, :-1] = (inputs - self.usual[0]) / self.usual[1]
        np.copyto(scaled, 0, where=np.isnan(scaled))
        return np.clip(scaled, -4, 4, out=scaled)

    def weights(
        self, inputs: np.ndarray, prior: np.ndarray, folds: np.ndarray | None = None
    ) -> np.ndarray:
        """Return weights that sum to 1: the prior's, each times e to its score.

        Samples that it was trained on come with their `folds`, and get out-of-fold weights.
        """
        if not self.second.any():
            return prior
        if folds is not None and self.copies:
            weights = np.empty_like(prior)
            for number, copy in enumerate(self.copies):
                unseen = folds % len(self.copies) == number
                weights[unseen] = copy.weights(inputs[unseen], prior[unseen])
            return weights
        return _forward(self.first, self.second, self.standard(inputs), prior)[1]


def _forward(
    first: np.ndarray, second: np.ndarray, standard: np.ndarray, prior: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the hidden layer and the weights. All arrays may have a first axis of copies."""
    hidden, count = standard @ first, standard.shape[-1]
    np.maximum(hidden, 0, out=hidden)
    scores = standard @ second[..., :count, :]
    scores += hidden @ second[..., count:, :]
    weights = np.exp(np.clip(scores, -12, 12, out=scores), out=scores)
    weights *= prior
    weights /= weights @ np.ones((weights.shape[-1], 1), np.float32) + np.float32(1e-30)
    return hidden, weights


def gradients(
    first: np.ndarray,
    second: np.ndarray,
    standard: np.ndarray,
    prior: np.ndarray,
    errors: np.ndarray,
    importance: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the slopes of ``½ Σ importance · (weights · errors)²`` in both matrices."""
    hidden, weights = _forward(first, second, standard, prior)
    error = np.einsum("...j,...j->...", weights, errors)[..., None]
    slopes = weights * (errors - error) * (error * importance[..., None])
    back = (slopes @ second[..., standard.shape[-1] :, :].mT) * (hidden > 0)
    return standard.mT @ back, np.concatenate([standard.mT @ slopes, hidden.mT @ slopes], axis=-2)


def train(
    inputs: np.ndarray,
    prior: np.ndarray,
    errors: np.ndarray,
    importance: np.ndarray,
    folds: np.ndarray,
    steps: int,
    rng: np.random.Generator,
) -> Generator[float, None, tuple[Network, np.ndarray]]:
    """Lower the blend's squared error, from the prior's, for as long as unseen samples gain too.

    It is cross-validation: each of several copies is blind to some folds. Returns their mean, and
    the weights that each sample gets from the copy that has not seen it. If learning does not help,
    those are the prior's.
    """
    if errors.shape[1] < 2 or not steps:
        return Network.idle(inputs.shape[1], errors.shape[1]), prior
    start = _untrained(inputs, errors.shape[1])
    standard, best = start.standard(inputs), (start, prior)
    unseen = [np.flatnonzero(folds % _COPIES == copy) for copy in range(_COPIES)]
    seen = [np.flatnonzero(folds % _COPIES != copy) for copy in range(_COPIES)]
    if not all(map(len, seen)):
        return best

    def loss(weights: np.ndarray) -> float:
        return float(importance @ np.einsum("ij,ij->i", weights, errors) ** 2)

    errors = errors / np.float32(np.sqrt(loss(prior) / importance.sum()) + 1e-12)
    least, stalled = loss(prior), 0
    first = rng.normal(0, len(start.first) ** -0.5, (_COPIES, *start.first.shape))
    first, second = first.astype(np.float32), np.stack([start.second] * _COPIES)
    moments = [np.zeros((2, *matrix.shape), np.float32) for matrix in (first, second)]
    for step in range(1, steps + 1):
        rows = np.stack([own[rng.integers(len(own), size=_BATCH)] for own in seen])
        batch = (a.take(rows, axis=0) for a in (standard, prior, errors, importance))
        slopes = gradients(first, second, *batch)
        rate = _RATE * min(step / 5, 1) * (1 - 0.8 * step / steps)
        for matrix, slope, moment in zip((first, second), slopes, moments, strict=True):
            matrix -= rate * _adam_step(slope, moment, step)
        second *= 1 - _DECAY
        if step % _CHECK:
            continue
        yield step / steps
        weights, stalled = np.empty_like(prior), stalled + 1
        for copy, own in enumerate(unseen):
            weights[own] = _forward(first[copy], second[copy], standard[own], prior[own])[1]
        if (now := loss(weights)) < least:
            least, stalled = now, 0
            best = _ensemble(start.usual, first.copy(), second.copy()), weights
        if stalled >= _PATIENCE:
            break
    return best


def _ensemble(usual: np.ndarray, first: np.ndarray, second: np.ndarray) -> Network:
    """Join the copies' hidden layers, which gives the mean of their scores."""
    direct, hidden = np.split(second, [first.shape[1]], axis=1)
    joined = np.vstack([direct.sum(axis=0), *hidden]) / np.float32(len(first))
    copies = tuple(map(partial(Network, usual), first, second))
    return Network(usual, np.hstack(list(first)), joined, copies)


def discounted(
    network: Network,
    weights: np.ndarray,
    prior: np.ndarray,
    errors: np.ndarray,
    importance: np.ndarray,
    folds: np.ndarray,
) -> tuple[Network, np.ndarray]:
    """Draw a network back to the prior, as far as its gain is that of only one or two folds."""
    before, after = (np.einsum("ij,ij->i", each, errors) ** 2 for each in (prior, weights))
    gains = np.bincount(folds, importance * (before - after))
    agreement = gains.sum() / (np.linalg.norm(gains) + 1e-30)  # √n if n folds gain alike
    trust = np.float32(np.clip((agreement - 1) / 1.5, 0, 1))
    copies = tuple(replace(copy, second=trust * copy.second) for copy in network.copies)
    network = replace(network, second=trust * network.second, copies=copies)
    return network, prior + trust * (weights - prior)


def _untrained(inputs: np.ndarray, outputs: int) -> Network:
    known, count = np.isfinite(inputs), inputs.shape[1] + 1
    counts = np.maximum(known.sum(axis=0), 1)
    mean = np.sum(inputs, axis=0, where=known) / counts
    deviation = np.sqrt(np.sum((inputs - mean) ** 2, axis=0, where=known) / counts)
    return Network(
        np.array([mean, deviation + 0.3], np.float32),
        np.zeros((count, _HIDDEN), np.float32),
        np.zeros((count + _HIDDEN, outputs), np.float32),
    )


def _adam_step(slope: np.ndarray, moments: np.ndarray, step: int) -> np.ndarray:
    """Half of the scale is the whole matrix's, so that weights with no bearing stay small."""
    mean, square = moments
    mean += 0.2 * (slope - mean)
    square += (slope**2 - square) / min(step, 30)
    return mean / (np.sqrt(0.5 * (square + square.mean(axis=(1, 2), keepdims=True))) + 1e-12)
