"""HaLRTC: the least sum of the unfoldings' trace norms, by ADMM."""

from __future__ import annotations

from tensorfill.solvers import admm, references
from tensorfill.solvers.choices import UnfoldingOptions
from tensorfill.solvers.layout import over_unfoldings
from tensorfill.solvers.method import Iterates, Method, Problem


def solve(problem: Problem, options: UnfoldingOptions) -> Iterates:
    """Minimise ``Σᵢ αᵢ‖X₍ᵢ₎‖*`` and keep the observed entries (Liu's Algorithm 4).

    The paper raises ρ by a fixed factor, which can freeze the iterates far from the answer. Here ρ
    balances the primal and dual residuals, both must meet the tolerance, and the steps are
    over-relaxed.
    """
    return admm.minimise(over_unfoldings(problem, options.weights), options.tolerance)


METHOD = Method(
    "halrtc",
    "The least sum of the unfoldings' trace norms, by ADMM.",
    UnfoldingOptions,
    solve,
    references.LIU,
    footprint=12,
)
