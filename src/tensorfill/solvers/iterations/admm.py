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
from itertools import count
from typing import NamedTuple, TypeVar

import numpy as np

from tensorfill.linalg import rules
from tensorfill.linalg.blocks import blockwise, energy
from tensorfill.linalg.spectra import Rule
from tensorfill.solvers.iterations.extrapolation import Extrapolation
from tensorfill.solvers.iterations.layout import SINGLE_PRECISION_TOLERANCE, Layout, deviation
from tensorfill.solvers.method import Iterate, Iterates

Output = TypeVar("Output")
# Given the step, returns the proximal operator of each penalty.
Shrinkage = Callable[[float], Sequence[Rule]]
# Given the distances to the observed values and the step, returns how far the loss's proximal
# operator moves towards them. It may overwrite the distances.
Pull = Callable[[np.ndarray, float], np.ndarray]

_FIRST_THRESHOLD = 1.0  # the threshold starts at this multiple of a typical singular value
_SMALLEST_THRESHOLD = 1e-3
_RELAXATION = 1.6
# Extrapolation takes two more arrays, and pays only on the way to a tight tolerance.
_EXTRAPOLATION_TOLERANCE = 1e-3
_PLAIN_ITERATIONS = 8
_JUMP_RELAXATION = 1.25
# An estimate may become nearly constant. Its spread is never taken as less than this share of the
# data's.
_LEAST_SPREAD = 3e-3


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


class _Block(NamedTuple):
    data: np.ndarray
    missing: np.ndarray
    estimate: np.ndarray
    multiplier: np.ndarray
    points: list[np.ndarray]
    steps: list[np.ndarray]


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
        self.layout, self.pull, self._tolerance = layout, pull, tolerance
        self.estimate, self._spread = layout.start(math.inf), layout.spread
        # The estimate plus each scaled multiplier, and the mean of those multipliers.
        self._points = [self.estimate.copy() for _ in range(layout.matrices.count)]
        self._multiplier = np.zeros_like(self.estimate)
        self._extrapolation: Extrapolation | None = None
        self.step = _FIRST_THRESHOLD * self._typical_step()

    def iterates(self, shrinkage: Shrinkage, *, extrapolate: bool = False) -> Iterates:
        """Solve a convex problem. Only one that keeps the observed entries may extrapolate."""
        factor, balance, relaxation = 1.0, Balance(), _RELAXATION
        for iteration in count(1):
            residuals = self.advance(shrinkage, factor, relaxation)
            residual = max(residuals.primal, residuals.dual)
            yield Iterate(self.estimate, residual)
            factor = 1.0
            if self._extrapolation is None or self._extrapolation.fresh:
                factor = balance(residuals.primal, residuals.dual)
            if iteration == _PLAIN_ITERATIONS and extrapolate:
                self._extrapolation, relaxation = Extrapolation(self.estimate), _JUMP_RELAXATION

    def advance(self, shrinkage: Shrinkage, factor: float, relaxation: float) -> Residuals:
        """Run one iteration, and multiply the step by `factor` for the next."""
        layout, jumps = self.layout, self._extrapolation
        if self.step < _SMALLEST_THRESHOLD * self._typical_step():
            factor = max(factor, 1.0)
        layout.matrices.shrink_each(
            self._points, shrinkage(self.step), factor, -factor * relaxation
        )
        sums = np.sum(self._blockwise(partial(self._update, factor, relaxation)), axis=0)
        if jumps and (coefficients := jumps.jump(sums[3:])):
            self._blockwise(partial(self._jump, coefficients))
        self.step *= factor
        moving = max(layout.unknowns, 1)
        if self.pull is not exactly:
            # Outliers can dominate the data's own spread.
            moving = layout.data.size
            self._spread = max(deviation(self.estimate, moving), _LEAST_SPREAD * layout.spread)
        counts = layout.observed * relaxation**2, moving, layout.observed
        residuals = Residuals(*(np.sqrt(sums[:3] / counts) / self._spread).tolist())
        residuals.resolve(layout, self.step / len(self._points), self._spread)
        self._choose_precision(residuals)
        return residuals

    def _typical_step(self) -> float:
        """The step whose threshold is the root mean square of the singular values."""
        matrices = self.layout.matrices
        return self._spread * math.sqrt(self.estimate.size / max(matrices.sizes)) * matrices.count

    def _choose_precision(self, residuals: Residuals) -> None:
        """Start in single precision, and take the data's own once rounding is about to show."""
        dtype = self.layout.data.dtype
        if self.estimate.dtype == dtype or self._tolerance >= SINGLE_PRECISION_TOLERANCE:
            return
        rounding = np.finfo(self.estimate.dtype).eps * self.layout.norm / self.estimate.size**0.5
        if max(residuals.primal, residuals.change) * self._spread < 30 * rounding:
            self.estimate = self.estimate.astype(dtype)
            self._multiplier = self._multiplier.astype(dtype)
            for index, point in enumerate(self._points):
                self._points[index] = point.astype(dtype)

    def _blockwise(self, function: Callable[[_Block], Output]) -> list[Output]:
        steps = self._extrapolation.steps if self._extrapolation else ()
        arrays = self.layout.data, self.layout.missing, self.estimate, self._multiplier

        def call(data: np.ndarray, missing: np.ndarray, *state: np.ndarray) -> Output:
            estimate, multiplier, *rest = state
            split = len(self._points)
            return function(_Block(data, missing, estimate, multiplier, rest[:split], rest[split:]))

        return blockwise(call, *arrays, *self._points, *steps)

    def _update(self, factor: float, relaxation: float, block: _Block) -> list[float]:
        """Update one block, whose points arrive as ``factor·(point − relaxation·shrunk)``."""
        data, missing, estimate, multiplier, points, steps = block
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
        sums = [energy(multiplier), energy(estimate), energy(pulled)]
        if self._extrapolation:
            sums += self._extrapolation.record((estimate, multiplier), *steps)
        estimate[:] = target
        np.multiply(pulled, factor, out=multiplier)
        target *= 1 + factor
        carried *= factor
        target -= carried
        for point in points:
            point += target
        return sums

    @staticmethod
    def _jump(coefficients: tuple[float, float], block: _Block) -> None:
        """Move the estimate in the gaps, the multiplier elsewhere, and the points with both."""
        _, missing, estimate, multiplier, points, steps = block
        shift = coefficients[0] * steps[0] + coefficients[1] * steps[1]
        for point in points:
            point += shift
        in_gaps = shift * missing
        estimate += in_gaps
        shift -= in_gaps
        multiplier += shift


def minimise(
    layout: Layout, tolerance: float, shrinkage: Shrinkage | None = None, pull: Pull = exactly
) -> Iterates:
    """Solve a convex problem: by default, the least trace norm that keeps the observed entries."""
    solver = Admm(layout, tolerance, pull)
    extrapolate = tolerance < _EXTRAPOLATION_TOLERANCE and pull is exactly
    shrinkage = shrinkage or trace_norms(layout.weights)
    return layout.restored(solver.iterates(shrinkage, extrapolate=extrapolate))
