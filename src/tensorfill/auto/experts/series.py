"""Gaussian processes in real time: for long series that are clouded, uneven or have a cycle."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from tensorfill.auto.experts.base import Expert, Gaps, Proposing, Start, Step
from tensorfill.solvers.local import series
from tensorfill.solvers.local.courses.cube import Cube, axis_of_dates
from tensorfill.solvers.local.planes.stack import Proposals
from tensorfill.solvers.loop import relayed


class Series(Expert):
    methods = (series.METHOD,)
    source = "each pixel's course in time"
    cost, suffices = 3.0, True

    def suited(self, gaps: Gaps) -> list[series.Options]:
        window = gaps.windows[0]
        axis = axis_of_dates(window, gaps.roles)
        if axis is None or not series.is_long(window, axis):
            return []
        if not gaps.clouded and (gaps.moves or not series.is_timed(window, axis)):
            return []
        return [series.Options(axis=axis, plane=gaps.roles.plane)]

    def propose(self, step: Step, number: int, start: Start) -> Proposing:
        def work(cube: Cube, rng: np.random.Generator) -> Proposing:
            return series.propose(cube, step.options.rank, rng)

        return on_cubes(work, step.options.axis, start)


def on_cubes(
    work: Callable[[Cube, np.random.Generator], Proposing], named: int | None, start: Start
) -> Proposing:
    """Work on each window alone, with its dates along the plan's axis of this number."""
    stack, windows = start.stack, start.windows or [start.stack.given]
    roles = stack.given_roles.renumbered(range(-bool(start.windows), stack.given.data.ndim))
    axis = None if named is None else windows[0].axis("The plan's axis", named)
    owners, places = np.divmod(stack.places, windows[0].data.size)
    found: Proposals = {}
    for number, window in enumerate(windows):
        if window.data.dtype.kind == "c" or not (own := owners == number).any():
            continue
        cube = Cube.of(window, roles, axis)
        working = work(cube, np.random.default_rng(window.seed))
        arrays = yield from relayed(working, lambda share, n=number: (n + share) / len(windows))  # type: ignore[misc]
        for name, array in arrays.items():
            values = found.setdefault(name, np.full(len(places), np.nan, np.float32))
            values[own] = cube.restored(array).reshape(-1)[places[own]]
    return found


EXPERT = Series()
