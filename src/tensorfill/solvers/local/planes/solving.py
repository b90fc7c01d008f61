"""What `flow` and `inpaint` share as methods: the choice of the plane, and their last resort."""

from __future__ import annotations

import math
from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np

from tensorfill.errors import InputError
from tensorfill.solvers.local import smooth
from tensorfill.solvers.local.planes.roles import find_roles
from tensorfill.solvers.local.planes.stack import PlaneStack
from tensorfill.solvers.loop import advance, relayed
from tensorfill.solvers.method import Iterate, Iterates, Problem
from tensorfill.solvers.options import Stopping, axis_name, one_or_each, option


@dataclass(frozen=True)
class Planar(Stopping):
    plane: tuple[int | str, ...] | None = option(
        None, "The two axes of the image plane. By default, from the data.", one_or_each(axis_name)
    )


def stack_of(problem: Problem, options: Planar, series: int | None = None) -> PlaneStack:
    """See a problem in the user's plane, or in the one that its data suggest beside `series`."""
    if options.plane is None:
        return PlaneStack(problem, find_roles(problem, series=series))
    named = options.plane if isinstance(options.plane, tuple) else ()
    axes = {problem.axis("plane", axis) for axis in named} - {None, series}
    if len(named) != 2 or len(axes) != 2:
        raise InputError(
            f"plane={options.plane!r} must name two axes that are longer than 1, and not the one"
            " along which things move."
        )
    y, x = sorted(axis for axis in axes if axis is not None)
    return PlaneStack(problem, find_roles(problem, (y, x), series))


def completed(stack: PlaneStack, values: np.ndarray) -> Generator[float, None, np.ndarray]:
    """Return the estimate with values at the stack's places, and `smooth`'s where they are NaN."""
    estimate = stack.filled(values)
    if (rest := np.isnan(estimate)).any():
        estimate[rest] = 0
        missing = stack.given.missing & (rest | ~stack.given.wanted)
        left = replace(stack.given, data=estimate, missing=missing, wanted=rest)
        for _, iterate in advance(smooth.solve(left, smooth.Options()), smooth.Options()):  # noqa: B007
            yield 1.0
        estimate = iterate.array()
    return estimate


def finished(stack: PlaneStack, work: Generator[float, None, np.ndarray]) -> Iterates:
    """Run as a solver whose one iteration ends with the work's values at the stack's places."""

    def interim(share: float) -> Iterate:
        return Iterate(stack.given.data, math.inf, share, interim=True)

    values = yield from relayed(work, interim)
    yield Iterate((yield from relayed(completed(stack, values), interim)), 0.0)
