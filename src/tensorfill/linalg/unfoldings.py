"""Functions of the singular values of a tensor's unfoldings, block by block and in place."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from tensorfill.linalg.blocks import BLOCK, spans
from tensorfill.linalg.spectra import Filter, Rule, Spectrum, gram, resolves
from tensorfill.threads import parallel_map


class Unfolding:
    """One axis of a C-contiguous tensor against all the others, turned to be wide."""

    def __init__(self, shape: Sequence[int], axis: int) -> None:
        before, length, after = math.prod(shape[:axis]), shape[axis], math.prod(shape[axis + 1 :])
        self._shape = before, length, after
        self._energy = 0.0
        self.rows = min(length, before * after)
        # Blocks four times as wide as high keep their Gram matrices from filling the memory.
        cut = partial(spans, block=max(BLOCK, 4 * self.rows**2))
        entries, whole = before * length * after, slice(None)
        if length > before * after:
            self._order = 0, 2, 1
            self._blocks = [(whole, span, whole) for span in cut(length, entries)]
        else:
            self._order = 1, 0, 2
            outer = cut(before, entries)
            inner = cut(after, entries // before) if len(outer) == before else [whole]
            self._blocks = [(first, whole, last) for first in outer for last in inner]

    def blocks(self, tensor: np.ndarray) -> list[np.ndarray]:
        """Return views that ``reshape(rows, -1)`` turns into runs of the matrix's columns."""
        folded = tensor.reshape(self._shape)
        return [folded[block].transpose(self._order) for block in self._blocks]

    def gram(self, tensor: np.ndarray, finest: float) -> np.ndarray:
        """Return the Gram matrix. The last one tells the precision that it needs."""
        double = not resolves(tensor.dtype, self._energy, finest)
        parts = parallel_map(
            lambda block: gram(block.reshape(self.rows, -1), double=double), self.blocks(tensor)
        )
        total = sum(parts[1:], parts[0])
        self._energy = total.trace().real
        return total

    def apply(self, change: Filter, tensor: np.ndarray, out: np.ndarray, keep: float) -> None:
        """Set `out`, which may be the tensor, to ``keep * out`` plus the filtered tensor."""

        def update(pair: tuple[np.ndarray, np.ndarray]) -> None:
            block, target = pair
            result = change.apply(block.reshape(self.rows, -1)).reshape(block.shape)
            if keep == 0:
                target[...] = result
                return
            if keep != 1:
                target *= keep
            target += result

        parallel_map(update, zip(self.blocks(tensor), self.blocks(out), strict=True))


class Unfoldings:
    """The `Matrices` of the Tucker model: one unfolding for each of the given axes."""

    finest = math.inf

    def __init__(self, shape: Sequence[int], axes: Sequence[int]) -> None:
        self._each = [Unfolding(shape, axis) for axis in axes]
        self.count = len(self._each)
        self.sizes = tuple(unfolding.rows for unfolding in self._each)
        self._threaded = max(self.sizes) >= 48

    def spectra(self, tensors: Sequence[np.ndarray]) -> list[Spectrum]:
        """Decompose each tensor along its own axis."""
        grams = [each.gram(t, self.finest) for each, t in zip(self._each, tensors, strict=True)]
        decompose = partial(Spectrum.from_gram, dtype=tensors[0].dtype)
        return parallel_map(decompose, grams) if self._threaded else list(map(decompose, grams))

    def singular_values(self, tensor: np.ndarray) -> list[np.ndarray]:
        return [spectrum.values for spectrum in self.spectra([tensor] * self.count)]

    def shrink_each(
        self, tensors: Sequence[np.ndarray], rules: Sequence[Rule], keep: float, weight: float
    ) -> None:
        spectra = self.spectra(tensors)
        for each, tensor, rule, spectrum in zip(self._each, tensors, rules, spectra, strict=True):
            change = spectrum.filter(rule, weight)
            if change.right is None:
                change.left[np.diag_indices(each.rows)] += keep
            each.apply(change, tensor, tensor, 0 if change.right is None else keep)

    def shrink_mean(
        self, tensor: np.ndarray, rules: Sequence[Rule], shares: Sequence[float], out: np.ndarray
    ) -> list[np.ndarray]:
        spectra = self.spectra([tensor] * self.count)
        for index, (each, spectrum) in enumerate(zip(self._each, spectra, strict=True)):
            each.apply(spectrum.filter(rules[index], shares[index]), tensor, out, min(index, 1))
        return [spectrum.values for spectrum in spectra]


def multiply_along(matrix: np.ndarray, tensor: np.ndarray, axis: int) -> np.ndarray:
    """Multiply each of the tensor's fibres along an axis by the matrix."""
    before, after = tensor.shape[:axis], tensor.shape[axis + 1 :]
    if after:
        product = matrix @ tensor.reshape(math.prod(before), -1, math.prod(after))
    else:
        product = tensor.reshape(math.prod(before), -1) @ matrix.T
    return product.reshape(*before, -1, *after)
