"""Score costly candidates on the few parts of a trial in which most of the error is made."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tensorfill.auto.trial import Trial

_CELL = 12  # the side of a cell in the image plane; along other axes it is whole


@dataclass(frozen=True)
class Focus:
    """An importance sample of a trial's cells.

    Attributes
    ----------
    gaps
        The gaps of the stack, hidden or real, that lie in those cells.
    scored
        Which of the trial's hidden entries lie there.
    weights
        Factors for their errors, which make the sum of squares estimate the whole trial's mean.
    """

    gaps: np.ndarray
    scored: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(
        cls, trial: Trial, errors: np.ndarray, plane: tuple[int, int], entries: int, rng: np.random.Generator
    ) -> Focus:
        """Choose cells by a first fill's `errors`, so that their damaged parts hold about `entries`."""
        missing = trial.stack.missing
        sides = [1, *(_CELL if axis in plane else n for axis, n in enumerate(missing.shape[1:]))]
        lines = [np.arange(length) // side for length, side in zip(missing.shape, sides, strict=True)]
        grid = tuple(int(line[-1]) + 1 for line in lines)
        places = np.unravel_index(trial.hidden, missing.shape)
        cells = np.ravel_multi_index([line[at] for line, at in zip(lines, places, strict=True)], grid)
        squares = np.bincount(cells, np.abs(errors) ** 2, np.prod(grid))
        counts = np.bincount(cells, minlength=np.prod(grid))
        need = squares / (squares.sum() + 1e-300) + 0.15 * counts / counts.sum()
        odds = _inclusion(need**0.8, max(entries / np.prod(sides), 8))
        # Systematic sampling in order of need takes the planned number, across the whole range.
        order = np.argsort(need, kind="stable")
        taken = np.zeros(len(need), bool)
        taken[order] = np.diff(np.floor(np.cumsum(odds[order]) + rng.random()), prepend=0) > 0
        scored = taken[cells]
        weights = 1 / np.sqrt(odds[cells[scored]] * len(cells))
        return cls(missing & taken.reshape(grid)[np.ix_(*lines)], scored, weights)

    def weigh(self, errors: np.ndarray) -> np.ndarray:
        """Reduce a trial's errors to a vector whose norm estimates their root mean square."""
        return errors[self.scored] * self.weights


def _inclusion(need: np.ndarray, count: float) -> np.ndarray:
    """Chances in proportion to the need, at most 1, that sum to about `count`."""
    if count >= np.count_nonzero(need):
        return (need > 0).astype(float)
    odds = need
    for _ in range(20):
        odds = np.minimum(odds * (count / odds.sum()), 1)
    return odds
