"""The experts: methods of the registry, which propose values for the gaps that they suit."""

from __future__ import annotations

import math
from collections.abc import Generator, Sequence
from copy import copy
from functools import cache, partial

import numpy as np

from tensorfill.auto.effort import SMALL, Effort
from tensorfill.auto.holdout import is_scattered
from tensorfill.auto.plan import Step, restated
from tensorfill.solvers.local import flow, inpaint, patch, smooth
from tensorfill.solvers.local.boxes import dilated
from tensorfill.solvers.local.neighbours import as_real, rough_fill, roughness
from tensorfill.solvers.local.planes import plates
from tensorfill.solvers.local.planes.film import SIGN, Film, Proposals, Spot
from tensorfill.solvers.local.planes.tracks import Tracks
from tensorfill.solvers.loop import advance, relayed
from tensorfill.solvers.low_rank import eof
from tensorfill.solvers.method import Iterate, Iterates, Problem
from tensorfill.solvers.options import Stopping

# Yields the share of the work that is done, and returns values at the film's places.
Proposing = Generator[float, None, Proposals]
_SMALLEST_PLANE, _FEWEST_DATES = 8, 4
_CLOUDED = 0.15  # of the entries


def suited(film: Film, effort: Effort) -> list[Step]:
    """Return the quick experts that can say something about the gaps in a stack of windows."""
    stack, (y, x) = film.given, (axis - 1 for axis in film.given_roles.plane)
    if min(film.shape) < _SMALLEST_PLANE or is_scattered(stack.missing[0]):
        return [Step(smooth.METHOD, patch.START)]
    steps = [Step(inpaint.METHOD, inpaint.Options(1e-3, 120, plane=(y, x)))]
    for axis in sorted(film.roles.series, key=lambda axis: -stack.data.shape[axis])[:2]:
        moves = Tracks(film).moves(axis)
        steps.append(Step(flow.METHOD, flow.Options(axis=axis - 1, plane=(y, x), still=not moves)))
    still = all(step.options.still for step in steps[1:])
    if _suits_eof(film, still):
        steps.append(Step(eof.METHOD, eof.Options(1e-2, 30, plane=(y, x))))
    # It is slow, and beside eof it adds little unless the array is too small to learn from.
    small = effort.entries <= (SMALL / 5 if steps[-1].method is eof.METHOD and still else SMALL)
    if film.roles.series and small and not effort.blemish:
        steps.append(Step(smooth.METHOD, smooth.Options(1e-2, 40, order=2.0)))
    return steps


def _suits_eof(film: Film, still: bool) -> bool:
    stack = film.given
    dates = math.prod(stack.data.shape[1:]) // math.prod(film.shape)
    if dates < _FEWEST_DATES or stack.data.dtype.kind == "c":
        return False
    # Where things move and little is missing, the planes nearby tell more than a pixel's course.
    if not still and np.count_nonzero(stack.missing) <= _CLOUDED * stack.missing.size:
        return False
    others = tuple({*range(1, stack.data.ndim)} - {*film.roles.plane})
    elsewhere = np.count_nonzero(stack.wanted & ~stack.missing.all(others, keepdims=True))
    partly = sum(np.count_nonzero(s.wanted) for s in film.spots if not film.lost[s.index])
    return bool(min(elsewhere, partly) > len(film.places) / 4)


class Start:
    """What experts work on: a film, its best fill so far, and its windows if it is a stack."""

    def __init__(
        self, film: Film, estimate: np.ndarray | None = None, windows: Sequence[Problem] = ()
    ) -> None:
        self.film, self.windows = film, windows
        self.estimate = film.given.data if estimate is None else estimate
        self._interest = cache(partial(patch.find_interest, film.given, self.estimate))

    def filled(self, values: np.ndarray) -> np.ndarray:
        """Return the estimate with values at the film's places, and a rough fill of other gaps."""
        film, problem = self.film, self.film.given
        estimate = film.filled(values, self.estimate)
        if self.estimate is problem.data and (rest := problem.missing & ~problem.wanted).any():
            for part in np.moveaxis(as_real(estimate).reshape(*rest.shape, -1), -1, 0):
                np.copyto(part, rough_fill(part, rest, roughness(part, rest))[0], where=rest)
        return estimate

    def after(self, values: np.ndarray) -> Start:
        """Return the start for the next costly expert: halfway to these values."""
        following = copy(self)
        following.estimate = self.filled((values + self.film.gathered(self.estimate)) / 2)
        return following

    def refined(self, options: patch.Options) -> Generator[float, None, np.ndarray]:
        """Improve the fill by patches, and return it at the film's places."""
        problem, wanted = self.film.given, None
        if self.windows:
            options = restated(options, [False] + [True] * (problem.data.ndim - 1))
            # Where most is missing, lessons gain from the real gaps around them being filled too.
            if 2 * np.count_nonzero(problem.missing) > problem.missing.size:
                others = tuple({*range(1, problem.data.ndim)} - {*self.film.roles.plane})
                pixels = np.asarray(problem.wanted.any(others, keepdims=True))
                near = dilated(pixels, [0, *[2] * (problem.data.ndim - 1)])
                wanted = problem.missing & near
        interest = None if options.flow_scale else self._interest()
        refining = patch.refine(problem, self.estimate, options, wanted=wanted, interest=interest)
        return self.film.gathered((yield from _finish(refining, options)).array())


def leads(step: Step) -> bool:
    """Tell whether the costly experts after this one always go on from its fill."""
    return step.method is not patch.METHOD or step.options.flow_scale is not None


def name_of(step: Step, number: int) -> str:
    return f"{step.method.name} {number}"


def propose(step: Step, number: int, start: Start) -> Proposing:
    """Run the plan's step of this number."""
    film, stacked = start.film, bool(start.windows)
    windows = start.windows or [film.given]
    if step.method is patch.METHOD:
        return {name_of(step, number): (yield from start.refined(step.options))}
    if step.method is inpaint.METHOD:
        return (yield from inpaint.propose(film, step.options))
    if step.method is flow.METHOD:
        axis = windows[0].axis("The plan's axis", step.options.axis or 0)
        if axis is None or axis + stacked not in film.roles.series:
            return {}
        found = yield from flow.propose(film, axis + stacked, step.options)
        return {f"{name} {number}": values for name, values in found.items()}
    estimates = []
    for done, window in enumerate(windows):
        if step.method is eof.METHOD:  # Its misfit at the rim is spread into each gap.
            iterates = eof.solve(window, step.options, _with_rims(window.wanted, film, stacked))
        else:
            iterates = step.method.solve(window, step.options)
        estimates.append((yield from _finish(iterates, step.options, done, len(windows))).array())
    estimate = np.stack(estimates) if stacked else estimates[0]
    if step.method is smooth.METHOD:  # It has filled the gaps that are not wanted, too.
        start.estimate = estimate
    if step.method is eof.METHOD:
        joining = film.collect(lambda spot: _joined(film, spot, estimate))
        return (yield from relayed(joining, lambda _: 1.0))
    return {name_of(step, number): film.gathered(estimate)}


def _finish(
    iterates: Iterates, stopping: Stopping, number: int = 0, count: int = 1
) -> Generator[float, None, Iterate]:
    """Run one of so many solvers to its end, and return its last iterate."""
    for share, iterate in advance(iterates, stopping):  # noqa: B007  The last one is kept.
        yield (number + share) / count
    return iterate


def _with_rims(wanted: np.ndarray, film: Film, stacked: bool) -> np.ndarray:
    plane = [axis - stacked for axis in film.given_roles.plane]
    return dilated(wanted, [3 if axis in plane else 0 for axis in range(wanted.ndim)])


def _joined(film: Film, spot: Spot, estimate: np.ndarray) -> Proposals:
    """Return a model's fit, also shifted to meet the measured rim, and how well it fits there."""
    if film.lost[spot.index]:
        return {}
    fit = np.array(film.view(estimate, spot.index, spot.box), np.float32, order="C")
    residual = film.image(spot.index, spot.box) - fit
    residual[~dilated(spot.wanted, (0, 3, 3))] = np.nan
    joined, misfit = plates.joined(fit, residual)
    return {"eof": fit, "eof joined": joined, SIGN + "eof misfit": misfit}
