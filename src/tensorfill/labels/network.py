"""A small network that corrects log-odds, trained by AdamW (Loshchilov and Hutter 2019)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

_HIDDEN, _BATCH = 32, 512
_RATE, _DECAY = 0.02, 0.1


@dataclass(frozen=True)
class Network:
    """One hidden layer beside a linear term. Untrained, it corrects nothing."""

    inner: np.ndarray
    bias: np.ndarray
    outer: np.ndarray
    direct: np.ndarray

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        return self._hidden(rows) @ self.outer + rows @ self.direct

    def _hidden(self, rows: np.ndarray) -> np.ndarray:
        hidden = rows @ self.inner
        hidden += self.bias
        return np.maximum(hidden, 0, out=hidden)

    @classmethod
    def train(
        cls,
        rows: np.ndarray,
        odds: np.ndarray,
        truth: np.ndarray,
        random: np.random.Generator,
        advance: Callable[[float], None],
        steps: int = 500,
    ) -> Network:
        """Minimise the cross-entropy of ``odds + network(rows)``, by Adam with weight decay."""
        width = rows.shape[1]
        inner = random.normal(0, width**-0.5, (width, _HIDDEN)).astype(np.float32)
        weights = [inner, *(np.zeros(n, np.float32) for n in (_HIDDEN, _HIDDEN, width))]
        network = cls(*weights)
        means, squares = ([np.zeros_like(w) for w in weights] for _ in range(2))
        for step in range(1, steps + 1):
            if step % 50 == 0:
                advance(step / steps)
            batch = random.integers(len(rows), size=_BATCH)
            x = rows[batch]
            hidden = network._hidden(x)
            error = expit(odds[batch] + hidden @ network.outer + x @ network.direct) - truth[batch]
            back = (hidden > 0) * network.outer * error[:, None]
            slopes = (x.T @ back, back.sum(axis=0), error @ hidden, error @ x)
            rate = _RATE * min(step / 20, 1 - step / (steps + 1))
            for weight, slope, mean, square in zip(weights, slopes, means, squares, strict=True):
                mean += 0.1 * (slope - mean)
                square += 0.01 * (slope * slope - square)
                size = np.sqrt(square / (1 - 0.99**step)) + 1e-4
                weight -= rate * (mean / size + _DECAY * weight)
        return network
