"""Fill each plane from its own pixels alone, as a thin plate would span its gaps."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from tensorfill import compiled
from tensorfill.solvers.local.boxes import dilated
from tensorfill.solvers.local.planes import plates
from tensorfill.solvers.local.planes.solving import Planar, finished, stack_of
from tensorfill.solvers.local.planes.stack import GapRegion, PlaneStack, Proposals
from tensorfill.solvers.method import Iterates, Method, Problem
from tensorfill.solvers.options import iterations_option, nonnegative, option, tolerance_option

_REACH = 24  # pixels from the rim, beyond which its slopes mislead


@dataclass(frozen=True)
class Options(Planar):
    tolerance: float = tolerance_option(1e-4)
    max_iterations: int = iterations_option(200)
    tension: float = option(
        0.001, "0 is biharmonic; more overshoots less, and tends to harmonic.", nonnegative
    )


def propose(
    stack: PlaneStack, options: Options, several: bool = True
) -> Generator[float, None, Proposals]:
    """Return the plate at the stack's places and, if `several`, fills that trust the rim less."""
    while not compiled.ready(*plates.LOOPS, timeout=0.1):  # The first run compiles them.
        yield 0.0

    def in_region(region: GapRegion) -> Proposals:
        if stack.lost[region.index]:
            return {}
        image = stack.image(region.index, region.box)
        found = {
            "plate": plates.plate(image, options.tension, options.max_iterations, options.tolerance)
        }
        if several:
            found |= plates.softer(image)
            # Any blend is softer than the plate. One that overshoots can make up for that.
            found["bold plate"] = 2 * found["plate"] - found["soft plate"]
            far = ~dilated(np.isfinite(image), (0, _REACH, _REACH))
            for name in ("plate", "soft plate", "bold plate"):
                found[name][far] = np.nan
        return plates.where_measured(image, found)

    return (yield from stack.collect(in_region))


def solve(problem: Problem, options: Options) -> Iterates:
    """Minimise ``‖Δx‖² + tension ‖∇x‖²`` over the gaps of each plane, by conjugate gradients.

    Each scale starts from the next coarser one, and the limits on iterations and tolerance hold
    for each. A plane that is lost whole gets `smooth`'s fill.
    """
    stack = stack_of(problem, options)

    def plate() -> Generator[float, None, np.ndarray]:
        found = yield from propose(stack, options, several=False)
        return found.get("plate", np.full(len(stack.places), np.nan))

    yield from finished(stack, plate())


METHOD = Method(
    "inpaint",
    "Fills each plane from its own surroundings alone, for planes that have little in common.",
    Options,
    solve,
    "Smith and Wessel, Gridding with Continuous Curvature Splines in Tension, Geophysics 1990",
    uses_neighbours=True,
    local=True,
    planar=True,
    footprint=9,
)
