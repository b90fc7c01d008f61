"""Shrinkage rules: what a penalty's proximal operator does to falling singular values."""

from __future__ import annotations

import numpy as np
import scipy.special

_TINY = np.finfo(float).tiny


def soft(values: np.ndarray, threshold: float) -> np.ndarray:
    """Minimise ``threshold·Σx + ½‖x − values‖²``: the rule of the trace norm."""
    return np.maximum(values - threshold, 0)


def partial_sum(values: np.ndarray, threshold: float, rank: int) -> np.ndarray:
    """Shrink like `soft`, but spare the `rank` largest values."""
    return np.concatenate([values[:rank], soft(values[rank:], threshold)])


def truncate(values: np.ndarray, rank: int) -> np.ndarray:
    """Keep the `rank` largest values: the nearest matrix of that rank."""
    return np.where(np.arange(len(values)) < rank, values, 0)


def reweighted(values: np.ndarray, threshold: float) -> np.ndarray:
    """Shrink each value s by the slope there of ``3t²·log(s + 2t)``, for the threshold t.

    Values under t vanish, as under `soft`, while large ones lose next to nothing.
    """
    return np.maximum(values - 3 * threshold**2 / (values + 2 * threshold + _TINY), 0)


def hybrid_threshold(values: np.ndarray, log_weight: float, unit: float = 1.0) -> float:
    """Return the soft threshold that minimises ``unit·exp(log_weight + Σx/unit) + ½‖x − values‖²``.

    It solves ``ln t = log_weight + Σ(values − t)₊ / unit``. If j values stay, Wright's ω gives t
    with no exponential formed. A wrong j can only give a smaller t.
    """
    kept = np.arange(1, len(values) + 1)
    sides = log_weight + np.cumsum(values) / unit + np.log(kept / unit)
    return float(np.max(scipy.special.wrightomega(sides) * unit / kept))
