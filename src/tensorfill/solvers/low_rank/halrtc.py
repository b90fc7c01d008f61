"""HaLRTC: the least sum of the unfoldings' trace norms, by ADMM."""

from __future__ import annotations

from dataclasses import dataclass

from tensorfill.solvers.iterations import admm
from tensorfill.solvers.iterations.choices import UnfoldingOptions
from tensorfill.solvers.iterations.layout import over_unfoldings
from tensorfill.solvers.low_rank import references
from tensorfill.solvers.method import Iterates, Method, Problem
from tensorfill.solvers.options import tolerance_option


@dataclass(frozen=True)
class Options(UnfoldingOptions):
    tolerance: float = tolerance_option(5e-3)


def solve(problem: Problem, options: Options) -> Iterates:
    """Minimise ``Σᵢ αᵢ‖X₍ᵢ₎‖*`` and keep the observed entries (Liu's Algorithm 4).

    The paper raises ρ by a fixed factor, which can freeze the iterates far from the answer. Here ρ
    balances the primal and dual residuals, both must meet the tolerance, and the steps are
    over-relaxed. Below a tolerance of 1e-3 they are also extrapolated.
    """
    return admm.minimise(over_unfoldings(problem, options.weights), options.tolerance)


METHOD = Method(
    "halrtc",
    "The least sum of the unfoldings' trace norms, by ADMM.",
    Options,
    solve,
    references.LIU,
    footprint=12,
)
