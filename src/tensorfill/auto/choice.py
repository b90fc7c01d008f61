"""Choose the plan: a knock-out between methods on hidden entries, with more effort each round."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tensorfill.auto import effort, low_rank
from tensorfill.auto.balance import Balance, uneven_axes
from tensorfill.auto.focus import Focus
from tensorfill.auto.plan import Plan, Step
from tensorfill.auto.race import Candidate, Entry, race
from tensorfill.auto.trial import Trial, observed_spread, rms
from tensorfill.auto.weights import blended, fit_weights, worthwhile
from tensorfill.solvers import patch, smooth, tctv
from tensorfill.solvers.boxes import dilated
from tensorfill.solvers.loop import Observer, advance, within
from tensorfill.solvers.method import Problem
from tensorfill.solvers.patches import shapes
from tensorfill.solvers.patches.tune import T

LOG = []
_EXACT = 3e-3  # of the spread: a global model this good is taken to hold exactly
_FEWEST_ENTRIES = 400  # observed; fewer teach patches nothing
_GAIN = {"smooth": 0.01, "patch": 0.04}  # dB that a method must add to the blend to be run
_OTHER_GAIN = 0.08


def choose(problems: Sequence[Problem], observer: Observer) -> Plan:
    """Return the plan for problems of one shape, in terms of their own axes."""
    trial, spread = Trial.of(problems), observed_spread(problems)
    if not (spread and trial.hidden.size):
        return Plan((Step(smooth.METHOD, smooth.Options(), 1.0),), (), float(spread > 0))
    contest = _Contest(trial, spread, observer)
    field = contest.entrants()
    return contest.plan(field)


class _Contest:
    def __init__(self, trial: Trial, spread: float, observer: Observer) -> None:
        self._observer, self._rng = observer, np.random.default_rng(trial.stack.seed)
        self._t = time.process_time()
        self.spread = spread
        self.trial, self.balanced = trial, tuple[int, ...]()
        self.smooth = self._smooth(trial)
        self.shape = trial.windows[0].data.shape
        assert self.smooth.estimate is not None
        self.plane = shapes.find_plane(self.smooth.estimate[0].real, trial.windows[0].axes)
        if uneven := uneven_axes(trial.windows[0], self.plane):
            even = trial.balanced(uneven)
            rival = self._smooth(even)
            # The plain error is all the bright channels', so a tie is a win for the dim ones.
            if rms(rival.errors) <= 1.05 * rms(self.smooth.errors):
                self.trial, self.balanced, self.smooth = even, uneven, rival
        self.focus = Focus.of(self.trial, self.smooth.errors, self.plane, T["focus"], self._rng)
        self.start = self.smooth
        self._log("smooth", [self.smooth])

    def _log(self, name, field):
        now = time.process_time()
        LOG.append(f"{name}[{now - self._t:.1f}s] " + " ".join(f"{'x'.join(map(str, c.options.shape[1:])) + ('s' if c.options.spacing != 1 else '') if c.method is patch.METHOD else c.method.name + str(c.options.max_iterations)}:{-20 * np.log10(self._error(c) / self._error(self.smooth) + 1e-30):.1f}" for c in field))
        self._t = now

    def _smooth(self, trial: Trial) -> Candidate:
        estimate = trial.fill(smooth.METHOD, patch.START, within(self._observer, 0, 0))
        return Candidate(smooth.METHOD, patch.START, trial.errors(estimate), estimate)

    def _error(self, candidate: Candidate) -> float:
        return float(np.linalg.norm(self.focus.weigh(candidate.errors)))

    def _race(self, entries: Sequence[Entry], start: float, end: float) -> list[Candidate]:
        found = race(entries, lambda share: self._observer(start + share * (end - start), None))
        self._log("", found)
        return found

    def _patches(self, options: Sequence[patch.Options], start: float, end: float) -> list[Candidate]:
        first, stack = self.start.estimate, self.trial.stack
        assert first is not None
        interest = patch.find_interest(stack, first)

        def attempt(given: patch.Options) -> Entry:
            iterates = patch.refine(stack, first, given, wanted=self.focus.gaps, interest=interest)
            for _, iterate in advance(iterates, given):
                yield
            return Candidate(patch.METHOD, given, self.trial.errors(iterate.array()))

        return self._race([attempt(given) for given in options], start, end)

    def _best(self, field: list[Candidate], gains: Sequence[float], most: int) -> list[Candidate]:
        errors = [self.focus.weigh(candidate.errors) for candidate in field]
        return [field[index] for index in worthwhile(errors, gains, most)]

    def entrants(self) -> list[Candidate]:
        """Return the candidates that reach the final."""
        tubes = tuple(axis for axis in range(len(self.shape)) if axis not in self.plane)
        glances = []
        if np.count_nonzero(~self.trial.stack.missing) >= _FEWEST_ENTRIES:
            first = shapes.first_shapes(self.shape, self.plane)
            glances = self._patches([effort.glance((1, *shape)) for shape in first], 0.05, 0.35)
        local = min(map(self._error, [self.smooth, *glances]))
        part, inside = low_rank.scouting_ground(self.trial, self.smooth.errors, self.plane)
        scouts = race(low_rank.quick(part, tubes), lambda share: self._observer(0.35 + share / 10, None))
        bar = rms(self.smooth.errors[inside]) * local / (self._error(self.smooth) or 1)
        LOG.append(" ".join(f"<{c.method.name} {20*np.log10(bar/rms(c.errors)):.1f}>" for c in scouts)); self._log("", [])
        # Where neighbours tell little, low rank may still be found, though slowly.
        if local > 0.7 * self.spread:
            entries = [low_rank.careful(self.trial, c) for c in scouts]
        else:
            entries = [low_rank.in_full(self.trial, c) for c in scouts if rms(c.errors) < T["hope"] * bar]
        wide = self._race(entries, 0.45, 0.55)
        self.start = min([self.smooth, *wide], key=self._error)
        if self.start is not self.smooth and self._error(self.start) <= _EXACT * self.spread:
            return [self.smooth, *self._race([low_rank.exact(self.trial, self.start)], 0.55, 1)]
        return [self.smooth, *wide, *(self._finalists(glances) if glances else [])]

    def _finalists(self, glances: list[Candidate]) -> list[Candidate]:
        leader = min(glances, key=self._error).options
        tried = {candidate.options.shape for candidate in glances}
        others = shapes.variations(leader.shape[1:], self.shape, self.plane)
        options = [effort.glance((1, *shape)) for shape in others if (1, *shape) not in tried]
        missing = self.trial.stack.missing
        if np.count_nonzero(~np.array([dilated(~m, 2) for m in missing])) > 0.2 * np.count_nonzero(missing):
            spacing = (1, *(2 if axis in self.plane else 1 for axis in range(len(self.shape))))
            options.append(replace(leader, spacing=spacing))
        if self.start is not self.smooth:
            options.append(leader)
            glances = [c for c in glances if c.options is not leader]
        glances = glances + self._patches(options, 0.55, 0.7)
        best = self._best(glances, [0.02] * len(glances), T["finalists"])
        return self._patches([effort.heat(c.options) for c in best], 0.7, 1)

    def plan(self, field: list[Candidate]) -> Plan:
        chosen = self._best(field, [_GAIN.get(c.method.name, _OTHER_GAIN) for c in field], 4)
        errors = [self.focus.weigh(candidate.errors) for candidate in chosen]
        weights = fit_weights(errors)
        missing = self.trial.stack.missing
        steps = [
            Step(c.method, effort.final(c.options, self.trial, weight) if c.method is patch.METHOD else c.options, float(weight))
            for c, weight in zip(chosen, weights, strict=True)
            if weight > 0
        ]
        steps.sort(key=lambda step: (step.method is patch.METHOD, step.weight))
        if steps[-1].method is patch.METHOD and all(s.method is not self.start.method for s in steps):
            steps.insert(0, Step(self.start.method, self.start.options, 0.0))
        error = float(np.linalg.norm(blended(errors, weights)))
        return Plan(tuple(steps), self.balanced, error / self.spread)
