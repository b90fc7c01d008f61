"""Pick the costly experts that earn their time: shapes of patch, and global low-rank models."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from tensorfill.auto import experts, low_rank
from tensorfill.auto.effort import SMALL, Effort
from tensorfill.auto.entrants import Entrants
from tensorfill.auto.lessons import Lessons
from tensorfill.auto.plan import Step
from tensorfill.auto.race import race
from tensorfill.auto.weights import hedged_weights, worthwhile
from tensorfill.solvers.local import flow, patch
from tensorfill.solvers.local.neighbours import measured_spread
from tensorfill.solvers.loop import Observer, watched, within

# An expert, and its values at the lessons' places.
Candidate = tuple[Step, np.ndarray]
_EXACT = 3e-3  # of the spread: a global model this good is taken to hold exactly
_FEWEST_ENTRIES = 400  # measured; fewer teach patches nothing
_GLOBAL_PRICE = 0.05  # dB that a global model must add to the blend
_HOPEFUL = 1.25  # a glance that adds nothing must at least come this close to the first fill
_NARROWLY = 1.1  # patches that lose by less than this factor may still win with more effort
_FURTHER_GAIN = 0.8
_USUAL_GAIN = 0.88  # the error of the fill, as a share of a glance's


class Shortlist:
    """Glances at many experts, which start from the `estimate` of the quick ones.

    Attributes
    ----------
    leading
        Whether the chosen patches beat that estimate by themselves.
    """

    def __init__(
        self,
        lessons: Lessons,
        estimate: np.ndarray,
        effort: Effort,
        quick: Sequence[Step],
        rng: np.random.Generator,
        observer: Observer,
    ) -> None:
        self._lessons, self._effort, self._rng, self._observer = lessons, effort, rng, observer
        self._start = experts.Start(lessons.film, estimate, lessons.windows)
        self._first, self.leading = lessons.film.gathered(estimate), False
        self._spread = measured_spread([lessons.film.given])
        y, x = (axis - 1 for axis in lessons.film.given_roles.plane)
        self._entrants = Entrants(lessons.windows[0].missing, (y, x))
        self._moves = not any(getattr(step.options, "still", False) for step in quick)
        flows = [s.options for s in quick if s.method is flow.METHOD and not s.options.still]
        # Where the flow helps, other shapes add too little to race them on a large array.
        self._brief = bool(flows) and (effort.entries > SMALL or not effort.thorough)
        self._aligned, options = list[Candidate](), list[patch.Options]()
        if np.count_nonzero(~lessons.film.given.missing) >= _FEWEST_ENTRIES:
            if flows and any(not lessons.film.lost[spot.index] for spot in lessons.film.spots):
                self._aligned = self._along((flows[0].axis, y, x))
            if not self._brief:
                options = self._entrants.first()
            elif not (effort.blemish and self._aligned):
                options = [effort.heat(each, brief=True) for each in self._entrants.few()]
        self._glances = self._patches(options, 0, 0.3)

    def _error(self, candidate: Candidate) -> float:
        return self._lessons.error(candidate[1])

    def _patches(
        self, options: Sequence[patch.Options], start: float, end: float
    ) -> list[Candidate]:
        steps = [Step(patch.METHOD, given) for given in options]
        entries = [self._start.refined(step.options) for step in steps]
        fills = race(entries, lambda share: self._observer(start + share * (end - start), None))
        return list(zip(steps, fills, strict=True))

    def _along(self, axes: tuple[int, ...]) -> list[Candidate]:
        """Run patches on aligned planes, from which all later experts go on.

        They need not earn their place: lessons often miss the rare, fast changes that they mend.
        """
        lessons, found = self._lessons, list[Candidate]()
        channels = [axis - 1 for axis in lessons.film.given_roles.channels]
        shapes = self._entrants.aligned(axes[0], channels)
        for shape, scale in shapes[:1] if self._effort.blemish else shapes:
            step = Step(patch.METHOD, self._effort.aligned(shape, axes, scale))
            values = watched(self._start.refined(step.options), within(self._observer, 0, 0))
            found.append((step, values))
            self._start = self._start.after(values)
        fills = np.column_stack([self._first, *(values for _, values in found)])
        errors = fills - lessons.truth[:, None]
        self._first = fills @ hedged_weights(errors, lessons.weights, lessons.folds, self._rng)
        return found

    @cached_property
    def _global(self) -> list[Candidate]:
        if not self._effort.tries_global:
            return []
        local = min(map(self._lessons.error, [self._first, *(c[1] for c in self._glances)]))
        observer = within(self._observer, 0.3, 0.4)
        return low_rank.hopeful(self._lessons, self._first, local, self._spread, observer)

    def exact(self) -> Candidate | None:
        """Return a global model, if the data have exactly low rank."""
        best = min(self._global, key=self._error, default=None)
        if best is None or self._error(best) > min(
            _EXACT * self._spread, self._lessons.error(self._first)
        ):
            return None
        return low_rank.exact(self._lessons, best[0], within(self._observer, 0.4, 1))

    def _worthwhile(
        self, field: list[Candidate], most: int
    ) -> tuple[list[Candidate], np.ndarray, float]:
        lessons = self._lessons
        errors = (
            np.column_stack([self._first, *(values for _, values in field)])
            - lessons.truth[:, None]
        )
        prices = [
            self._effort.price(s.options) if s.method is patch.METHOD else _GLOBAL_PRICE
            for s, _ in field
        ]
        chosen, weights, gain = worthwhile(
            errors, lessons.weights, lessons.folds, prices, most, self._rng
        )
        return [field[number] for number in chosen], weights, gain

    def chosen(self) -> list[Candidate]:
        """Return the experts for the second round, in the order in which they are to run."""
        return self._aligned + self._others()

    def _others(self) -> list[Candidate]:
        models = self._worthwhile(self._global + self._glances, 3)[0]
        models = [candidate for candidate in models if candidate[0].method is not patch.METHOD][:1]
        for _, values in models:
            self._start = self._start.after(values)
        if self._brief:
            return self._worthwhile(models + self._glances, 2)[0]
        if not self._glances:
            return models
        glances, first = sorted(self._glances, key=self._error), self._lessons.error(self._first)
        gain = self._worthwhile(models + glances, 2)[2]
        if gain < self._effort.least_gain and self._error(glances[0]) > _HOPEFUL * first:
            return models
        tried, more = [step.options for step, _ in glances], self._entrants.bridges()
        promising = gain > self._effort.promising
        if promising:
            variations = self._entrants.variations(tried[0], self._effort.largest)
            more += variations[:1] if self._effort.mostly_missing else variations
        if self._moves:
            more += self._entrants.moving(tried)
        glances += self._patches([o for o in more if o not in tried], 0.4, 0.65)
        most = len(models) + (self._effort.finalists if promising else 1)
        field, weights, _ = self._worthwhile(models + glances, most)
        pairs = [(w, c) for w, c in zip(weights, field, strict=True) if c[0].method is patch.METHOD]
        # A glance is unfair to patches, so the best one goes on even if it has added nothing.
        pairs = sorted(pairs, key=lambda pair: pair[0]) or [(1.0, min(glances, key=self._error))]
        shares = np.array([weight for weight, _ in pairs]) + 1e-6
        return models + self._heated([candidate for _, candidate in pairs], shares / shares.sum())

    def _heated(self, finalists: list[Candidate], shares: np.ndarray) -> list[Candidate]:
        """Run the finalists for longer, and foresee how they will do on the real gaps."""
        heated, sparse = finalists, self._effort.mostly_missing
        if not sparse:  # There it would take half as long as the fill, and patches win anyway.
            heated = self._patches([self._effort.heat(s.options) for s, _ in finalists], 0.65, 1)
        lessons, gain = self._lessons, self._worthwhile(heated, len(heated))[2]
        before, after = (lessons.error(shares @ [c[1] for c in cs]) for cs in (finalists, heated))
        if gain < self._effort.least_gain:
            return []
        # Patches that do well by themselves get more effort still, and gain from it about as the
        # heat did on the glance. Others would only wear down a good first fill.
        bar = lessons.error(self._first) * (_NARROWLY if self._effort.thorough else 1)
        self.leading = after < bar or self._effort.mostly_missing
        further = np.clip(after / (before or 1), 0.8, 1) ** _FURTHER_GAIN if self.leading else 1
        further = _USUAL_GAIN if sparse else further
        effort = self._effort.gaining(gain)
        return [
            (
                Step(
                    patch.METHOD,
                    effort.final(step.options, shares[number], self.leading, number > 0),
                ),
                lessons.truth + further * (values - lessons.truth),
            )
            for number, (step, values) in enumerate(heated)
        ]
