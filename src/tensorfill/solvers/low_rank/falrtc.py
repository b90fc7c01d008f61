"""FaLRTC: a smoothed sum of trace norms, by Nesterov's method with a line search."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from tensorfill.linalg import rules
from tensorfill.linalg.blocks import energy, inner
from tensorfill.solvers.iterations.choices import UnfoldingOptions
from tensorfill.solvers.iterations.continuation import Step, last_level, lower_threshold
from tensorfill.solvers.iterations.layout import Layout, over_unfoldings
from tensorfill.solvers.low_rank import references
from tensorfill.solvers.method import Iterates, Method, Problem

_BACKTRACK = 0.6  # the paper's c
_RETRY = 10  # steps until the line search tries a longer one again


def solve(problem: Problem, options: UnfoldingOptions) -> Iterates:
    """Minimise ``Σᵢ max(αᵢ⟨X₍ᵢ₎, Yᵢ⟩ − μᵢ/2·‖Yᵢ‖²)`` over ``‖Yᵢ‖ ≤ 1`` (Liu's Algorithm 3).

    The observed entries are kept, and ``μᵢ ∝ αᵢ/√Iᵢ`` as in the paper. Its schedule for μ needs the
    number of steps beforehand; here μ falls as fast as the estimate follows, until its bias is
    under the tolerance. Restarting the momentum replaces the optional test for monotony.
    """
    layout = over_unfoldings(problem, options.weights, follow=False)  # search needs every value
    solver = _Nesterov(layout, options.tolerance)
    last = last_level(options.tolerance)
    return layout.restored(lower_threshold(layout, solver.estimate, solver.advance, last))


class _Nesterov:
    """The paper's X, Z and B. Lengths are in units of the safe step, 1 / Lipschitz constant."""

    def __init__(self, layout: Layout, tolerance: float) -> None:
        self._layout = layout
        self.estimate = layout.start(tolerance)
        self._leader, self._gathered = self.estimate.copy(), 0.0
        self._length, self._steps = 1.0, 0
        self._knees = np.sqrt(min(layout.matrices.sizes) / np.array(layout.matrices.sizes))
        curvatures = layout.weights / self._knees
        self._shares = (curvatures / curvatures.sum()).tolist()

    def advance(self, smoothing: float) -> Step:
        layout, knees = self._layout, smoothing * self._knees
        if self._steps % _RETRY == 0:
            self._length /= _BACKTRACK
        self._steps += 1
        while True:
            length = self._length
            stride = length * (1 + math.sqrt(1 + 4 * self._gathered / length)) / 2
            point = self._leader - self.estimate
            point *= stride / (self._gathered + stride)
            point += self.estimate
            downhill = np.empty_like(point)
            shrink = [partial(rules.soft, threshold=knee) for knee in knees]
            values = layout.matrices.shrink_mean(point, shrink, self._shares, downhill)
            misfit = layout.correct(downhill)
            downhill -= point
            point += length * downhill
            promised = self._objective(values, knees) - length * energy(downhill) / 2
            if length <= 1 or (
                self._objective(layout.matrices.singular_values(point), knees) <= promised
            ):
                break
            self._length = max(1.0, length * _BACKTRACK)
        moved, self.estimate = np.subtract(point, self.estimate, out=self.estimate), point
        if inner(downhill, moved) < 0:
            self._leader[...], self._gathered = point, 0.0
        else:
            self._leader += stride * downhill
            self._gathered += stride
        change = math.sqrt(energy(moved) / max(layout.unknowns, 1))
        return Step(point, change / layout.spread, misfit / layout.spread)

    def _objective(self, spectra: list[np.ndarray], knees: np.ndarray) -> float:
        """The smoothed objective, scaled so that its gradient has a Lipschitz constant of 1."""
        return sum(
            share * (energy(values) - energy(rules.soft(values, knee))) / 2
            for share, values, knee in zip(self._shares, spectra, knees, strict=True)
        )


METHOD = Method(
    "falrtc",
    "A smoothed sum of the unfoldings' trace norms, by Nesterov's method.",
    UnfoldingOptions,
    solve,
    references.LIU,
    footprint=9,
)
