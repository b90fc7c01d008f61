"""A hold-out trial: problems with some observed entries hidden, and the score of a fill."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tensorfill.auto.balance import Balance
from tensorfill.auto.holdout import hide
from tensorfill.auto.samples import crop, windows
from tensorfill.linalg.blocks import blockwise, energy
from tensorfill.solvers.local.boxes import Box
from tensorfill.solvers.loop import Observer, run, within
from tensorfill.solvers.method import Method, Problem
from tensorfill.solvers.options import Stopping


@dataclass(frozen=True)
class Trial:
    """Windows of one shape, stacked along a first axis.

    Attributes
    ----------
    stack
        The windows, in which the hidden entries are missing too.
    hidden
        The flat indices of the hidden entries in the stack.
    truth
        Their values.
    scale
        Turns their errors back into the problems' units, if the stack has been balanced.
    """

    stack: Problem
    windows: list[Problem]
    hidden: np.ndarray
    truth: np.ndarray
    scale: np.ndarray | float = 1.0

    @classmethod
    def of(cls, problems: Sequence[Problem]) -> Trial:
        """Hide entries in problems of one shape, or in windows of them if they are large."""
        rng = np.random.default_rng(problems[0].seed)
        crops = windows(problems, rng)
        data = np.stack([crop.data for crop in crops])
        hidden = np.stack([hide(crop.missing, rng) for crop in crops])
        missing = np.stack([crop.missing for crop in crops]) | hidden
        indices = np.flatnonzero(hidden)
        truth = data.flat[indices]
        data.flat[indices] = 0
        parts = [replace(crops[0], data=d, missing=m) for d, m in zip(data, missing, strict=True)]
        return cls(Problem(data, missing, seed=crops[0].seed), parts, indices, truth)

    def balanced(self, axes: Sequence[int]) -> Trial:
        """Return the same trial with its slices along these axes brought to one brightness."""
        balance = Balance.of(self.stack, [axis + 1 for axis in axes])
        data = balance.problem.data
        offset, scale = (
            np.broadcast_to(part, data.shape).flat[self.hidden]
            for part in (balance.offset, balance.scale)
        )
        parts = [replace(window, data=d) for window, d in zip(self.windows, data, strict=True)]
        return Trial(balance.problem, parts, self.hidden, (self.truth - offset) / scale, scale)

    def part(self, box: Box) -> tuple[Trial, np.ndarray]:
        """Return the trial within a box of the stack, and which hidden entries lie in it."""
        stack, places = crop(self.stack, box), np.unravel_index(self.hidden, self.stack.data.shape)
        within_box = [at - side.start for at, side in zip(places, box, strict=True)]
        inside = np.all(
            [(at >= 0) & (at < n) for at, n in zip(within_box, stack.data.shape, strict=True)],
            axis=0,
        )
        hidden = np.ravel_multi_index([at[inside] for at in within_box], stack.data.shape)
        parts = [crop(window, box[1:]) for window in self.windows[box[0]]]
        scale = np.broadcast_to(self.scale, inside.shape)[inside]
        return Trial(stack, parts, hidden, self.truth[inside], scale), inside

    def hidden_mask(self) -> np.ndarray:
        """Return True at the stack's hidden entries."""
        mask = np.zeros(self.stack.missing.shape, bool)
        mask.flat[self.hidden] = True
        return mask

    def errors(self, estimate: np.ndarray) -> np.ndarray:
        """Return a stacked estimate's error at each hidden entry."""
        return (estimate.reshape(-1)[self.hidden] - self.truth) * self.scale

    def fill(self, method: Method, options: Stopping, observer: Observer) -> np.ndarray:
        """Run a method on each window, and return the stacked estimates."""
        estimates = []
        for number, window in enumerate(self.windows):
            shares = number / len(self.windows), (number + 1) / len(self.windows)
            watching = within(observer, *shares, preview=False)
            estimates.append(run(method.solve(window, options), options, watching).estimate)
        return np.stack(estimates)


def rms(errors: np.ndarray) -> float:
    """Return the root mean square, or 0 of nothing."""
    return float(np.sqrt(np.sum(np.abs(errors) ** 2, dtype=float) / max(errors.size, 1)))


def observed_spread(problems: Sequence[Problem]) -> float:
    """Return the standard deviation of the observed entries."""
    count = sum(problem.missing.size - np.count_nonzero(problem.missing) for problem in problems)
    mean = sum(problem.data.sum(dtype=complex) for problem in problems) / count
    square = sum(sum(blockwise(energy, problem.data)) for problem in problems) / count
    return float(np.sqrt(max(square - abs(mean) ** 2, 0)))
