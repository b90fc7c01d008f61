"""What the pixels' courses share: a few factors, each a Gaussian process in time.

The model is ``value[date, pixel] = factors[date] · loadings[pixel] + mean[pixel] + noise``, as in
Luttinen and Ilin's Gaussian-process factor analysis (2009). Factors and loadings are found in turn,
each with its covariance. The factors must fit both their date's pixels and their own course, and
messages between the two (expectation propagation) settle that in a time linear in the dates.
"""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from tensorfill.solvers.local.courses.kernels import Courses, Kernels, find_cycle

# Neighbours err alike, so a whole plane tells no more than so many independent pixels for each
# factor. Otherwise a corner between the clouds would overrule the dates around it.
_INDEPENDENT = 5
_PLAIN_ROUNDS, _ROUNDS = 3, 7  # the first ones know nothing of time
_SWEEPS = {3: 5, 5: 2}  # of the kernels' search, by round
_CYCLIC = 3  # leading factors in which the cycle is sought
_PRIOR_PIXELS = 20  # a date with fewer takes its noise from the other dates
_LEAST_NOISE = 1e-6
_VAGUE = 1e-3  # the prior precision of a pixel's mean


@dataclass(frozen=True)
class _Gaussians:
    """Rows of means, with a covariance matrix for each."""

    means: np.ndarray
    covariances: np.ndarray

    @classmethod
    def solving(cls, precisions: np.ndarray, pulls: np.ndarray) -> _Gaussians:
        covariances = np.linalg.inv(precisions)
        return cls(np.einsum("nij,nj->ni", covariances, pulls), covariances)

    @property
    def variances(self) -> np.ndarray:
        return np.einsum("nii->ni", self.covariances)

    @property
    def squares(self) -> np.ndarray:
        return self.means[:, :, None] * self.means[:, None] + self.covariances

    def with_constant(self) -> _Gaussians:
        means = np.pad(self.means, ((0, 0), (0, 1)), constant_values=1)
        return _Gaussians(means, np.pad(self.covariances, ((0, 0), (0, 1), (0, 1))))


@dataclass(frozen=True)
class Factors:
    """The factors at each date, followed by a constant 1, whose loading is a pixel's mean.

    Attributes
    ----------
    noise
        The variance that they leave at each date.
    precisions
        Of the prior on each loading.
    frequency
        Of their cycle, or 0.
    """

    dates: _Gaussians
    noise: np.ndarray
    precisions: np.ndarray
    frequency: float = 0.0

    def loadings(self, values: np.ndarray) -> _Gaussians:
        """Return those of each pixel of (date, pixel) values, in which NaN marks the gaps."""
        weights = np.isfinite(values) / self.noise[:, None]
        precisions = _summed(weights.T, self.dates.squares) + np.diag(self.precisions)
        return _Gaussians.solving(
            precisions, (weights * np.nan_to_num(values)).T @ self.dates.means
        )

    def predict(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the model's mean and variance for such values, without the noise."""
        pixels, dates = self.loadings(values), self.dates
        means = dates.means @ pixels.means.T
        squares = _flat(dates.squares) @ _flat(pixels.squares).T
        return means, np.maximum(squares - means**2, 0)


def learn(values: np.ndarray, times: np.ndarray, rank: int) -> Generator[float, None, Factors]:
    """Fit (date, pixel) values of a variance near 1, in which each pixel is measured sometimes."""
    rank = max(min(rank, len(values) // 3, values.shape[1] // 3), 1)
    known, plain = np.isfinite(values), np.nan_to_num(values)
    trust = min(_INDEPENDENT * rank / values.shape[1], 1)
    model, kernels = _principal(plain, known, rank), None
    expected, variances = np.zeros((len(times), rank)), np.ones((len(times), rank))
    dates = model.dates  # The first exchange of each round replaces it.
    for turn in range(_ROUNDS):
        yield turn / _ROUNDS
        pixels = model.loadings(values)
        noise = _noise(plain, known, model.dates, pixels) if turn else model.noise
        if 0 < turn <= _PLAIN_ROUNDS:
            pixels = _rotated(pixels, model.dates)
        weights, squares = known * (trust / noise[:, None]), pixels.squares
        sums = _summed(weights, squares)
        precisions = sums[:, :rank, :rank]
        pulls = (weights * plain) @ pixels.means[:, :rank] - sums[:, :rank, rank]
        for exchange in range(1 + 2 * (turn >= _PLAIN_ROUNDS)):
            if exchange:
                told = _told(dates, expected, variances, times)
                if kernels is None:
                    # Factors of a like strength have a like course, and share one kernel.
                    groups = np.log2(np.arange(rank) + 1).astype(int)
                    kernels = Kernels.usual(groups, find_cycle(told.measured(_CYCLIC)))
                if exchange == 1 and turn in _SWEEPS:
                    kernels = kernels.fitted(told, _SWEEPS[turn])
                expected, variances = (each.T for each in kernels.left_out(told))
            priors = np.eye(rank) / variances[:, :, None]
            dates = _Gaussians.solving(precisions + priors, pulls + expected / variances)
        strengths = np.einsum("nii->i", squares)[:rank] / len(squares) + _LEAST_NOISE**2
        frequency = kernels.frequency if kernels else 0.0
        model = Factors(dates.with_constant(), noise, np.append(1 / strengths, _VAGUE), frequency)
    return model


def _told(
    dates: _Gaussians, means: np.ndarray, variances: np.ndarray, times: np.ndarray
) -> Courses:
    """Return what each date's pixels alone say of each factor: the posterior less this prior."""
    precisions = 1 / dates.variances - 1 / variances
    seen = precisions > 1e-6 / variances
    noise = np.divide(1, precisions, out=np.full(seen.shape, np.inf), where=seen)
    values = (dates.means / dates.variances - means / variances) * np.where(seen, noise, 0)
    return Courses(times, values.T, noise.T)


def _principal(values: np.ndarray, known: np.ndarray, rank: int) -> Factors:
    """Start from the principal components, with each gap at its pixel's and its date's level."""
    levels = np.zeros((len(values), 1))
    for _ in range(3):
        means = np.sum((values - levels) * known, axis=0) / known.sum(axis=0)
        levels = (np.sum((values - means) * known, axis=1) / (known.sum(axis=1) + 1))[:, None]
    centred = np.where(known, values - means, levels)
    if len(centred) <= centred.shape[1]:
        vectors = np.linalg.eigh(centred @ centred.T)[1][:, : -rank - 1 : -1]
    else:
        vectors = np.linalg.qr(
            centred @ np.linalg.eigh(centred.T @ centred)[1][:, : -rank - 1 : -1]
        )[0]
    left = (centred - vectors @ (vectors.T @ centred))[known]
    noise = np.full(len(values), np.mean(left**2) + _LEAST_NOISE)
    dates = _Gaussians(vectors * np.sqrt(len(values)), np.zeros((len(values), rank, rank)))
    strengths = np.mean((vectors.T @ centred) ** 2, axis=1) / len(values) + _LEAST_NOISE**2
    return Factors(dates.with_constant(), noise, np.append(1 / strengths, _VAGUE))


def _noise(
    values: np.ndarray, known: np.ndarray, dates: _Gaussians, pixels: _Gaussians
) -> np.ndarray:
    """Return each date's expected squared misfit."""
    squares = np.einsum("nij,nij->n", _summed(known.astype(float), pixels.squares), dates.squares)
    squares += np.sum(values * (values - 2 * dates.means @ pixels.means.T), axis=1)
    usual = squares.sum() / known.sum()
    return np.maximum(
        (squares + _PRIOR_PIXELS * usual) / (known.sum(axis=1) + _PRIOR_PIXELS), _LEAST_NOISE
    )


def _rotated(pixels: _Gaussians, dates: _Gaussians) -> _Gaussians:
    """Restate the loadings for uncorrelated factors of variance 1, the strongest first."""
    turn = np.eye(pixels.means.shape[1])
    root = np.linalg.cholesky(dates.squares.mean(axis=0)[:-1, :-1])
    loadings = pixels.means[:, :-1] @ root
    turn[:-1, :-1] = root @ np.linalg.eigh(loadings.T @ loadings)[1][:, ::-1]
    return _Gaussians(pixels.means @ turn, turn.T @ pixels.covariances @ turn)


def _flat(matrices: np.ndarray) -> np.ndarray:
    return matrices.reshape(len(matrices), -1)


def _summed(weights: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    return (weights @ _flat(matrices)).reshape(-1, *matrices.shape[1:])
