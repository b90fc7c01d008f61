"""Choose the plan: a knock-out between methods on hidden entries, with more effort each round."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tensorfill.auto import low_rank
from tensorfill.auto.balance import uneven_axes
from tensorfill.auto.difficulty import relative_difficulty
from tensorfill.auto.effort import Effort
from tensorfill.auto.entrants import Entrants
from tensorfill.auto.focus import Focus
from tensorfill.auto.plan import Plan, Step, restated
from tensorfill.auto.race import Candidate, Entry, race
from tensorfill.auto.trial import Trial, observed_spread, rms
from tensorfill.auto.weights import Blends, error_products
from tensorfill.solvers.local import patch, smooth
from tensorfill.solvers.local.patches import shapes
from tensorfill.solvers.loop import Observer, advance, within
from tensorfill.solvers.method import Problem

_EXACT = 3e-3  # of the spread: a global model this good is taken to hold exactly
_FEWEST_ENTRIES = 400  # observed; fewer teach patches nothing
_HOPEFUL = 1.1  # a model goes on if its first error is within this factor of the best
_SMOOTH_PRICE, _GLOBAL_PRICE = 0.005, 0.05  # dB that a method must add to the blend to be run
_CUBIC = replace(patch.START, order=2.0, tolerance=1e-2)
_MOST_STEPS = 4
_LEAST_WEIGHT = 0.04
_TRUST = 0.7
# The fill itself gains on the last heat about this share of what that gained on the first glance.
_FURTHER_GAIN = 0.8
_USUAL_GAIN = 0.93  # the error of the fill itself, as a share of a glance's


def choose(problems: Sequence[Problem], whole: int, observer: Observer) -> Plan:
    """Return the plan, in the problems' own axes, for the `whole` entries that they stand for."""
    trial, spread = Trial.of(problems), observed_spread(problems)
    if not (spread and trial.hidden.size):
        return Plan((Step(smooth.METHOD, smooth.Options(), 1.0),), (), float(spread > 0))
    return _Contest(problems, whole, trial, spread, observer).plan()


class _Contest:
    """The rounds, and what they have shown so far. `start` is the fill that patches refine."""

    def __init__(
        self,
        problems: Sequence[Problem],
        whole: int,
        trial: Trial,
        spread: float,
        observer: Observer,
    ) -> None:
        self._observer, self._rng = observer, np.random.default_rng(trial.stack.seed)
        self.spread, self.trial, self.balanced = spread, trial, tuple[int, ...]()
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
        assert self.smooth.estimate is not None
        self.difficulty = relative_difficulty(self.trial, self.smooth.estimate)
        self.focus = Focus.of(self.trial, self.smooth.errors, self.plane, self._rng)
        self.start, self.entrants = self.smooth, Entrants(trial.windows[0].missing, self.plane)
        self.glances = self._first_glances()
        self.local_error = min(map(self._error, [self.smooth, *self.glances]))
        gaps = float(np.mean([np.count_nonzero(problem.missing) for problem in problems]))
        self.effort = Effort.of(gaps, problems[0].missing.size, self.local_error / spread, whole)

    def _smooth(self, trial: Trial, options: smooth.Options = patch.START) -> Candidate:
        estimate = trial.fill(smooth.METHOD, options, within(self._observer, 0, 0))
        return Candidate(smooth.METHOD, options, trial.errors(estimate), estimate)

    def _error(self, candidate: Candidate) -> float:
        return float(np.linalg.norm(self.focus.weigh(candidate.errors)))

    def _race(self, entries: Sequence[Entry], start: float, end: float) -> list[Candidate]:
        return race(entries, lambda share: self._observer(start + share * (end - start), None))

    def _patches(
        self, options: Sequence[patch.Options], start: float, end: float
    ) -> list[Candidate]:
        first, stack = self.start.estimate, self.trial.stack
        assert first is not None
        interest = patch.find_interest(stack, first)

        def attempt(given: patch.Options) -> Entry:
            stacked = restated(given, [False] + [True] * len(self.shape))
            iterates = patch.refine(
                stack, first, stacked, wanted=self.focus.gaps, interest=interest
            )
            for _, iterate in advance(iterates, given):  # noqa: B007  The last one is kept.
                yield
            return Candidate(patch.METHOD, given, self.trial.errors(iterate.array()))

        return self._race([attempt(given) for given in options], start, end)

    def _first_glances(self) -> list[Candidate]:
        if np.count_nonzero(~self.trial.stack.missing) < _FEWEST_ENTRIES:
            return []
        return self._patches(self.entrants.first(), 0.05, 0.3)

    def _global_models(self) -> list[Candidate]:
        """Scout with the low-rank methods on a small part, and run the hopeful on all."""
        tubes = tuple(axis for axis in range(len(self.shape)) if axis not in self.plane)
        part, inside = low_rank.scouting_ground(self.trial, self.smooth.errors, self.plane)
        scouts = race(low_rank.quick(part, tubes), lambda _: self._observer(0.35, None))
        # Where neighbours tell little, low rank may still be found, though slowly.
        if self.local_error > 0.7 * self.spread:
            return self._in_turn([low_rank.careful(self.trial, c) for c in scouts])
        bar = rms(self.smooth.errors[inside]) * self.local_error / (self._error(self.smooth) or 1)
        hopeful = [scout for scout in scouts if rms(scout.errors) < _HOPEFUL * bar]
        return self._in_turn([low_rank.in_full(self.trial, c) for c in hopeful])

    def _in_turn(self, entries: list[Entry]) -> list[Candidate]:
        """Global models are too large to hold two of, and each uses every core anyway."""
        return [self._race([entry], 0.4, 0.4)[0] for entry in entries]

    def _second_glances(self) -> list[Candidate]:
        """Return the glances at all shapes, with variations on the best of the first."""
        kept = sorted(self.glances, key=self._error)
        close = [c.options for c in kept if self._error(c) < _HOPEFUL * self.local_error]
        leader, tried = kept[0].options, [candidate.options for candidate in kept]
        others = self.entrants.variations(leader, self.effort.largest) + self.entrants.moving(close)
        options = [given for given in others if given not in tried]
        if self.start is not self.smooth:  # The leader deserves the better start too.
            options, kept = [*options, leader], kept[1:]
        return kept + self._patches(options, 0.5, 0.7)

    def _price(self, candidate: Candidate) -> float:
        if candidate.method is patch.METHOD:
            return self.effort.price(candidate.options)
        return _SMOOTH_PRICE if candidate.method is smooth.METHOD else _GLOBAL_PRICE

    def _blend(self, field: list[Candidate]) -> tuple[list[Candidate], np.ndarray]:
        """Return the candidates that earn their time, and their weights."""
        errors = [self.focus.weigh(candidate.errors) for candidate in field]
        blends = Blends(error_products(errors, self.focus.folds), self._rng)
        chosen = blends.worthwhile([self._price(candidate) for candidate in field], _MOST_STEPS)
        chosen = [
            i for i, w in zip(chosen, blends.weights(chosen), strict=True) if w > _LEAST_WEIGHT
        ]
        return [field[index] for index in chosen], blends.weights(chosen)

    def _blend_error(self, chosen: list[Candidate], weights: np.ndarray) -> float:
        errors = weights @ np.array([candidate.errors for candidate in chosen])
        return float(np.linalg.norm(self.focus.weigh(errors)))

    def _trusting_patches(
        self, field: list[Candidate], chosen: list[Candidate], weights: np.ndarray
    ) -> tuple[list[Candidate], np.ndarray]:
        """Give patches that lost narrowly a share anyway: only they gain from the longer run."""
        best = min((c for c in field if c.method is patch.METHOD), key=self._error, default=None)
        share = sum(w for c, w in zip(chosen, weights, strict=True) if c.method is patch.METHOD)
        if best is None or share >= _TRUST:
            return chosen, weights
        if self._error(best) > _HOPEFUL * self._blend_error(chosen, weights):
            return chosen, weights
        if all(candidate is not best for candidate in chosen):
            chosen, weights = [*chosen, best], np.append(weights, 0)
        moved = (_TRUST - share) / (1 - share)
        return chosen, (1 - moved) * weights + moved * np.array([c is best for c in chosen])

    def plan(self) -> Plan:
        """Run the remaining rounds."""
        field = [self.smooth, *self._global_models()]
        self.start, further = min(field, key=self._error), 1.0
        if self.start is not self.smooth and self._error(self.start) <= _EXACT * self.spread:
            field = [self.smooth, *self._race([low_rank.exact(self.trial, self.start)], 0.5, 1)]
        elif self.glances:
            field, further = self._last_heat(field)
        chosen, weights = self._blend(field)
        chosen, weights = self._trusting_patches(field, chosen, weights)
        error = self.difficulty * further * self._blend_error(chosen, weights)
        return Plan(self._steps(chosen, weights), self.balanced, error / self.spread)

    def _last_heat(self, field: list[Candidate]) -> tuple[list[Candidate], float]:
        """Add the best patches to the field. Also return how much more their error should fall."""
        glances, bridges = self._second_glances(), self.entrants.bridges()
        decided = 2 * self.local_error < self._error(self.smooth)
        if self.effort.easy and decided and not bridges:
            return [*field, min(glances, key=self._error)], _USUAL_GAIN
        finalists = [c for c in self._blend(field + glances)[0] if c.method is patch.METHOD]
        finalists = finalists[: self.effort.finalists] or [min(glances, key=self._error)]
        options = [candidate.options for candidate in finalists]
        # One slice tells little of another, so lost slices get plain interpolation as a hedge.
        if bridges:
            options = list(dict.fromkeys(options + bridges))
            field = [*field, self._smooth(self.trial, _CUBIC)]
        heated = self._patches([self.effort.heat(given) for given in options], 0.7, 1)
        before, after = (self._blend_error(*self._blend(field + c)) for c in (finalists, heated))
        return field + heated, np.clip(after / (before or 1), 0.8, 1) ** _FURTHER_GAIN

    def _steps(self, chosen: list[Candidate], weights: np.ndarray) -> tuple[Step, ...]:
        steps: list[Step] = []
        pairs = zip(chosen, map(float, weights), strict=True)
        for candidate, weight in sorted(pairs, key=lambda p: (p[0].method is patch.METHOD, p[1])):
            options = candidate.options
            if candidate.method is patch.METHOD:
                refining = any(step.method is patch.METHOD for step in steps)
                options = self.effort.final(options, weight, refining)
            steps.append(Step(candidate.method, options, weight))
        if steps[-1].method is patch.METHOD and all(s.options != self.start.options for s in steps):
            steps.insert(0, Step(self.start.method, self.start.options, 0.0))
        return tuple(steps)
