"""ADM-TR: the sum of trace norms plus a squared misfit of rising weight, by ADMM."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

from tensorfill.solvers.iterations import admm
from tensorfill.solvers.iterations.choices import UnfoldingOptions, noise_option
from tensorfill.solvers.iterations.layout import Layout, over_unfoldings
from tensorfill.solvers.low_rank import references
from tensorfill.solvers.method import Iterates, Method, Problem

_SLACK_DECAY = 0.8


@dataclass(frozen=True)
class Options(UnfoldingOptions):
    gamma: float = noise_option()


def solve(problem: Problem, options: Options) -> Iterates:
    """Minimise ``Σᵢ αᵢ‖X₍ᵢ₎‖* + λ/2·‖X − data‖²`` over the observed entries (Liu's equation 4).

    This is the method of Gandy, Recht and Yamada as Liu describes it: λ rises at each step, here
    towards 2/γ. With γ = 0 it ends at `halrtc`'s answer.
    """
    layout = over_unfoldings(problem, options.weights)
    return layout.restored(_iterates(layout, options))


def _iterates(layout: Layout, options: Options) -> Iterates:
    solver = admm.Admm(layout, options.tolerance)
    steps = solver.iterates(admm.trace_norms(layout.weights))
    first, excess = solver.step / layout.matrices.count, 1.0
    while True:
        solver.pull = partial(admm.softly, options.gamma / 2 + excess * first)
        iterate = next(steps)
        yield replace(iterate, residual=max(iterate.residual, excess))
        excess *= _SLACK_DECAY


METHOD = Method(
    "admtr",
    "The least sum of the unfoldings' trace norms, with the observed entries fitted softly.",
    Options,
    solve,
    references.LIU,
    footprint=10,
)
