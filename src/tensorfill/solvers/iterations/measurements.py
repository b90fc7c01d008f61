"""Linear measurements of a tensor, as the observations that `recover`'s methods descend towards."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from tensorfill.linalg.blocks import energy
from tensorfill.linalg.spectra import Matrices
from tensorfill.solvers.iterations.layout import weighted_unfoldings
from tensorfill.solvers.method import Problem

LinearMap = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Measurements:
    """What `recover` hands a solver.

    Attributes
    ----------
    forward, adjoint
        The operator on flat arrays, scaled to a norm of about 1 at most.
    values
        The measurements, with a root mean square of 1 unless all are 0.
    unknown
        The tensor as a problem with every entry missing, for its shape and its axes.
    """

    forward: LinearMap
    adjoint: LinearMap
    values: np.ndarray
    unknown: Problem

    def weighted(self, weights: float | Sequence[float] | None) -> MeasuredUnfoldings:
        return MeasuredUnfoldings(self, *weighted_unfoldings(self.unknown, weights))


@dataclass(frozen=True)
class MeasuredUnfoldings:
    """The `Observations` of measurements, for a tensor read as weighted unfoldings."""

    measurements: Measurements
    matrices: Matrices
    weights: tuple[float, ...]
    mean: complex = 0.0
    spread: float = 1.0

    @property
    def unknowns(self) -> int:
        return self.measurements.unknown.data.size

    def start(self, tolerance: float) -> np.ndarray:
        estimate = np.zeros(self.measurements.unknown.data.shape, self.measurements.values.dtype)
        self.correct(estimate)
        return estimate

    def correct(self, estimate: np.ndarray) -> float:
        """Take a gradient step on ``½‖A(X) − b‖²``."""
        known = self.measurements
        misfit = known.values - known.forward(estimate.reshape(-1))
        estimate += known.adjoint(misfit).reshape(estimate.shape)
        return math.sqrt(energy(misfit) / misfit.size)
