"""SiLRTC: a relaxed sum of trace norms, by block coordinate descent."""

from __future__ import annotations

from dataclasses import dataclass

from tensorfill.solvers.iterations.choices import UnfoldingOptions, below_one
from tensorfill.solvers.iterations.layout import over_unfoldings
from tensorfill.solvers.low_rank import fplrtc, references
from tensorfill.solvers.method import Iterates, Method, Problem
from tensorfill.solvers.options import iterations_option, option


@dataclass(frozen=True)
class Options(UnfoldingOptions):
    max_iterations: int = iterations_option(1000)
    threshold: float = option(
        1e-3,
        "γ = α/β, as a share of the largest singular value. A smaller one is closer to halrtc.",
        below_one,
    )


def solve(problem: Problem, options: Options) -> Iterates:
    """Minimise ``Σᵢ αᵢ‖Mᵢ‖* + βᵢ/2·‖X₍ᵢ₎ − Mᵢ‖²`` and keep the observed entries.

    This is Liu's Algorithm 1: each ``Mᵢ`` is a soft-thresholded unfolding, and X is their mean. A
    small threshold is slow from a cold start, so this one falls to its value from a large one.
    """
    layout = over_unfoldings(problem, options.weights)
    return layout.restored(
        fplrtc.iterates(layout, options.tolerance, options.threshold, momentum=0.0)
    )


METHOD = Method(
    "silrtc",
    "A relaxed sum of the unfoldings' trace norms, by block coordinate descent.",
    Options,
    solve,
    references.LIU,
    footprint=8,
)
