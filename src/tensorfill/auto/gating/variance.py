"""The variance of a blend: a product of powers of a few features, fitted to held-out errors."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tensorfill.auto.gating.features import TINY, local_means
from tensorfill.solvers.local.planes.stack import GapRegion

OWN_FEATURES = 6  # those of `features`, which the gate's own follow
# The powers to expect of them. They sum to under 1, as proposals that agree can still be wrong.
_USUAL_POWERS = (0.25, 0.25, 0.15, 0.0, 0.15, 0.0)
_RIDGE = 0.15
_FREAK = 25.0  # times the expected squared error; a larger one does not bend the fit further
_UNBOUNDED = 60.0  # a logarithm beyond that of any feature
_BEYOND = 3.0  # how far past the largest held-out features the model is trusted, as a logarithm


def features(
    region: GapRegion, values: np.ndarray, differences: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Return (place, feature) logarithms: how far the proposals disagree, and how busy their blend.

    Disagreement is taken by the weights and over all proposals, each nearby and more widely. The
    last feature is the brightness, on which shot noise depends.
    """
    squares = np.square(differences)
    table = np.empty((len(values), 3), np.float32)
    table[:, 0] = own = np.einsum("ij,ij->i", weights, squares)
    table[:, 1] = squares @ np.full(squares.shape[1], 1 / squares.shape[1], np.float32)
    table[:, 2] = values
    near = local_means(region, table, 2)
    table[:, 2] = np.square(values - near[:, 2])
    wide = local_means(region, table, 6)
    found = np.stack([own + near[:, 0], wide[:, 0], near[:, 1], wide[:, 1], wide[:, 2]])
    return np.vstack([np.log(found + TINY), np.arcsinh(near[:, 2])]).T


def variances(model: np.ndarray, found: np.ndarray) -> np.ndarray:
    """Return the expected squared errors, given (place, feature).

    A model's rows are each feature's usual value, its least, its greatest and its power. Its last
    entry is the logarithm of the variance at the usual values.
    """
    usual, least, most, powers = model[:, :-1]
    found = np.clip(found, least, most) - usual
    np.copyto(found, 0, where=np.isnan(found))
    return np.exp(found @ powers + model[3, -1])


def excess(model: np.ndarray, found: np.ndarray, column: int) -> np.ndarray:
    """Return how far a feature, the logarithm of a square, exceeds that of every sample."""
    return np.fmax(np.exp(found[:, column]) - np.exp(model[2, column] - _BEYOND), 0)


def extrapolated(model: np.ndarray, column: int, power: float) -> np.ndarray:
    """Return a model in which a feature has this power, also far below that of any sample."""
    changed = model.copy()
    changed[1, column] -= 3 * _BEYOND
    changed[3, column] = power
    return changed


def untrained(error: float) -> np.ndarray:
    """Return a model that expects this error everywhere, for a gate that reads no feature."""
    model = np.zeros((4, OWN_FEATURES + 2), np.float32)
    model[3, -1] = np.log(error**2 + TINY)
    return model


def inherited(names: Sequence[str], earlier: str, factor: float) -> np.ndarray:
    """Return a model that expects this multiple of the feature that is an `earlier` variance."""
    model = np.zeros((4, OWN_FEATURES + len(names) + 2), np.float32)
    model[1], model[2] = -_UNBOUNDED, _UNBOUNDED
    model[3, OWN_FEATURES + names.index(earlier)], model[3, -1] = 1, np.log(factor + TINY)
    return model


def fit(
    found: np.ndarray,
    squares: np.ndarray,
    importance: np.ndarray,
    idle: Sequence[int] = (),
    of_planes: bool = False,
) -> np.ndarray:
    """Fit the squared errors by a gamma regression, whose powers are drawn towards usual ones.

    The `idle` features get no power.
    """
    known, share = np.isfinite(found), importance.astype(float) / importance.sum(dtype=float)
    usual = share @ np.where(known, found, 0) / (share @ known + 1e-30)
    found = np.where(known, found, usual)
    least, most = np.quantile(found[:: len(found) // 2000 + 1], [0.01, 0.999], axis=0)
    most += _BEYOND
    table = np.column_stack([np.clip(found, least, most) - usual, np.ones(len(found))])
    squares, prior = squares.astype(float) + float(TINY), np.zeros(table.shape[1])
    prior[:OWN_FEATURES] = _USUAL_POWERS
    ridge = np.append(np.full(len(usual), _RIDGE), 0)
    table[:, list(idle)] = 0
    inverse = np.linalg.inv((table.T * share) @ table + np.diag(ridge))
    powers = prior.copy()
    powers[-1] = np.log(share @ np.minimum(squares / np.exp(table @ prior), 1e12))
    for _ in range(15):
        ratios = np.minimum(squares / np.exp(table @ powers), _FREAK)
        step = inverse @ (table.T @ (share * (ratios - 1)) - ridge * (powers - prior))
        powers += 0.7 * step / max(1.0, np.abs(table[::16] @ step).max() / 4)
    # The level is right in the sum. That of small gaps hangs on a few samples, so there it is a
    # compromise with being right at each.
    fitted = np.exp(table @ powers)
    in_sum, at_each = (
        (share @ squares) / (share @ fitted),
        share @ np.minimum(squares / fitted, 4 * _FREAK),
    )
    powers[-1] += np.log(in_sum) if of_planes else np.log(in_sum * at_each) / 2
    model = np.zeros((4, len(powers)), np.float32)
    model[:3, :-1], model[3] = (usual, least, most), powers
    return model
