"""Global low-rank models: for data of low rank, periodic scenes and very noisy stacks.

Each is stopped early, when its error on the validation set stops falling.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import replace

import numpy as np

from tensorfill.auto.experts.base import Candidate, Expert, Step
from tensorfill.auto.selection import Selection
from tensorfill.auto.settings import LARGE
from tensorfill.regions import centred
from tensorfill.solvers.loop import advance
from tensorfill.solvers.low_rank import logtc, logtnn
from tensorfill.solvers.method import Problem
from tensorfill.solvers.windows import shrunk

_SCREENING_DECAY, _DECAY = 0.8, 0.88  # of the threshold; nearer to 1 is slower and more exact
_SCREENED = 130_000  # entries; half as many where the flow has found motion
_HOPEFUL = 1.1  # a model goes on if its first error is within this factor of the best
_UNINFORMED = 0.7  # of the spread: a local fill that errs more has learnt little from neighbours
_EXACT = 3e-3  # of the spread: a model this good is taken to hold exactly
_PROGRESS = 0.97  # an error must fall by this factor to count as a gain
_Attempt = Generator[float, None, tuple[Step, np.ndarray]]


class LowRank(Expert):
    methods = (logtc.METHOD, logtnn.METHOD)
    source = "a low-rank model of all the data"

    def screen(self, selection: Selection) -> list[Candidate]:
        """Try a small part, and run on all windows the models that may match the best so far."""
        entries, gaps = selection.effort.entries, selection.effort.gaps
        if not (gaps > (0.01 if entries <= LARGE else 0.5) * entries or entries <= LARGE / 8):
            return []
        validation, first = selection.validation, selection.baseline
        stack, plane = validation.stack, selection.gaps.roles.plane
        shape = stack.given.data.shape[1:]
        hard = np.argsort(np.abs(first - validation.truth), kind="stable")[int(0.98 * len(first))]
        number, *centre = map(int, np.unravel_index(stack.places[hard], stack.problem.data.shape))
        sides = shrunk(shape, plane, _SCREENED // (1 + selection.gaps.moves))
        box = centred(centre[: len(shape)], sides, shape)
        part = validation.windows[number].cropped(box)
        truth, guess = (
            stack.filled(values)[number][box][part.wanted] for values in (validation.truth, first)
        )
        steps = [self.step(logtc.Options(decay=_SCREENING_DECAY))]
        if tubes := tuple(axis for axis in range(len(shape)) if axis not in plane):
            options = logtnn.Options(tube_axis=tubes, decay=_SCREENING_DECAY)
            steps.append(Step(self, logtnn.METHOD, options))

        def misfit(estimate: np.ndarray) -> float:
            return float(np.linalg.norm(estimate[0][part.wanted] - truth))

        tried = selection.side_by_side([_attempt([part], step, misfit, 3) for step in steps])
        best = min(map(validation.error, [first, *(c.values for c in selection.screened)]))
        # Where neighbours tell little, low rank may still be found, though slowly.
        if best > _UNINFORMED * selection.spread:
            return [_in_full(selection, s, 20, decay=s.method.options().decay) for s, _ in tried]
        bar = _HOPEFUL * np.linalg.norm(guess - truth) * best / (validation.error(first) or 1)
        return [_in_full(selection, s, 6, decay=_DECAY) for s, fill in tried if misfit(fill) < bar]

    def exact(self, selection: Selection, screened: list[Candidate]) -> Candidate | None:
        """Run a model that fits all but perfectly again, to the limit of the data's precision."""
        validation, best = selection.validation, min(screened, key=selection.error, default=None)
        bar = min(_EXACT * selection.spread, validation.error(selection.baseline))
        if best is None or selection.error(best) > bar:
            return None
        tolerance = 1e-9 if np.finfo(validation.source.data.dtype).bits > 32 else 1e-6
        return _in_full(selection, best.step, 100, tolerance=tolerance)

    def refine(self, selection: Selection, screened: list[Candidate]) -> list[Candidate]:
        """Keep one model, if it earns a place among the best three of all candidates."""
        best = selection.worthwhile(selection.screened, 3).candidates
        return [candidate for candidate in best if candidate.step.expert is self][:1]


def _in_full(selection: Selection, step: Step, patience: int, **changes: float) -> Candidate:
    step = replace(step, options=replace(step.options, max_iterations=2000, **changes))
    validation, gathered = selection.validation, selection.validation.stack.gathered
    attempt = _attempt(validation.windows, step, lambda e: validation.error(gathered(e)), patience)
    [(step, estimate)] = selection.side_by_side([attempt])
    return Candidate(step, gathered(estimate))


def _attempt(
    windows: Sequence[Problem], step: Step, misfit: Callable[[np.ndarray], float], patience: int
) -> _Attempt:
    """Run on all windows in step. The model stops at its least error, short of the noise."""
    runs = [advance(step.method.solve(window, step.options), step.options) for window in windows]
    latest = [next(run)[1] for run in runs]
    least, milestone, stalled, iteration = math.inf, math.inf, 0, 1
    while stalled <= patience:
        estimate = np.stack([iterate.array() for iterate in latest])
        error = misfit(estimate)
        if error < least or iteration == 1:
            least, best, best_iteration = error, estimate, iteration
        gained = error < _PROGRESS * milestone
        milestone, stalled = (error, 0) if gained else (milestone, stalled + 1)
        if iteration % 4 == 0:
            yield 0.0
        steps = [next(run, None) for run in runs]
        if not any(steps):
            break
        latest = [new[1] if new else last for new, last in zip(steps, latest, strict=True)]
        iteration += 1
    if best_iteration < iteration or stalled > patience:
        step = replace(step, options=replace(step.options, max_iterations=best_iteration))
    return step, best


EXPERT = LowRank()
