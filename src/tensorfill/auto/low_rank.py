"""Try the global low-rank methods, and stop each as soon as its hold-out error stops falling."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from tensorfill.auto.race import Candidate, Entry
from tensorfill.auto.samples import centred, shrunk
from tensorfill.auto.trial import Trial, rms
from tensorfill.solvers.loop import advance
from tensorfill.solvers.low_rank import logtc, logtnn
from tensorfill.solvers.method import Method

_QUICK_DECAY = 0.8
_SCOUTED = 130_000  # entries


def scouting_ground(
    trial: Trial, errors: np.ndarray, plane: tuple[int, int]
) -> tuple[Trial, np.ndarray]:
    """Return a small part of the trial around a large error, and which hidden entries it has."""
    whole = trial.stack.data.shape
    typical = np.argsort(np.abs(errors), kind="stable")[int(0.98 * len(errors))]
    centre = np.unravel_index(trial.hidden[typical], whole)
    shape = (1, *shrunk(whole[1:], plane, _SCOUTED))
    return trial.part(centred([int(at) for at in centre], shape, whole))


def quick(trial: Trial, tubes: tuple[int, ...]) -> list[Entry]:
    """Enter each model with a threshold that falls fast: enough to tell whether it fits."""
    entries: list[tuple[Method, Any]] = [(logtc.METHOD, logtc.Options(decay=_QUICK_DECAY))]
    if tubes:
        entries.append((logtnn.METHOD, logtnn.Options(tube_axis=tubes, decay=_QUICK_DECAY)))
    return [_attempt(trial, method, options, patience=3) for method, options in entries]


def in_full(trial: Trial, candidate: Candidate) -> Entry:
    """Enter a model that did well on a part of the trial on all of it."""
    options = replace(candidate.options, decay=0.88, max_iterations=1000)
    return _attempt(trial, candidate.method, options, patience=6)


def careful(trial: Trial, candidate: Candidate) -> Entry:
    """Enter a model again, slowly enough to recover low-rank data from few entries."""
    options = replace(
        candidate.options, decay=candidate.method.options().decay, max_iterations=1000
    )
    return _attempt(trial, candidate.method, options, patience=20)


def exact(trial: Trial, candidate: Candidate) -> Entry:
    """Enter a model that fits all but perfectly again, to the limit of the data's precision."""
    tolerance = 1e-9 if np.finfo(trial.stack.data.dtype).bits > 32 else 1e-6
    options = replace(candidate.options, tolerance=tolerance, max_iterations=2000)
    return _attempt(trial, candidate.method, options, patience=100)


def _attempt(trial: Trial, method: Method, options: Any, patience: int) -> Entry:
    """Run on all windows in step. The candidate stops at its least error, short of the noise."""
    runs = [advance(method.solve(window, options), options) for window in trial.windows]
    latest = [next(run)[1] for run in runs]
    least, milestone, stalled, iteration = math.inf, math.inf, 0, 1
    while stalled <= patience:
        estimate = np.stack([iterate.array() for iterate in latest])
        error = rms(trial.errors(estimate))
        if error < least or iteration == 1:
            least, best, best_iteration = error, estimate, iteration
        milestone, stalled = (error, 0) if error < 0.97 * milestone else (milestone, stalled + 1)
        if iteration % 4 == 0:
            yield
        steps = [next(run, None) for run in runs]
        if not any(steps):
            break
        latest = [step[1] if step else last for step, last in zip(steps, latest, strict=True)]
        iteration += 1
    if best_iteration < iteration or stalled > patience:
        options = replace(options, max_iterations=best_iteration)
    return Candidate(method, options, trial.errors(best), best)
