"""Change a matrix's singular values through its Gram matrix, with no SVD.

If ``A = U S Vᴴ``, then ``A Aᴴ = U S² Uᴴ`` and ``U f(S) Vᴴ = U (f(S)/S) Uᴴ A``.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from tensorfill.linalg.eigen import eigh

# Maps falling singular values to new ones. Those that it sets to zero come last.
Rule = Callable[[np.ndarray], np.ndarray]


class Matrices(Protocol):
    """A way to read a tensor as matrices: its unfoldings, or its slices after a transform."""

    # How many rules it takes, and how many singular values each of them sees in all.
    count: int
    sizes: tuple[int, ...]
    # Singular values down to this one must be resolved. A single-precision matrix that is too
    # large for that gets its Gram matrix in double precision.
    finest: float

    def singular_values(self, tensor: np.ndarray) -> list[np.ndarray]:
        """Return the singular values that each rule would see."""

    def shrink_each(
        self, tensors: Sequence[np.ndarray], rules: Sequence[Rule], keep: float, weight: float
    ) -> None:
        """Overwrite each tensor with ``keep * tensor + weight * shrunk``, under its own rule."""

    def shrink_mean(
        self, tensor: np.ndarray, rules: Sequence[Rule], shares: Sequence[float], out: np.ndarray
    ) -> list[np.ndarray]:
        """Write to `out` the sum of the tensor shrunk under each rule, times the rule's share.

        Return the singular values that each rule saw.
        """


def resolution(dtype: np.dtype) -> float:
    """Return the share of the largest singular value under which a Gram matrix loses the rest."""
    return float(np.sqrt(np.finfo(dtype).eps))


def resolves(dtype: np.dtype, energy: float, finest: float) -> bool:
    """Tell whether a matrix with this squared norm needs no more precision than it has."""
    return np.finfo(dtype).bits > 32 or resolution(dtype) * math.sqrt(energy) <= finest


def gram(matrix: np.ndarray, *, double: bool = False) -> np.ndarray:
    """Return ``A Aᴴ``."""
    if double:
        matrix = matrix.astype(np.result_type(matrix, np.float64), copy=False)
    return matrix @ matrix.conj().T


@dataclass(frozen=True)
class Filter:
    """The map ``A -> left @ right @ A``. With no `right`, `left` is the whole square matrix."""

    rank: int
    left: np.ndarray
    right: np.ndarray | None = None

    def apply(self, matrix: np.ndarray) -> np.ndarray:
        """Return the product, laid out in memory like the matrix."""
        inner = matrix if self.right is None else self.right @ matrix
        return np.matmul(self.left, inner, out=np.empty_like(matrix))


@dataclass(frozen=True)
class Spectrum:
    """A matrix's falling singular values, in double precision, and its left singular vectors."""

    values: np.ndarray
    vectors: np.ndarray

    @classmethod
    def from_gram(cls, gram: np.ndarray, dtype: np.dtype) -> Spectrum:
        """Decompose the Gram matrix of a matrix of the given dtype."""
        squares, vectors = eigh(gram)
        values = np.sqrt(np.maximum(squares[::-1], 0), dtype=float)
        return cls(values, vectors[:, ::-1].astype(dtype))

    @classmethod
    def from_power_step(cls, vectors: np.ndarray, image: np.ndarray) -> Spectrum:
        """Estimate the leading part from orthonormal vectors Q near it, and ``A Aᴴ Q``.

        This is the SVD of A on the span of ``AᴴQ``, whose Gram matrix is ``Qᴴ·image``.
        """
        image = image.astype(np.result_type(image, np.float64))
        squares, rotation = np.linalg.eigh(vectors.conj().T @ image)
        floor = max(squares[-1] * np.finfo(vectors.dtype).eps, np.finfo(float).tiny)
        whitened = image @ rotation / np.sqrt(np.maximum(squares, floor))
        left, values, _ = np.linalg.svd(whitened, full_matrices=False)
        return cls(values, left.astype(vectors.dtype))

    def filter(self, rule: Rule, weight: float = 1.0, *, thin_below: float = 0.4) -> Filter:
        """Return what applies the rule, times `weight`: two thin products if the rank is low."""
        shrunk = rule(self.values)
        rank = int(np.count_nonzero(shrunk * self.values))
        # BLAS is slow on a single row, and NumPy's own loop for an outer product is slower.
        width = min(max(rank, 2), len(self.values))
        gains = np.zeros(width, self.vectors.real.dtype)
        gains[:rank] = weight * shrunk[:rank] / self.values[:rank]
        basis = np.ascontiguousarray(self.vectors[:, :width])
        left, right = basis * gains, basis.conj().T
        if width < thin_below * len(basis):
            return Filter(rank, left, right)
        return Filter(rank, left @ right)
