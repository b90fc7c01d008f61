"""Stacking: non-negative weights that sum to 1 and leave the least hold-out error."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

_RESAMPLES = 12
_MANY_FOLDS = 16
_HEDGE = 1.5
_EVEN = 0.7  # the share of the loss to which all gaps add alike, however much they err
_CALM = 0.04  # a square with less than this share of the usual squared error gains no more weight


def best_weights(products: np.ndarray) -> np.ndarray:
    """Return the weights w on the simplex that minimise ``wᵀ products w``."""
    norms = np.sqrt(products.diagonal())
    if not norms.all():
        return np.eye(len(norms))[norms.argmin()]
    # Minimising ‖Ew‖² + (Σw − 1)² over w ≥ 0 gives the simplex's minimiser, up to its scale.
    sums = norms.min() / norms
    system = products / np.outer(norms, norms) + np.outer(sums, sums) + 1e-12 * np.eye(len(sums))
    weights = _nonnegative_solution(system, sums) / norms
    return weights / weights.sum()


def _nonnegative_solution(matrix: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Minimise ``xᵀAx − 2bᵀx`` over x ≥ 0, by Murty's pivoting.

    SciPy's `nnls` would do, but importing `scipy.optimize` takes 20 MB.
    """
    free = np.ones(len(target), bool)
    for _ in range(min(2 ** len(target), 500)):
        solution = np.zeros(len(target))
        solution[free] = np.linalg.solve(matrix[free][:, free], target[free])
        wrong = np.flatnonzero(np.where(free, solution, matrix @ solution - target + 1e-10) < 0)
        if not len(wrong):
            break
        free[wrong[-1]] ^= True
    return np.maximum(solution, 0)


def hedged_weights(
    errors: np.ndarray, importance: np.ndarray, folds: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return a weight for each column of errors, in which NaN marks a proposal that was not made.

    The best weights for a few hidden gaps fit their quirks. The mean of the best weights for
    resamples of the folds hedges as far as the gaps disagree, and no further.
    """
    resamples = _resampled(fold_products(errors, importance, folds), rng)
    return np.mean([best_weights(part) for part in resamples], axis=0)


def mean_squares(errors: np.ndarray) -> np.ndarray:
    """Return each sample's mean squared error, over the proposals that were made."""
    known, ones = np.isfinite(errors), np.ones(errors.shape[1], np.float32)
    return np.square(np.where(known, errors, 0)) @ ones / np.maximum(known @ ones, 1)


def tempered_weights(errors: np.ndarray, importance: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """Return sample weights under which most of the loss is spread evenly over the squares.

    With none of it, the few gaps that err most would decide alone. With all of it, the blend
    would suit the calm ones, and could lose to one of its own experts.
    """
    own = importance * mean_squares(errors)
    levels = np.bincount(squares, own) / (np.bincount(squares, importance) + 1e-30)
    levels += _CALM * own.sum() / importance.sum() + 1e-30
    evened = 1 / levels[squares]
    tempered = importance * (
        1 - _EVEN + _EVEN * evened * (own.sum() + 1e-30) / (own @ evened + 1e-30)
    )
    return (tempered / tempered.mean()).astype(np.float32)


def worthwhile(
    errors: np.ndarray,
    importance: np.ndarray,
    folds: np.ndarray,
    prices: Sequence[float],
    most: int,
    rng: np.random.Generator,
) -> tuple[list[int], np.ndarray, float]:
    """Add columns to the first, one by one, while each lowers the blend's error by its price in dB.

    Returns their numbers, counting from the second column, their weights, and their gain in dB.
    """
    resamples = _resampled(fold_products(errors, importance, folds), rng)[:6]

    def blend(columns: list[int]) -> tuple[float, np.ndarray]:
        parts = resamples[:, columns][:, :, columns]
        weights = np.array([best_weights(part) for part in parts])
        squares = np.einsum("ri,rij,rj->r", weights, parts, weights)
        return float(10 * np.mean(np.log10(np.maximum(squares, 1e-300)))), weights.mean(axis=0)

    chosen = [0]
    while len(chosen) <= min(most, len(prices)):
        rest = (column for column in range(1, len(prices) + 1) if column not in chosen)
        score, best = min((blend([*chosen, c])[0] + prices[c - 1], c) for c in rest)
        if score >= blend(chosen)[0]:
            break
        chosen.append(best)
    decibels, weights = blend(chosen)
    return [column - 1 for column in chosen[1:]], weights[1:], max(blend([0])[0] - decibels, 0)


def _resampled(products: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    shares = rng.exponential(size=(_RESAMPLES, len(products)))
    # Very few gaps may even agree by chance: allow for errors that no two proposals share.
    least = products.diagonal(axis1=1, axis2=2).min(axis=1)
    shares_squared = np.sum((least / (least.sum() + 1e-300)) ** 2)  # 1 / the folds that count
    unseen = _HEDGE * max(shares_squared - 1 / _MANY_FOLDS, 0) + 0.003
    return np.tensordot(shares, products, 1) * (1 + unseen * np.eye(products.shape[1]))


def fold_products(errors: np.ndarray, importance: np.ndarray, folds: np.ndarray) -> np.ndarray:
    """Return the inner products of the columns of errors, as (fold, column, column)."""
    known = np.isfinite(errors)
    errors = np.where(known, errors, 0).astype(float)
    # Where a proposal is absent the others stand in, each as far as it is right elsewhere.
    trust = known * ((importance @ known) / (importance @ errors**2 + 1e-60) + 1e-60) ** 2
    stand_in = np.sum(trust * errors, axis=1, keepdims=True) / (
        trust.sum(axis=1, keepdims=True) + 1e-300
    )
    errors = np.where(known, errors, stand_in) * np.sqrt(importance)[:, None]
    return np.array(
        [part.T @ part for part in (errors[folds == fold] for fold in np.unique(folds))]
    )
