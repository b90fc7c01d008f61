"""Log-TC: a logarithm of the unfoldings' singular values in place of their sum."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tensorfill.linalg import rules
from tensorfill.linalg.spectra import resolution
from tensorfill.solvers.iterations.choices import UnfoldingOptions, decay_option
from tensorfill.solvers.iterations.continuation import Step, lower_threshold
from tensorfill.solvers.iterations.descent import Descent, Observations
from tensorfill.solvers.iterations.layout import over_unfoldings
from tensorfill.solvers.iterations.measurements import Measurements
from tensorfill.solvers.low_rank import references
from tensorfill.solvers.method import Iterates, Method, Problem
from tensorfill.solvers.options import iterations_option, tolerance_option


@dataclass(frozen=True)
class Options(UnfoldingOptions):
    tolerance: float = tolerance_option(1e-4)
    max_iterations: int = iterations_option(1000)
    decay: float = decay_option(0.97)


def solve(problem: Problem, options: Options) -> Iterates:
    """Minimise ``Σᵢ αᵢ Σⱼ log(σⱼ(X₍ᵢ₎) + ε) + ‖X − data‖²/2μ`` over the observed entries, as μ → 0.

    Geng's Algorithm 1 diverges with its stated τ = 10, and with a stable τ misses the paper's hard
    cases. This keeps its step: shrink each unfolding's singular values by the penalty's slope,
    average, and return to the data. It adds momentum, lets ε fall with the threshold, and gives
    each unfolding a threshold in proportion to the singular values that noise would have there.
    """
    layout = over_unfoldings(problem, options.weights)
    return layout.restored(iterates(layout, options.tolerance, options.decay))


def iterates(
    observations: Observations, tolerance: float, decay: float, momentum: float = 0.9
) -> Iterates:
    """Follow the log penalty's minimiser as the threshold falls."""
    descent = Descent(observations, tolerance, momentum)
    entries = descent.estimate.size
    noise = [math.sqrt(size) + math.sqrt(entries / size) for size in observations.matrices.sizes]

    def advance(threshold: float) -> Step:
        scaled = (threshold * level / min(noise) for level in noise)
        residuals = descent.shrink([partial(rules.reweighted, threshold=t) for t in scaled])
        return Step(descent.estimate, *residuals, descent.model)

    # The rule's bias falls with the square of the threshold.
    last = max(0.1 * math.sqrt(min(tolerance, 1)), 3 * resolution(np.dtype(float)))
    haste = (1 - decay) / 2
    return lower_threshold(observations, descent.estimate, advance, last, haste=haste, decay=decay)


def recover(measurements: Measurements, options: Options) -> Iterates:
    """Minimise the same penalty plus ``‖A(X) − b‖²/2μ``, as μ → 0 (Geng's equation 26)."""
    return iterates(measurements.weighted(options.weights), options.tolerance, options.decay)


METHOD = Method(
    "logtc",
    "A log penalty on the unfoldings' singular values: exact on low-rank data from few entries.",
    Options,
    solve,
    references.GENG,
    footprint=8,
)
RECOVERY = replace(METHOD, solve=recover)
