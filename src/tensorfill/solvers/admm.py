"""The alternating direction method of multipliers, shared by every method that splits so.

It minimises ``Σᵢ penaltyᵢ(Mᵢ) + loss(X)`` subject to ``Mᵢ = X``, where each penalty is a function
of singular values and the loss sums over the observed entries. A method gives the penalties as
shrinkage rules, and the loss as a `Pull`. The step is 1/ρ, in the usual notation.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from tensorfill.linalg import rules
from tensorfill.linalg.blocks import blockwise, energy
from tensorfill.linalg.spectra import Rule, resolution
from tensorfill.solvers.layout import Layout, deviation
from tensorfill.solvers.method import Iterate, Iterates

# Given the step, returns the proximal operator of each penalty.
Shrinkage = Callable[[float], Sequence[Rule]]
# Given the distances to the observed values and the step, returns how far the loss's proximal
# operator moves towards them. It may overwrite the distances.
Pull = Callable[[np.ndarray, float], np.ndarray]

_FIRST_THRESHOLD = 1.5  # times a typical singular value
_RELAXATION = 1.6
_LEAST_SPREAD = 1e-5  # of the data's, for an estimate that has shed all their variation


def exactly(distance: np.ndarray, step: float) -> np.ndarray:
    """The pull of the constraint that observed entries keep their values."""
    return distance


def softly(slack: float, distance: np.ndarray, step: float) -> np.ndarray:
    """The pull of the loss ``‖X − data‖²/(2·slack)``."""
    distance *= step / (step + slack)
    return distance


def trace_norms(weights: Sequence[float]) -> Shrinkage:
    """Return the shrinkage of a weighted sum of trace norms."""
    return lambda step: [partial(rules.soft, threshold=step * weight) for weight in weights]


@dataclass(frozen=True)
class Residuals:
    """Root mean squares after one iteration, relative to the data's spread.

    Attributes
    ----------
    primal
        How far the shrunk tensors lie from the estimate, on average.
    change
        How far the estimate moved.
    multipliers
        The size of the scaled multipliers.
    """

    primal: float
    change: float
    multipliers: float

    @property
    def dual(self) -> float:
        """The change beside the multipliers. A small step cannot make this small."""
        return self.change / min(1.0, max(self.multipliers, 1e-3))

    def resolve(self, layout: Layout, threshold: float, spread: float) -> None:
        """Ask for the precision that keeps rounding well under these residuals.

        An error e in the Gram matrix's eigenvalues moves each singular value near the threshold by
        about ``e/threshold``. Left alone, that noise would keep a bright image from converging.
        """
        allowed = 0.15 * max(self.primal, self.change) * spread * math.sqrt(layout.data.size)
        rows = min(max(layout.matrices.sizes), max(layout.data.shape))
        layout.matrices.finest = math.sqrt(allowed * threshold / math.sqrt(rows))


class Balance:
    """Choose the factor for the step that keeps the two residuals alike.

    A step that only ever falls can freeze the iterates far from the answer. Each reversal halves
    the adjustments, so the step settles, as the proof of convergence needs.
    """

    def __init__(self) -> None:
        self._rate, self._direction = 0.22, -1

    def __call__(self, primal: float, dual: float) -> float:
        direction = -1 if primal > dual else 1 if dual > 10 * primal else 0
        if direction == -self._direction:
            self._rate, self._direction = self._rate / 2, direction
        return math.exp(direction * self._rate)


class Admm:
    """The iteration's state, which a method may advance under changing rules."""

    def __init__(self, layout: Layout, tolerance: float, pull: Pull = exactly) -> None:
        self.layout, self.pull = layout, pull
        self.estimate, self._spread = layout.start(tolerance), layout.spread
        # The estimate plus each scaled multiplier, and the mean of those multipliers.
        self._points = [self.estimate.copy() for _ in range(layout.matrices.count)]
        self._multiplier = np.zeros_like(self.estimate)
        self.step = _FIRST_THRESHOLD * self._typical_step()

    def _typical_step(self) -> float:
        """The step whose threshold is the root mean square of the singular values."""
        matrices = self.layout.matrices
        return self._spread * math.sqrt(self.estimate.size / max(matrices.sizes)) * matrices.count

    def advance(self, shrinkage: Shrinkage, factor: float, relaxation: float) -> Residuals:
        """Run one iteration, and multiply the step by `factor` for the next."""
        layout = self.layout
        if self.step < 10 * resolution(self.estimate.dtype) * self._typical_step():
            factor = max(factor, 1.0)
        layout.matrices.shrink_each(
            self._points, shrinkage(self.step), factor, -factor * relaxation
        )
        update = partial(self._update, factor, relaxation)
        arrays = layout.data, layout.missing, self.estimate, self._multiplier, *self._points
        primal, change, multipliers = np.sum(blockwise(update, *arrays), axis=0)
        self.step *= factor
        moving = max(layout.unknowns, 1)
        if self.pull is not exactly:
            # Outliers can dominate the data's own spread.
            moving = layout.data.size
            self._spread = max(deviation(self.estimate, moving), _LEAST_SPREAD * layout.spread)
        residuals = Residuals(
            math.sqrt(primal / layout.observed) / (relaxation * self._spread),
            math.sqrt(change / moving) / self._spread,
            math.sqrt(multipliers / layout.observed) / self._spread,
        )
        residuals.resolve(layout, self.step / len(self._points), self._spread)
        return residuals

    def _update(
        self,
        factor: float,
        relaxation: float,
        data: np.ndarray,
        missing: np.ndarray,
        estimate: np.ndarray,
        multiplier: np.ndarray,
        *points: np.ndarray,
    ) -> tuple[float, float, float]:
        """Update one block, whose points arrive as ``factor·(point − relaxation·shrunk)``."""
        carried = estimate * (2 - relaxation)
        target = points[0] + points[1] if len(points) > 1 else points[0].copy()
        for point in points[2:]:
            target += point
        target *= -1 / (factor * len(points))
        target += carried
        distance = np.subtract(data, target, dtype=target.dtype)
        distance *= ~missing
        pulled = self.pull(distance, self.step / len(points))
        target += pulled
        estimate -= target
        multiplier -= pulled
        sums = energy(multiplier), energy(estimate), energy(pulled)
        estimate[:] = target
        np.multiply(pulled, factor, out=multiplier)
        target *= 1 + factor
        carried *= factor
        target -= carried
        for point in points:
            point += target
        return sums

    def iterates(self, shrinkage: Shrinkage) -> Iterates:
        """Solve a convex problem."""
        factor, balance = 1.0, Balance()
        while True:
            residuals = self.advance(shrinkage, factor, _RELAXATION)
            factor = balance(residuals.primal, residuals.dual)
            yield Iterate(self.estimate, max(residuals.primal, residuals.dual))


def minimise(
    layout: Layout, tolerance: float, shrinkage: Shrinkage | None = None, pull: Pull = exactly
) -> Iterates:
    """Solve a convex problem: by default, the least trace norm that keeps the observed entries."""
    solver = Admm(layout, tolerance, pull)
    return layout.restored(solver.iterates(shrinkage or trace_norms(layout.weights)))
