"""Score costly candidates on the few parts of a trial in which most of the error is made."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.ndimage

from tensorfill.auto.trial import Trial

_CELL = 12  # the side of a cell in the image plane; along other axes it is whole
_ENTRIES = 120_000  # in the cells that are scored
_FOLDS = 32
# The most of the error that one gap counts for: thrice its share of the entries, or a quarter.
_LARGEST_SAY, _FAIR_SAY = 3.0, 0.25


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
    folds
        A number for each of them, which the entries of one hidden gap share.
    """

    gaps: np.ndarray
    scored: np.ndarray
    weights: np.ndarray
    folds: np.ndarray

    @classmethod
    def of(
        cls, trial: Trial, errors: np.ndarray, plane: tuple[int, int], rng: np.random.Generator
    ) -> Focus:
        """Choose cells by a first fill's `errors`."""
        missing, folds = trial.stack.missing, _folds(trial)
        squares = np.abs(errors) ** 2
        say = _say(np.bincount(folds, squares), np.bincount(folds))[folds]
        sides = [1, *(_CELL if axis in plane else n for axis, n in enumerate(missing.shape[1:]))]
        lines = [
            np.arange(length) // side for length, side in zip(missing.shape, sides, strict=True)
        ]
        grid = tuple(int(line[-1]) + 1 for line in lines)
        places = np.unravel_index(trial.hidden, missing.shape)
        cells = np.ravel_multi_index(
            [line[at] for line, at in zip(lines, places, strict=True)], grid
        )
        totals = np.bincount(cells, squares * say, np.prod(grid))
        counts = np.bincount(cells, minlength=np.prod(grid))
        need = totals / (totals.sum() + 1e-300) + 0.15 * counts / counts.sum()
        odds = _inclusion(need**0.8, max(_ENTRIES / np.prod(sides), 8))
        # Systematic sampling in order of need takes the planned number, across the whole range.
        order = np.argsort(need, kind="stable")
        taken = np.zeros(len(need), bool)
        taken[order] = np.diff(np.floor(np.cumsum(odds[order]) + rng.random()), prepend=0) > 0
        scored = taken[cells]
        weights = np.sqrt(say[scored] / (odds[cells[scored]] * len(cells)))
        return cls(missing & taken.reshape(grid)[np.ix_(*lines)], scored, weights, folds[scored])

    def weigh(self, errors: np.ndarray) -> np.ndarray:
        """Reduce a trial's errors to a vector whose norm estimates their root mean square."""
        return errors[self.scored] * self.weights


def _folds(trial: Trial) -> np.ndarray:
    hidden = trial.hidden_mask()
    labels = np.stack([scipy.ndimage.label(window)[0] for window in hidden]).reshape(-1)
    windows = trial.hidden // hidden[0].size
    return (labels[trial.hidden] + 7 * windows) % _FOLDS


def _say(squares: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return factors for the folds' squared errors, so that one freak gap does not decide."""
    say = np.ones(len(squares))
    limits = np.maximum(_LARGEST_SAY * counts / counts.sum(), _FAIR_SAY)
    for _ in range(8):
        say = np.minimum(limits * (say @ squares) / (squares + 1e-300), 1)
    return say if (say @ squares) > 0 else np.ones(len(squares))


def _inclusion(need: np.ndarray, count: float) -> np.ndarray:
    """Chances in proportion to the need, at most 1, that sum to about `count`."""
    if count >= np.count_nonzero(need):
        return (need > 0).astype(float)
    odds = need
    for _ in range(20):
        odds = np.minimum(odds * (count / odds.sum()), 1)
    return odds
