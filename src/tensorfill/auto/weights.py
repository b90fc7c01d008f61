"""Fit the blend: non-negative weights that sum to 1 and leave the least hold-out error."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

_RESAMPLES = 40
_MANY_FOLDS = 16
_HEDGE = 1.5


def error_products(errors: Sequence[np.ndarray], folds: np.ndarray) -> np.ndarray:
    """Return the inner products of the candidates' errors, as (fold, candidate, candidate)."""
    stacked = np.array(errors, np.result_type(float, *errors))
    parts = (stacked[:, folds == fold] for fold in np.unique(folds))
    return np.array([(part @ part.conj().T).real for part in parts])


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
    for _ in range(2 ** len(target)):
        solution = np.zeros(len(target))
        solution[free] = np.linalg.solve(matrix[free][:, free], target[free])
        wrong = np.flatnonzero(np.where(free, solution, matrix @ solution - target + 1e-10) < 0)
        if not len(wrong):
            break
        free[wrong[-1]] ^= True
    return np.maximum(solution, 0)


class Blends:
    """Blends of some candidates, judged on resamples of the hidden gaps.

    The best weights for a few hidden gaps fit their quirks. The mean of the best weights for
    each resample hedges as far as the gaps disagree, and no further.
    """

    def __init__(self, products: np.ndarray, rng: np.random.Generator) -> None:
        shares = rng.exponential(size=(_RESAMPLES, len(products)))
        # Very few gaps may even agree by chance: allow for errors that no two candidates share.
        least = products.diagonal(axis1=1, axis2=2).min(axis=1)
        shares_squared = np.sum((least / (least.sum() + 1e-300)) ** 2)  # 1 / the folds that count
        unseen = _HEDGE * max(shares_squared - 1 / _MANY_FOLDS, 0) * np.eye(products.shape[1])
        self._resamples = np.tensordot(shares, products, 1) * (1 + unseen)

    def weights(self, chosen: Sequence[int]) -> np.ndarray:
        return np.mean([best_weights(part) for part in self._among(chosen)], axis=0)

    def _among(self, chosen: Sequence[int]) -> np.ndarray:
        return self._resamples[:, chosen][:, :, chosen]

    def _decibels(self, chosen: Sequence[int]) -> float:
        parts = self._among(chosen)[: _RESAMPLES // 4]
        squares = [(weights := best_weights(part)) @ part @ weights for part in parts]
        return float(10 * np.mean(np.log10(np.maximum(squares, 1e-300))))

    def worthwhile(self, prices: Sequence[float], most: int) -> list[int]:
        """Pick candidates one by one, while each lowers the error by its price in dB."""
        chosen: list[int] = []
        while len(chosen) < min(most, len(prices)):
            rest = [index for index in range(len(prices)) if index not in chosen]
            scores = {index: self._decibels([*chosen, index]) + prices[index] for index in rest}
            best = min(rest, key=scores.__getitem__)
            if chosen and scores[best] >= self._decibels(chosen):
                break
            chosen.append(best)
        return chosen
