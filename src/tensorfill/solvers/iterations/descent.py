"""Fit a low-rank model, then return to the observations: the iteration of the fixed-point methods.

Where the fit is a mean of shrunk unfoldings, this is projected gradient descent on the sum of their
penalties, each smoothed by its Moreau envelope.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Protocol

import numpy as np

from tensorfill.linalg.blocks import blockwise, energy, inner
from tensorfill.linalg.spectra import Matrices, Rule
from tensorfill.solvers.iterations.layout import Layout
from tensorfill.solvers.method import Fitted, Iterate, Iterates

# Writes the model's fit of the first array to the second.
Fit = Callable[[np.ndarray, np.ndarray], object]
RankedFit = Callable[[Sequence[int], np.ndarray, np.ndarray], Fitted]

_GROWTH_STEPS = 40


class Observations(Protocol):
    """What is known of a tensor: some of its entries, or any linear measurements."""

    @property
    def matrices(self) -> Matrices: ...
    @property
    def weights(self) -> tuple[float, ...]: ...
    @property
    def mean(self) -> complex: ...
    @property
    def spread(self) -> float: ...
    @property
    def unknowns(self) -> int: ...

    def start(self, tolerance: float) -> np.ndarray:
        """Return a first estimate."""

    def correct(self, estimate: np.ndarray) -> float:
        """Move an estimate towards them, and return the root mean square misfit that it had."""


class Descent:
    """The iteration's state, with Nesterov's momentum, restarted when it points uphill."""

    def __init__(self, observations: Observations, tolerance: float, momentum: float) -> None:
        self.observations, self._momentum = observations, momentum
        self.estimate = observations.start(tolerance)
        self._ahead, self._next = self.estimate.copy(), np.empty_like(self.estimate)
        self._run = 0
        self.model: Callable[[], Fitted] | None = None  # of the last step

    def shrink(self, rules: Sequence[Rule]) -> tuple[float, float]:
        """Advance with the weighted mean of the shrunk matrices as the fit."""
        matrices, weights = self.observations.matrices, self.observations.weights
        return self.advance(lambda tensor, out: matrices.shrink_mean(tensor, rules, weights, out))

    def advance(self, fit: Fit) -> tuple[float, float]:
        """Take one step. Return the change and the misfit, relative to the data's spread."""
        observations = self.observations
        fit(self._ahead, self._next)
        misfit = observations.correct(self._next)
        sums = blockwise(_subtract, self._next, self.estimate, self._ahead)
        change, uphill = np.sum(sums, axis=0)
        self._run = 0 if uphill > 0 else self._run + 1
        push = min(self._momentum, self._run / (self._run + 2))
        blockwise(partial(_extrapolate, push), self._next, self.estimate)
        self.estimate, self._ahead, self._next = self._next, self.estimate, self._ahead
        self.model = partial(refitted, fit, self.estimate)
        change = math.sqrt(change / max(observations.unknowns, 1))
        return change / observations.spread, misfit / observations.spread


def _subtract(new: np.ndarray, old: np.ndarray, ahead: np.ndarray) -> tuple[float, float]:
    np.subtract(new, old, out=old)
    ahead -= new
    return energy(old), inner(ahead, old)


def _extrapolate(push: float, new: np.ndarray, step: np.ndarray) -> None:
    step *= push
    step += new


def refitted(fit: Fit, estimate: np.ndarray) -> Fitted:
    """Fit once more, and leave the observed entries as the model has them."""
    out = np.empty_like(estimate)
    return fitted if isinstance(fitted := fit(estimate, out), Fitted) else Fitted(out)


def alternate(layout: Layout, tolerance: float, fit: RankedFit, ranks: Sequence[int]) -> Iterates:
    """Fit a model of fixed rank and put the observed entries back, until the fill stops moving.

    The ranks grow from 1 over the first steps. A model that starts at full rank fits the flat first
    guess in a hole, and keeps it.
    """
    descent = Descent(layout, tolerance, momentum=0.7)
    steps = min(4 * max(ranks), _GROWTH_STEPS)
    for step in range(1, steps):
        descent.advance(partial(fit, [math.ceil(rank ** (step / steps) - 0.5) for rank in ranks]))
        yield Iterate(descent.estimate, math.inf, model=descent.model)
    while True:
        change, _ = descent.advance(partial(fit, ranks))
        yield Iterate(descent.estimate, change, model=descent.model)
