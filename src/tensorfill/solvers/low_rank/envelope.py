"""The convex envelope of each unfolding's rank on a Euclidean ball."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

from tensorfill import compiled
from tensorfill.linalg.envelope import shrink
from tensorfill.linalg.spectra import Rule
from tensorfill.solvers.iterations import admm
from tensorfill.solvers.iterations.choices import UnfoldingOptions, noise_option
from tensorfill.solvers.iterations.layout import over_unfoldings
from tensorfill.solvers.low_rank import references
from tensorfill.solvers.method import Iterate, Iterates, Method, Problem
from tensorfill.solvers.options import option, positive

# Near the ball's surface, the envelope's threshold is about this many times the trace norm's.
_STEEPNESS = 3.0


@dataclass(frozen=True)
class Options(UnfoldingOptions):
    gamma: float = noise_option()
    radius: float = option(
        1.25,
        "The ball's radius, as a multiple of the paper's estimate of the tensor's norm.",
        positive,
    )


def solve(problem: Problem, options: Options) -> Iterates:
    """Minimise ``‖X − data‖² + γ·Σᵢ αᵢ ω**(σ(X₍ᵢ₎))`` over the observed entries, by ADMM.

    ``ω**`` is the convex envelope of the rank on a ball whose radius is the paper's estimate of the
    whole tensor's norm, plus a margin. With none (``radius=1``) the truth often lies outside the
    ball, and the steep penalty at its surface darkens the holes in an image. With γ = 0 the
    observed entries are fitted exactly. An exact search for the proximal operator replaces the
    paper's subgradient loop.
    """
    layout = over_unfoldings(problem, options.weights)
    radius = options.radius * layout.norm
    scale = radius / _STEEPNESS  # of the whole objective, to suit ADMM's step

    def shrinkage(step: float) -> list[Rule]:
        return [partial(shrink, weight=step * scale * w, radius=radius) for w in layout.weights]

    pull = partial(admm.softly, options.gamma / (2 * scale)) if options.gamma else admm.exactly
    while not compiled.ready(shrink.__module__, timeout=0.1):  # The first run compiles it.
        yield Iterate(problem.data, math.inf, 0.0, interim=True)
    yield from admm.minimise(layout, options.tolerance, shrinkage, pull)


METHOD = Method(
    "envelope",
    "The convex envelope of the unfoldings' ranks on a ball: tighter than the trace norm.",
    Options,
    solve,
    references.ROMERA_PAREDES,
    footprint=12,
)
