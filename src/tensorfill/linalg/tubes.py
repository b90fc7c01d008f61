"""Functions of the singular values of a tensor's slices, after a transform along its tubes."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import scipy.fft

from tensorfill.linalg.blocks import BLOCK, spans
from tensorfill.linalg.spectra import Rule, Spectrum, gram, resolves
from tensorfill.threads import parallel_map

Transform = Callable[[np.ndarray], np.ndarray]


class Tubes:
    """The `Matrices` of the t-SVD. The last two axes are a slice, and the others form the tubes.

    The transform is "fft", "dct" or "none", and keeps the tensor's norm. Of a real tensor's
    Fourier slices only half are formed, as the rest are their conjugates. A rule applies to each
    slice, unless it is a `PerSlice`.
    """

    count = 1
    finest = math.inf

    def __init__(self, shape: Sequence[int], transform: str, *, real: bool) -> None:
        self._shape = tuple(shape)
        self.sizes: tuple[int, ...] = (math.prod(shape[:-2]) * min(shape[-2:]),)
        self._forward, self._inverse = _transforms(self._shape[:-2], transform, real)
        self._rows = spans(shape[-2], math.prod(shape))
        self._probe = self._forward(np.zeros((*shape[:-2], 1, 1), "f" if real else "F"))

    def singular_values(self, tensor: np.ndarray) -> list[np.ndarray]:
        slices = _wide(self._to_slices(tensor))
        return [self._map(lambda index: self._spectrum(slices[index]).values)]

    def shrink_each(
        self, tensors: Sequence[np.ndarray], rules: Sequence[Rule], keep: float, weight: float
    ) -> None:
        for tensor, rule in zip(tensors, rules, strict=True):
            self._shrink(tensor, rule, tensor, keep, weight)

    def shrink_mean(
        self, tensor: np.ndarray, rules: Sequence[Rule], shares: Sequence[float], out: np.ndarray
    ) -> list[np.ndarray]:
        return [self._shrink(tensor, rules[0], out, 0.0, shares[0])]

    def _shrink(
        self, tensor: np.ndarray, rule: Rule, out: np.ndarray, keep: float, weight: float
    ) -> np.ndarray:
        transformed = self._to_slices(tensor)
        slices = _wide(transformed)

        def shrink(index: int) -> np.ndarray:
            own = rule[index] if isinstance(rule, PerSlice) else rule
            spectrum = self._spectrum(slices[index])
            slices[index] = spectrum.filter(own, weight, thin_below=1).apply(slices[index])
            return spectrum.values

        def restore(rows: slice) -> None:
            result = self._inverse(transformed[..., rows, :])
            if keep:
                result += keep * out[..., rows, :]
            out[..., rows, :] = result

        values = self._map(shrink)
        parallel_map(restore, self._rows)
        return values

    def _spectrum(self, matrix: np.ndarray) -> Spectrum:
        square = gram(matrix)
        if not resolves(matrix.dtype, square.trace().real, self.finest):
            square = gram(matrix, double=True)
        return Spectrum.from_gram(square, matrix.dtype)

    def _to_slices(self, tensor: np.ndarray) -> np.ndarray:
        dtype = np.result_type(self._probe, tensor)
        transformed = np.empty(self._probe.shape[:-2] + self._shape[-2:], dtype)

        def transform(rows: slice) -> None:
            transformed[..., rows, :] = self._forward(tensor[..., rows, :])

        parallel_map(transform, self._rows)
        return transformed

    def _map(self, function: Callable[[int], np.ndarray]) -> np.ndarray:
        indices = range(self._probe.size)
        # Small slices spend their time in Python, where threads only get in each other's way.
        if min(self._shape[-2:]) ** 2 * max(self._shape[-2:]) < BLOCK // 2:
            return np.array([function(index) for index in indices])
        return np.array(parallel_map(function, indices))


class PerSlice(list[Rule]):
    """One rule for each slice, in the order of `Tubes.singular_values`."""

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Shrink the values of all slices, one row for each."""
        return np.array([rule(row) for rule, row in zip(self, values, strict=True)])


def _wide(transformed: np.ndarray) -> np.ndarray:
    slices = transformed.reshape(-1, *transformed.shape[-2:])
    return slices.mT if slices.shape[1] > slices.shape[2] else slices


def _transforms(tube: tuple[int, ...], name: str, real: bool) -> tuple[Transform, Transform]:
    along = {"axes": tuple(range(len(tube))), "norm": "ortho"}
    if name == "none" or not tube:
        return np.asarray, np.asarray
    if name == "dct":
        return partial(scipy.fft.dctn, **along), partial(scipy.fft.idctn, **along)
    if real:
        return partial(scipy.fft.rfftn, **along), partial(scipy.fft.irfftn, s=tube, **along)
    return partial(scipy.fft.fftn, **along), partial(scipy.fft.ifftn, **along)
