"""Functions of the singular values of a tensor's unfoldings, block by block and in place."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from operator import call
from typing import TypeVar

import numpy as np

from tensorfill.linalg.blocks import BLOCK, spans
from tensorfill.linalg.spectra import Filter, Rule, Spectrum, gram, resolves
from tensorfill.threads import parallel_map

Output = TypeVar("Output")
Job = Callable[[], Output]

_SPARE_VECTORS = 2  # singular vectors followed beyond the rank, to notice when it grows
_FOLLOWED_STEPS = 12  # power steps between two full decompositions
# With at least this many entries adjacent in memory, a block is multiplied in place of a copy.
_SHORTEST_RUN = 32


class Unfolding:
    """One axis of a C-contiguous tensor against all the others, turned to be wide.

    It remembers its last spectrum. While the shrunk rank is low and steady, one power step on the
    leading vectors takes the place of the Gram matrix and its decomposition.
    """

    def __init__(self, shape: Sequence[int], axis: int) -> None:
        before, length, after = math.prod(shape[:axis]), shape[axis], math.prod(shape[axis + 1 :])
        self._shape = before, length, after
        self.rows = min(length, before * after)
        self._energy, self._rank, self._followed = 0.0, 0, 0
        self._leading: np.ndarray | None = None
        # Blocks four times as wide as high keep their Gram matrices from filling the memory.
        cut = partial(spans, block=max(2 * BLOCK, 4 * self.rows**2))
        entries, whole = before * length * after, slice(None)
        self._tall = length > before * after
        if self._tall:
            self._blocks = [(whole, span, whole) for span in cut(length, entries)]
        else:
            outer = cut(before, entries)
            inner = cut(after, entries // before) if len(outer) == before else [whole]
            self._blocks = [(first, whole, last) for first in outer for last in inner]

    @property
    def following(self) -> bool:
        return self._leading is not None

    def read(self, tensor: np.ndarray, finest: float) -> list[Job[np.ndarray]]:
        """Return one job for each block, whose results `spectrum` takes."""
        thin = self.following
        if self._leading is None:
            product = partial(gram, double=not resolves(tensor.dtype, self._energy, finest))
        else:
            product = partial(_gram_times, self._leading)

        def job(block: tuple[slice, ...]) -> np.ndarray:
            return product(self._columns(self._view(tensor, block, thin), thin))

        return [partial(job, block) for block in self._blocks]

    def spectrum(self, parts: list[np.ndarray], dtype: np.dtype) -> Spectrum:
        total = sum(parts[1:], parts[0])
        leading, self._leading = self._leading, None
        if leading is not None:
            self._followed += 1
            return Spectrum.from_power_step(leading, total)
        self._energy, self._followed = total.trace().real, 0
        return Spectrum.from_gram(total, dtype)

    def follow(self, spectrum: Spectrum, rank: int) -> None:
        """Keep the leading vectors for the next `read`, if they will serve."""
        steady, self._rank = rank == self._rank, rank
        width = rank + _SPARE_VECTORS
        worthwhile = 6 * width <= self.rows and math.prod(self._shape) > BLOCK
        if steady and worthwhile and self._followed < _FOLLOWED_STEPS:
            self._leading = np.ascontiguousarray(spectrum.vectors[:, :width])

    def write(
        self, change: Filter, tensor: np.ndarray, out: np.ndarray, keep: float
    ) -> list[Job[None]]:
        """Return jobs that set `out`, which may be the tensor, to ``keep·out + filtered``."""
        thin = change.right is not None

        def update(block: tuple[slice, ...]) -> None:
            source, target = self._view(tensor, block, thin), self._view(out, block, thin)
            result = change.apply(self._columns(source, thin)).reshape(source.shape)
            if keep == 0:
                target[...] = result
                return
            if keep != 1:
                target *= keep
            target += result

        return [partial(update, block) for block in self._blocks]

    def _stacked(self, thin: bool) -> bool:
        """Whether a block is best left as a stack of matrices, which spares a copy."""
        return thin and not self._tall and self._shape[2] >= _SHORTEST_RUN

    def _view(self, tensor: np.ndarray, block: tuple[slice, ...], thin: bool) -> np.ndarray:
        order = (0, 2, 1) if self._tall else (0, 1, 2) if self._stacked(thin) else (1, 0, 2)
        return tensor.reshape(self._shape)[block].transpose(order)

    def _columns(self, view: np.ndarray, thin: bool) -> np.ndarray:
        return view if self._stacked(thin) else view.reshape(self.rows, -1)


def _gram_times(vectors: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """Return ``Σ A Aᴴ vectors`` over a matrix or a stack of them, by thin products."""
    images = matrices @ (vectors.conj().T @ matrices).conj().mT
    return images.reshape(-1, *vectors.shape).sum(axis=0)


class Unfoldings:
    """The `Matrices` of the Tucker model: one unfolding for each of the given axes.

    With `follow`, consecutive calls must be steps of one iteration, and a rule may see only the
    leading singular values.
    """

    finest = math.inf

    def __init__(self, shape: Sequence[int], axes: Sequence[int], *, follow: bool = False) -> None:
        self._each = [Unfolding(shape, axis) for axis in axes]
        self._follow, self._large = follow, math.prod(shape) > BLOCK
        self.count = len(self._each)
        self.sizes = tuple(unfolding.rows for unfolding in self._each)

    def spectra(self, tensors: Sequence[np.ndarray]) -> list[Spectrum]:
        """Decompose each tensor along its own axis."""
        reading = [each.read(t, self.finest) for each, t in zip(self._each, tensors, strict=True)]
        parts = iter(self._run([job for jobs in reading for job in jobs]))
        return self._run(
            [
                partial(each.spectrum, [next(parts) for _ in jobs], tensors[0].dtype)
                for each, jobs in zip(self._each, reading, strict=True)
            ],
            threaded=max(self.sizes) >= 48 and not all(each.following for each in self._each),
        )

    def singular_values(self, tensor: np.ndarray) -> list[np.ndarray]:
        return [spectrum.values for spectrum in self.spectra([tensor] * self.count)]

    def shrink_each(
        self, tensors: Sequence[np.ndarray], rules: Sequence[Rule], keep: float, weight: float
    ) -> None:
        spectra, jobs = self.spectra(tensors), []
        for each, tensor, rule, spectrum in zip(self._each, tensors, rules, spectra, strict=True):
            change = self._filter(each, spectrum, rule, weight)
            if change.right is None:
                change.left[np.diag_indices(each.rows)] += keep
            jobs += each.write(change, tensor, tensor, 0 if change.right is None else keep)
        self._run(jobs)

    def shrink_mean(
        self, tensor: np.ndarray, rules: Sequence[Rule], shares: Sequence[float], out: np.ndarray
    ) -> list[np.ndarray]:
        spectra = self.spectra([tensor] * self.count)
        for index, (each, spectrum) in enumerate(zip(self._each, spectra, strict=True)):
            change = self._filter(each, spectrum, rules[index], shares[index])
            self._run(each.write(change, tensor, out, keep=min(index, 1)))
        return [spectrum.values for spectrum in spectra]

    def _run(self, jobs: Sequence[Job[Output]], *, threaded: bool = True) -> list[Output]:
        # Waking a thread costs more than a small job.
        return parallel_map(call, jobs) if threaded and self._large else list(map(call, jobs))

    def _filter(self, each: Unfolding, spectrum: Spectrum, rule: Rule, weight: float) -> Filter:
        change = spectrum.filter(rule, weight)
        if self._follow:
            each.follow(spectrum, change.rank)
        return change


def multiply_along(matrix: np.ndarray, tensor: np.ndarray, axis: int) -> np.ndarray:
    """Multiply each of the tensor's fibres along an axis by the matrix."""
    before, after = tensor.shape[:axis], tensor.shape[axis + 1 :]
    if after:
        product = matrix @ tensor.reshape(math.prod(before), -1, math.prod(after))
    else:
        product = tensor.reshape(math.prod(before), -1) @ matrix.T
    return product.reshape(*before, -1, *after)
