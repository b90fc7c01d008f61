"""Predict each gap from its neighbours, with weights that are learnt from the data themselves."""

from __future__ import annotations

import math
from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from tensorfill.inputs.axes import CHANNELS, UNKNOWN
from tensorfill.solvers.local.kriging import fitting, stencils
from tensorfill.solvers.local.planes.solving import Planar, finished, stack_of
from tensorfill.solvers.method import Iterates, Method, Problem

SOURCE = "the neighbouring voxels, with weights learnt from the data"


@dataclass(frozen=True)
class Options(Planar):
    pass


def spectral_axes(letters: str | None, ndim: int) -> list[int]:
    """List the axes that may hold bands or colours."""
    return [a for a, c in enumerate(letters or UNKNOWN * ndim) if c in CHANNELS + UNKNOWN]


def estimates(problem: Problem, plane: tuple[int, int]) -> Generator[float, None, np.ndarray]:
    """Return the data with estimates in the wanted gaps, and NaN where it can give none."""
    estimate, places = problem.data.copy(), np.flatnonzero(problem.wanted)
    spectral = spectral_axes(problem.axes, estimate.ndim)
    tried = stencils.candidates(estimate.shape, plane, spectral)
    for part in (estimate.real, estimate.imag) if estimate.dtype.kind == "c" else (estimate,):
        sample = fitting.Sample(part, problem.missing, problem.wanted)
        rng = np.random.default_rng(problem.seed)
        fitted = yield from fitting.fit([sample], tried, plane, 1.0, rng)
        found = fitted.model.predict(part, problem.missing, places)[0] if fitted else math.nan
        part.flat[places] = found
    return estimate


def solve(problem: Problem, options: Options) -> Iterates:
    """Give each gap its conditional mean, under a Gaussian model of its neighbourhood.

    This is ordinary kriging with an empirical covariance, taken from neighbourhoods that have no
    gap: one for each band or colour where that does better. Held-out voxels choose among a few
    neighbourhoods of up to 124 voxels. It suits dead pixels and thin lines. A gap with no measured
    neighbour gets `smooth`'s fill. It does not iterate, so the limits do not apply.
    """
    stack = stack_of(problem, options)

    def values() -> Generator[float, None, np.ndarray]:
        return stack.gathered((yield from estimates(problem, stack.given_roles.plane)))

    yield from finished(stack, values())


METHOD = Method(
    "linear",
    "Learns how a voxel follows from its neighbours: quick, for dead pixels and thin lines.",
    Options,
    solve,
    uses_neighbours=True,
    local=True,
    planar=True,
    footprint=6,
)
