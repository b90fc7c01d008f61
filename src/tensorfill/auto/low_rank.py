"""Try the global low-rank models, and stop each when its error on the lessons stops falling."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import replace

import numpy as np

from tensorfill.auto.lessons import Lessons
from tensorfill.auto.plan import Step
from tensorfill.auto.race import race
from tensorfill.solvers.local.windows import centred, shrunk
from tensorfill.solvers.loop import Observer, advance
from tensorfill.solvers.low_rank import logtc, logtnn
from tensorfill.solvers.method import Problem

_QUICK_DECAY = 0.8
_SCOUTED = 130_000  # entries
_HOPEFUL = 1.1  # a model goes on if its first error is within this factor of the best
_Attempt = Generator[float, None, tuple[Step, np.ndarray]]


def hopeful(
    lessons: Lessons, first: np.ndarray, local: float, spread: float, observer: Observer
) -> list[tuple[Step, np.ndarray]]:
    """Scout on a small part, and run on all lessons the models that may match the `local` error.

    `first` is the quick experts' fill. Returns each model with its values.
    """
    film, plane = lessons.film, [axis - 1 for axis in lessons.film.given_roles.plane]
    shape = film.given.data.shape
    typical = np.argsort(np.abs(first - lessons.truth), kind="stable")[int(0.98 * len(first))]
    number, *centre = map(int, np.unravel_index(film.places[typical], film.problem.data.shape))
    box = centred(centre[: len(shape) - 1], shrunk(shape[1:], plane, _SCOUTED), shape[1:])
    part = lessons.windows[number].cropped(box)
    truth, guess = (
        film.filled(values)[number][box][part.wanted] for values in (lessons.truth, first)
    )
    tubes = tuple(axis for axis in range(part.data.ndim) if axis not in plane)
    steps = [Step(logtc.METHOD, logtc.Options(decay=_QUICK_DECAY))]
    if tubes:
        steps.append(Step(logtnn.METHOD, logtnn.Options(tube_axis=tubes, decay=_QUICK_DECAY)))

    def misfit(estimate: np.ndarray) -> float:
        return float(np.linalg.norm(estimate[0][part.wanted] - truth))

    scouts = race(
        [_attempt([part], step, misfit, 3) for step in steps], lambda _: observer(0, None)
    )
    bar = _HOPEFUL * np.linalg.norm(guess - truth) * local / (lessons.error(first) or 1)
    # Where neighbours tell little, low rank may still be found, though slowly.
    if local > 0.7 * spread:
        return [
            _in_full(lessons, s, 20, observer, decay=s.method.options().decay) for s, _ in scouts
        ]
    return [
        _in_full(lessons, s, 6, observer, decay=0.88) for s, fill in scouts if misfit(fill) < bar
    ]


def exact(lessons: Lessons, step: Step, observer: Observer) -> tuple[Step, np.ndarray]:
    """Run a model that fits all but perfectly again, to the limit of the data's precision."""
    tolerance = 1e-9 if np.finfo(lessons.film.given.data.dtype).bits > 32 else 1e-6
    return _in_full(lessons, step, 100, observer, tolerance=tolerance)


def _in_full(
    lessons: Lessons, step: Step, patience: int, observer: Observer, **changes: float
) -> tuple[Step, np.ndarray]:
    step = replace(step, options=replace(step.options, max_iterations=2000, **changes))
    film = lessons.film
    attempt = _attempt(lessons.windows, step, lambda e: lessons.error(film.gathered(e)), patience)
    [(step, estimate)] = race([attempt], lambda _: observer(1, None))
    return step, film.gathered(estimate)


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
        milestone, stalled = (error, 0) if error < 0.97 * milestone else (milestone, stalled + 1)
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
