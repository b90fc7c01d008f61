"""Jump ahead of an iteration that spirals in on its limit (reduced rank extrapolation).

On low-rank data with few entries observed, ADMM's error is nearly one slowly damped rotation. The
combination of three consecutive steps that is shortest cancels it.
"""

from __future__ import annotations

import math

import numpy as np

from tensorfill.linalg.blocks import energy, inner

_STEPS = 3
_FIRST_PERIOD = 6
_LEAST_GAIN = 0.6  # a jump is taken only if it promises to cut the squared step to this share
_LONGEST_JUMP = 20.0  # as a multiple of one step


class Extrapolation:
    """Records the last three steps of each period. The third takes the first one's place."""

    def __init__(self, like: np.ndarray) -> None:
        single = np.complex64 if like.dtype.kind == "c" else np.float32
        self.steps = np.zeros(like.shape, single), np.zeros(like.shape, single)
        self._period, self._last_length = _FIRST_PERIOD, math.inf
        self._restart()

    @property
    def fresh(self) -> bool:
        """Whether a period begins, so that the iteration may change before the next record."""
        return self._index == _STEPS - self._period

    def _restart(self) -> None:
        self._index = _STEPS - self._period
        self._products = np.zeros((_STEPS, _STEPS))

    def record(self, step: tuple[np.ndarray, np.ndarray], *stored: np.ndarray) -> list[float]:
        """Store one block of a step, given as two terms. Return its products with all three."""
        products = [0.0] * _STEPS
        if self._index >= 0:
            new = np.add(*step, dtype=stored[0].dtype)
            products[: self._index] = (inner(new, old) for old in stored[: self._index])
            products[self._index] = energy(new)
            stored[self._index % 2][:] = new
        return products

    def jump(self, products: np.ndarray) -> tuple[float, float] | None:
        """End a step. If a jump is due, return its coefficients for the two stored steps."""
        if self._index >= 0:
            self._products[self._index] = self._products[:, self._index] = products
        self._index += 1
        if self._index < _STEPS:
            return None
        gram, length = self._products, self._products[-1, -1]
        # After a jump that did not help, wait longer for the next, so that the iteration converges.
        self._period *= 2 if length > self._last_length else 1
        self._last_length = length
        self._restart()
        shares = np.linalg.lstsq(gram, np.ones(_STEPS), rcond=1e-6)[0]
        if not shares.sum() * _LEAST_GAIN * length > 1:
            return None
        first, second, _ = (shares / shares.sum()).tolist()
        return (first + second, first) if abs(first) + abs(second) < _LONGEST_JUMP else None
