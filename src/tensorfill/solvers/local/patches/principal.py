"""Trade an axis for its leading principal components, where whole lines along it are lost.

A dead pixel has no spectrum at all, so it must be filled from its neighbours. A patch over a few
components reaches further across the plane than one over every band could afford to.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tensorfill.solvers.method import Problem

_MOST_LINES = 20_000  # the components are found from a sample of at most this many lines


def lost_lines(missing: np.ndarray, axis: int) -> np.ndarray:
    """Return the lines along an axis that are mostly missing. The axis keeps a length of 1."""
    return 2 * np.count_nonzero(missing, axis, keepdims=True) > missing.shape[axis]


def loses_whole_lines(missing: np.ndarray, axis: int) -> bool:
    """Tell whether most gaps run the whole length of an axis."""
    whole = np.count_nonzero(missing.all(axis)) * missing.shape[axis]
    return bool(whole > 0.8 * np.count_nonzero(missing) and not lost_lines(missing, axis).all())


class Reduction:
    """A first fill in terms of principal components, and the way back.

    Attributes
    ----------
    problem, start
        As they were given, but with components along the axis, and only lost lines missing.
    """

    def __init__(self, problem: Problem, start: np.ndarray, axis: int, components: int) -> None:
        self._axis, self._whole, self._gaps = axis, start, problem.missing
        lost = lost_lines(problem.missing, axis)
        lines, self._lost = np.moveaxis(start, axis, -1), lost.squeeze(axis)
        known = np.flatnonzero(~self._lost)
        sample = lines[np.unravel_index(known[:: len(known) // _MOST_LINES + 1], self._lost.shape)]
        mean = sample.mean(axis=0)
        sample -= mean
        vectors = np.linalg.eigh(sample.conj().T @ sample)[1]
        self._basis = vectors[:, ::-1][:, :components].astype(start.dtype)
        reduced = lines @ self._basis - mean @ self._basis
        self._before = reduced[self._lost]
        self.start = np.ascontiguousarray(np.moveaxis(reduced, -1, axis))
        missing = np.broadcast_to(lost, self.start.shape).copy()
        self.problem = replace(
            problem, data=self.start * ~missing, missing=missing, wanted=missing, floor=None
        )

    def restored(self, estimate: np.ndarray) -> np.ndarray:
        """Return the first fill, with the leading components of its lost lines replaced."""
        change = np.moveaxis(estimate, self._axis, -1)[self._lost] - self._before
        whole = self._whole.copy()
        lines, gaps = (np.moveaxis(array, self._axis, -1) for array in (whole, self._gaps))
        lines[self._lost] += (change @ self._basis.conj().T) * gaps[self._lost]
        return whole
