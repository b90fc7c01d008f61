"""FP-LRTC: the least sum of trace norms by a fixed-point iteration, Log-TC's baseline."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from tensorfill.linalg import rules
from tensorfill.solvers.iterations.choices import UnfoldingOptions
from tensorfill.solvers.iterations.continuation import Step, last_level, lower_threshold
from tensorfill.solvers.iterations.descent import Descent, Observations
from tensorfill.solvers.iterations.layout import over_unfoldings
from tensorfill.solvers.iterations.measurements import Measurements
from tensorfill.solvers.low_rank import references
from tensorfill.solvers.method import Iterates, Method, Problem


def solve(problem: Problem, options: UnfoldingOptions) -> Iterates:
    """Minimise ``Σᵢ αᵢ‖X₍ᵢ₎‖* + ‖X − data‖²/2μ`` over the observed entries, as μ → 0.

    Each step soft-thresholds the unfoldings, averages them, and returns to the data. Momentum takes
    the place of the long step τ = 10, which diverges on three axes, and μ falls as fast as the
    estimate follows.
    """
    layout = over_unfoldings(problem, options.weights)
    return layout.restored(iterates(layout, options.tolerance, last_level(options.tolerance)))


def recover(measurements: Measurements, options: UnfoldingOptions) -> Iterates:
    """Minimise the same penalty plus ``‖A(X) − b‖²/2μ``, as μ → 0."""
    observations = measurements.weighted(options.weights)
    return iterates(observations, options.tolerance, last_level(options.tolerance))


def iterates(
    observations: Observations, tolerance: float, last: float, momentum: float = 0.95
) -> Iterates:
    """Soft-threshold and average, down to the share `last` of the largest singular value."""
    descent = Descent(observations, tolerance, momentum)

    def advance(threshold: float) -> Step:
        shrink = partial(rules.soft, threshold=threshold)
        residuals = descent.shrink([shrink] * observations.matrices.count)
        return Step(descent.estimate, *residuals, descent.model)

    # Without momentum the estimate moves slowly, so a small step does not mean convergence.
    haste = 0.03 if momentum else 0.003
    return lower_threshold(observations, descent.estimate, advance, last, haste=haste)


METHOD = Method(
    "fplrtc",
    "The least sum of the unfoldings' trace norms, by a fixed-point iteration.",
    UnfoldingOptions,
    solve,
    references.GENG,
    footprint=8,
)
RECOVERY = replace(METHOD, solve=recover)
