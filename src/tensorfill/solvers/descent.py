"""Shrink, average, and pull back to the measurements: the iteration of the fixed-point methods.

One step is a proximal gradient step on ``Σᵢ shareᵢ·penaltyᵢ`` smoothed by its Moreau envelope.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from tensorfill.linalg.blocks import blockwise, energy, inner
from tensorfill.linalg.spectra import Matrices, Rule
from tensorfill.solvers.layout import Layout
from tensorfill.solvers.method import Iterate, Iterates

_FASTEST_DECAY = 0.7


class Evidence(Protocol):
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
        """Move an estimate towards the evidence, and return the root mean square misfit it had."""


class Descent:
    """The iteration's state, with Nesterov's momentum, restarted when it points uphill."""

    def __init__(self, evidence: Evidence, tolerance: float, momentum: float) -> None:
        self.evidence, self._momentum = evidence, momentum
        self.estimate = evidence.start(tolerance)
        self._ahead, self._next = self.estimate.copy(), np.empty_like(self.estimate)
        self._run = 0

    def largest_value(self) -> float:
        """Return the largest singular value of the estimate, less its mean."""
        np.subtract(self.estimate, self.evidence.mean, out=self._next)
        return max(float(v.max()) for v in self.evidence.matrices.singular_values(self._next))

    def advance(self, rules: Sequence[Rule]) -> tuple[float, float]:
        """Take one step. Return the change and the misfit, relative to the data's spread."""
        evidence = self.evidence
        evidence.matrices.shrink_mean(self._ahead, rules, evidence.weights, self._next)
        misfit = evidence.correct(self._next)
        sums = blockwise(_subtract, self._next, self.estimate, self._ahead)
        change, uphill = np.sum(sums, axis=0)
        self._run = 0 if uphill > 0 else self._run + 1
        push = min(self._momentum, self._run / (self._run + 2))
        blockwise(partial(_extrapolate, push), self._next, self.estimate)
        self.estimate, self._ahead, self._next = self._next, self.estimate, self._ahead
        change = math.sqrt(change / max(evidence.unknowns, 1))
        return change / evidence.spread, misfit / evidence.spread


def _subtract(new: np.ndarray, old: np.ndarray, ahead: np.ndarray) -> tuple[float, float]:
    np.subtract(new, old, out=old)
    ahead -= new
    return energy(old), inner(ahead, old)


def _extrapolate(push: float, new: np.ndarray, step: np.ndarray) -> None:
    step *= push
    step += new


@dataclass(frozen=True)
class Continuation:
    """Lower a threshold from the largest singular value, faster when the estimate has settled.

    Attributes
    ----------
    rules
        Gives the rules for a threshold.
    decay
        The threshold's factor at each step while the estimate still moves.
    last
        Where the threshold ends, as a share of the largest singular value.
    """

    rules: Callable[[float], Sequence[Rule]]
    decay: float
    last: float

    def iterates(self, descent: Descent) -> Iterates:
        """Run until the data are fitted to the tolerance, or the threshold has reached its end."""
        largest, level = descent.largest_value(), _FASTEST_DECAY
        while True:
            change, misfit = descent.advance(self.rules(level * largest))
            done = math.log(level) / math.log(self.last)
            yield Iterate(descent.estimate, max(change, misfit), done)
            if level <= self.last:
                return
            hurry = (1 - self.decay) / 2 * misfit / change if change else 1.0
            level *= min(self.decay, max(1 - hurry, _FASTEST_DECAY))


def fixed(layout: Layout, tolerance: float, rules: Sequence[Rule], momentum: float) -> Iterates:
    """Iterate under rules that do not change."""
    descent = Descent(layout, tolerance, momentum)
    while True:
        change, _ = descent.advance(rules)
        yield Iterate(descent.estimate, change)
