"""Fit the blend: non-negative weights that sum to 1 and leave the least hold-out error."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.optimize


def fit_weights(errors: Sequence[np.ndarray]) -> np.ndarray:
    """Return the weights on the simplex that minimise the norm of the blended errors."""
    stacked = np.array(errors, np.result_type(float, *errors))
    products = (stacked @ stacked.conj().T).real
    products /= products.diagonal().min() + 1e-300
    norms = np.sqrt(products.diagonal()) + 1e-150
    values, vectors = np.linalg.eigh(products / np.outer(norms, norms))
    root = (vectors * np.sqrt(np.maximum(values, 0))).T
    # Minimising ‖Ew‖² + (Σw − 1)² over w ≥ 0 gives the simplex's minimiser, up to its scale.
    system = np.vstack([root, norms.min() / norms])
    weights = scipy.optimize.nnls(system, np.eye(len(system))[-1], maxiter=1000)[0] / norms
    return weights / weights.sum()


def blended(errors: Sequence[np.ndarray], weights: np.ndarray) -> np.ndarray:
    return weights @ np.array(errors)


def worthwhile(errors: Sequence[np.ndarray], gains: Sequence[float], most: int) -> list[int]:
    """Pick the best candidate, then one by one those that lower the blend's error enough.

    A candidate must gain its own figure in `gains`, in dB, to be worth the time that it takes.
    """

    def decibels(chosen: list[int]) -> float:
        picked = [errors[index] for index in chosen]
        return 20 * np.log10(np.linalg.norm(blended(picked, fit_weights(picked))) + 1e-150)

    chosen = [min(range(len(errors)), key=lambda index: decibels([index]))]
    while len(chosen) < min(most, len(errors)):
        rest = [index for index in range(len(errors)) if index not in chosen]
        scores = {index: decibels([*chosen, index]) + gains[index] for index in rest}
        best = min(rest, key=scores.__getitem__)
        if scores[best] >= decibels(chosen):
            break
        chosen.append(best)
    return chosen
