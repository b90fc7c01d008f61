"""Keep the costly experts that earn their time, by forward selection on the validation set.

See Caruana et al., Ensemble Selection from Libraries of Models, ICML 2004.
"""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Generator, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from tensorfill.auto.experts.base import Candidate, Expert, Gaps, Start, Step, Trusted
from tensorfill.auto.gating.weights import hedged_weights, tempered_weights, worthwhile
from tensorfill.auto.validation import ValidationSet
from tensorfill.solvers.local.neighbours import measured_spread
from tensorfill.solvers.loop import Observer
from tensorfill.threads import core_count, parallel_map, take

Output = TypeVar("Output")
_AT_ONCE = 4  # candidates in memory together, at most one to a core
_TURN = 0.15  # seconds between two chances to cancel
_UNEARNED = 0.5  # dB; the highest price for its time at which a step is taken on trust
_SHARE = 0.3  # of the progress bar that is left, for each batch of runs


class Worthwhile(NamedTuple):
    """Candidates that improve the baseline, their weights beside it, and their gain in dB."""

    candidates: list[Candidate]
    weights: np.ndarray
    gain: float


class Selection:
    """The state of the search for the second round, which starts from the first round's fill.

    Attributes
    ----------
    baseline
        The values that a candidate must improve on, at the validation set's places.
    chosen
        The candidates that are part of the baseline, and so are kept in any case.
    screened
        All candidates of the screening runs.
    rivals
        Those that the experts have kept so far.
    chained
        Whether the rivals are good enough for each to go on from the fill of the one before.
    """

    def __init__(
        self,
        validation: ValidationSet,
        estimate: np.ndarray,
        gaps: Gaps,
        rng: np.random.Generator,
        observer: Observer,
    ) -> None:
        self.baseline, self.chained = validation.stack.gathered(estimate), False
        if gaps.planar:
            errors = (self.baseline - validation.truth)[:, None]
            squares = validation.squares(gaps.lost_planes)
            weights = tempered_weights(errors, validation.weights, squares)
            validation = replace(validation, weights=weights / weights.sum())
        self.validation, self.gaps, self.effort = validation, gaps, gaps.effort
        self.spread = measured_spread([validation.stack.given])
        self.chosen, self.screened, self.rivals = (list[Candidate]() for _ in range(3))
        self._start = Start(validation.stack, estimate, validation.windows)
        self._rng, self._observer, self._done = rng, observer, 0.0

    def screen(self, experts: Sequence[Expert]) -> Candidate | None:
        """Let each expert try its settings. Return a candidate that is exact, if there is one."""
        self._adopt([step for expert in experts for step in expert.trusted(self.gaps)])
        for expert in experts:
            own = expert.screen(self)
            self.screened = own + self.screened
            if exact := expert.exact(self, own):
                return exact
        return None

    def refine(self, experts: Sequence[Expert]) -> list[Candidate]:
        """Return the steps of the second round, in the order in which they are to run."""
        # Those that lead come first, so that the others are tried as they will be run.
        for expert in sorted(experts, key=lambda expert: not expert.leads):
            own = [each for each in self.screened if each.step.expert is expert]
            kept = expert.refine(self, own)
            self.rivals += kept
            for each in kept if expert.leads else ():
                self._start = self._start.after(each.values)
        return self.chosen + self.rivals

    def error(self, candidate: Candidate) -> float:
        return self.validation.error(candidate.values)

    def run(self, steps: Iterable[Step]) -> list[Candidate]:
        """Fill the held-out entries with each step, from the best fill so far."""
        steps = list(steps)
        found = self.side_by_side([step.expert.propose(step, 0, self._start) for step in steps])
        return [
            Candidate(step, each[step.name(0)]) for step, each in zip(steps, found, strict=True)
        ]

    def _adopt(self, steps: Sequence[Trusted]) -> None:
        """Run the steps, each from the last, and add them to the baseline."""
        if not steps:
            return
        fills, validation = [self.baseline], self.validation
        for step, final in steps:
            if self.effort.price(final.expert.cost) > _UNEARNED:
                continue
            self.chosen.append(Candidate(final, self.run([step])[0].values))
            fills.append(self.chosen[-1].values)
            self._start = self._start.after(fills[-1])
        table = np.column_stack(fills)
        errors = table - validation.truth[:, None]
        weights = hedged_weights(errors, validation.weights, validation.folds, self._rng)
        self.baseline = table @ weights

    def worthwhile(self, candidates: list[Candidate], most: int) -> Worthwhile:
        """Add up to so many candidates to the baseline, while each gains more than its price."""
        validation = self.validation
        errors = np.column_stack([self.baseline, *(each.values for each in candidates)])
        errors = errors - validation.truth[:, None]
        prices = [
            max(step.expert.price(step.options, self.effort), self.effort.price(step.expert.cost))
            for step in (each.step for each in candidates)
        ]
        numbers, weights, gain = worthwhile(
            errors, validation.weights, validation.folds, prices, most, self._rng
        )
        return Worthwhile([candidates[number] for number in numbers], weights, gain)

    def side_by_side(self, runs: Sequence[Generator[float, None, Output]]) -> list[Output]:
        """Return each run's result. They take short turns, between which the user can cancel."""
        waiting, finished = deque(range(len(runs))), dict[int, Output]()

        def take_turn(index: int) -> int | None:
            """Advance a run, and then waiting ones, for one turn. Return the unfinished one."""
            while True:
                try:
                    next(runs[index])
                except StopIteration as end:
                    finished[index] = end.value
                    if (following := take(waiting)) is None:
                        return None
                    index = following
                if time.monotonic() > deadline:
                    return index

        lanes = [waiting.popleft() for _ in range(min(len(runs), core_count(), _AT_ONCE))]
        begun = self._done
        while lanes:
            deadline = time.monotonic() + _TURN
            lanes = [index for index in parallel_map(take_turn, lanes) if index is not None]
            self._done = begun + _SHARE * (1 - begun) * len(finished) / len(runs)
            self._observer(self._done, None)
        return [finished[index] for index in range(len(runs))]
