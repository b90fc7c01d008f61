"""Lay a problem out as a low-rank model reads it: as unfoldings, or as slices and tubes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from tensorfill.errors import InputError
from tensorfill.linalg.blocks import blockwise, energy
from tensorfill.linalg.spectra import Matrices
from tensorfill.linalg.tubes import Tubes
from tensorfill.linalg.unfoldings import Unfoldings
from tensorfill.solvers.method import Fitted, Iterate, Iterates, Problem
from tensorfill.solvers.windows import find_plane

# Single precision halves the time and the memory, and resolves a tolerance as fine as this.
SINGLE_PRECISION_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Layout:
    """A problem's data with their axes in the model's order, and the model's matrices.

    Attributes
    ----------
    weights
        The share of each of the matrices in the objective. They sum to 1.
    order
        The problem's axes, in the order that `data` has them, before any were merged.
    """

    data: np.ndarray
    missing: np.ndarray
    matrices: Matrices
    weights: tuple[float, ...]
    order: tuple[int, ...]
    original_shape: tuple[int, ...]

    @cached_property
    def observed(self) -> int:
        return self.missing.size - int(np.count_nonzero(self.missing))

    @property
    def unknowns(self) -> int:
        return self.missing.size - self.observed

    @cached_property
    def mean(self) -> complex:
        """The mean of the observed entries."""
        return sum(blockwise(lambda block: block.sum().item(), self.data)) / self.observed

    @cached_property
    def spread(self) -> float:
        """The deviation of the observed entries, which residuals are relative to. Never 0."""
        return deviation(self.data, self.observed)

    @cached_property
    def norm(self) -> float:
        """The whole tensor's Frobenius norm, if the gaps are like the rest. Never 0."""
        return math.sqrt(sum(blockwise(energy, self.data)) * self.data.size / self.observed) or 1.0

    @property
    def supported_parameters(self) -> int:
        """How many parameters a model of fixed rank gets by default.

        Gaps that are few are seldom scattered, and a model too rich cannot bridge them.
        """
        return min(self.observed // 6, self.data.size // 30)

    def start(self, tolerance: float) -> np.ndarray:
        """Return the data with the mean in the gaps, in the precision that the tolerance needs."""
        single = np.complex64 if self.data.dtype.kind == "c" else np.float32
        dtype = single if tolerance >= SINGLE_PRECISION_TOLERANCE else self.data.dtype
        filled = np.multiply(self.missing, self.mean, dtype=dtype)
        filled += self.data
        return filled

    def correct(self, estimate: np.ndarray) -> float:
        """Put the observed entries back, and return the root mean square misfit that they had."""
        misfits = blockwise(_put_back, estimate, self.data, self.missing)
        return math.sqrt(sum(misfits) / self.observed)

    def restore(self, estimate: np.ndarray) -> np.ndarray:
        """Return an estimate with the problem's own axes."""
        split = estimate.reshape([self.original_shape[axis] for axis in self.order])
        return np.ascontiguousarray(split.transpose(np.argsort(self.order)))

    def restored(self, iterates: Iterates) -> Iterates:
        """Pass iterates on with the problem's own axes. One with no model is its own."""

        def build(iterate: Iterate) -> np.ndarray:
            return self.restore(iterate.array())

        def model(iterate: Iterate) -> Fitted:
            fitted = iterate.model() if iterate.model else Fitted(iterate.array())
            return replace(fitted, estimate=self.restore(fitted.estimate))

        with closing(iterates):
            for iterate in iterates:
                yield replace(
                    iterate, estimate=partial(build, iterate), model=partial(model, iterate)
                )


def deviation(tensor: np.ndarray, entries: int) -> float:
    """Return the deviation of so many entries, the others being 0, kept above rounding error."""
    sums = blockwise(lambda block: (block.sum().item(), energy(block)), tensor)
    mean, square = np.abs(np.sum(sums, axis=0)) / entries
    return math.sqrt(max(square - mean**2, 1e-4 * square)) or 1.0


def over_unfoldings(
    problem: Problem, weights: float | Sequence[float] | None = None, *, follow: bool = True
) -> Layout:
    """Read the data as one unfolding for each axis that has a weight."""
    shape = problem.data.shape
    matrices, shares = weighted_unfoldings(problem, weights, follow=follow)
    return Layout(problem.data, problem.missing, matrices, shares, tuple(range(len(shape))), shape)


def weighted_unfoldings(
    problem: Problem, weights: float | Sequence[float] | None, *, follow: bool = True
) -> tuple[Unfoldings, tuple[float, ...]]:
    """Return the unfoldings that have a weight, and their weights scaled to a sum of 1."""
    shape = problem.data.shape
    shares = problem.per_axis("weights", 1.0 if weights is None else weights)
    if not any(shares):
        raise InputError("weights must be above 0 for at least one axis longer than 1.")
    if len(shape) == 2:  # a matrix's two unfoldings have the same singular values
        shares = (1.0, 0.0)
    axes = [axis for axis, share in enumerate(shares) if share]
    matrices = Unfoldings(shape, axes, follow=follow)
    return matrices, tuple(shares[axis] / sum(shares) for axis in axes)


def as_matrix(problem: Problem, rows: Sequence[int]) -> Layout:
    """Read the data as one matrix, with the given axes along its rows."""
    order = (*rows, *(axis for axis in range(problem.data.ndim) if axis not in rows))
    shape = (math.prod(problem.data.shape[axis] for axis in rows), -1)
    data, missing = (array.reshape(shape) for array in _moved(problem, order))
    matrices = Unfoldings(data.shape, [0], follow=True)
    return Layout(data, missing, matrices, (1.0,), order, problem.data.shape)


def over_tubes(
    problem: Problem,
    tube_axis: int | str | tuple[int | str, ...] | None,
    transform: str = "fft",
    name: str = "tube_axis",
) -> Layout:
    """Read the data as slices, transformed along all the axes that are not the image plane."""
    named = tube_axis if isinstance(tube_axis, tuple) else (tube_axis,)
    tubes = {problem.axis(name, axis) for axis in named if axis is not None}
    plane = _plane(problem, [axis for axis in range(problem.data.ndim) if axis not in tubes])
    order = (*(axis for axis in range(problem.data.ndim) if axis not in plane), *plane)
    shape = tuple(problem.data.shape[axis] for axis in order) + (1,) * (2 - len(plane))
    data, missing = (array.reshape(shape) for array in _moved(problem, order))
    matrices = Tubes(shape, transform, real=data.dtype.kind == "f")
    return Layout(data, missing, matrices, (1.0,), order, problem.data.shape)


def _plane(problem: Problem, free: list[int]) -> list[int]:
    """The papers take the first two axes, so a later pair must look far more like an image."""
    if len(free) <= 2:
        return free
    return list(find_plane(problem, set(range(problem.data.ndim)) - set(free), free[:2]))


def _put_back(estimate: np.ndarray, data: np.ndarray, missing: np.ndarray) -> float:
    misfit = np.subtract(data, estimate, dtype=estimate.dtype)
    misfit *= ~missing
    estimate += misfit
    return energy(misfit)


def _moved(problem: Problem, order: Sequence[int]) -> list[np.ndarray]:
    return [np.ascontiguousarray(a.transpose(order)) for a in (problem.data, problem.missing)]
