"""The Parafac heuristic: a sum of a given number of outer products."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from tensorfill.linalg.blocks import energy
from tensorfill.solvers.iterations.choices import ImageStopping
from tensorfill.solvers.iterations.descent import alternate
from tensorfill.solvers.iterations.layout import over_unfoldings
from tensorfill.solvers.low_rank import references
from tensorfill.solvers.method import Fitted, Iterates, Method, Problem
from tensorfill.solvers.options import count, iterations_option, one_or_each, option

_LARGEST_DEFAULT_RANK = 64
_NEW_TERM = 0.03  # a new term starts with entries this small, relative to the tensor's
_DAMPING = 1e-3


@dataclass(frozen=True)
class Options(ImageStopping):
    max_iterations: int = iterations_option(1000)
    rank: int | tuple[int, ...] | None = option(
        None,
        "How many outer products; of one number for each axis, the largest counts. By default,"
        " what the number of observed entries supports.",
        one_or_each(count),
    )


def solve(problem: Problem, options: Options) -> Iterates:
    """Minimise ``‖X − U₁ ∘ ⋯ ∘ Uₙ‖²`` and keep the observed entries (Liu's equation 11).

    Each step is one sweep of alternating least squares from seeded random factors, with momentum.
    A slight pull towards the last factors keeps each sweep well posed.
    """
    layout, shape = over_unfoldings(problem), problem.data.shape
    supported = layout.supported_parameters // sum(shape)
    rank = max(problem.per_axis("rank", options.rank or min(supported, _LARGEST_DEFAULT_RANK)))
    # No tensor needs more terms than it has fibres along its longest axis.
    rank = min(max(rank, 1), problem.data.size // max(shape))
    return alternate(layout, options.tolerance, _Factors(shape, problem.seed).fit, [rank])


class _Factors:
    """One matrix for each axis, with a column for each term."""

    def __init__(self, shape: tuple[int, ...], seed: int) -> None:
        self._random = np.random.default_rng(seed)
        self._factors = [np.empty((size, 0)) for size in shape]
        # Contracting one half of the axes serves the update of each axis in the other half.
        self._split = min(
            range(1, len(shape)), key=lambda at: math.prod(shape[:at]) + math.prod(shape[at:])
        )

    def fit(self, ranks: Sequence[int], tensor: np.ndarray, out: np.ndarray) -> Fitted:
        if added := ranks[0] - self._factors[0].shape[1]:
            size = (_NEW_TERM * math.sqrt(energy(tensor) / tensor.size)) ** (1 / tensor.ndim)
            self._factors = [
                np.hstack([factor, self._random.normal(0, size, (len(factor), added))])
                for factor in self._factors
            ]
        front, back = range(self._split), range(self._split, tensor.ndim)
        matrix = tensor.reshape(math.prod(tensor.shape[: self._split]), -1)
        self._update(front, matrix @ self._columns(back, tensor.dtype).conj())
        rows = self._columns(front, tensor.dtype)
        self._update(back, matrix.T @ rows.conj())
        np.matmul(rows, self._columns(back, tensor.dtype).T, out=out.reshape(matrix.shape))
        lengths = [np.linalg.norm(factor, axis=0) for factor in self._factors]
        unit = [f / np.where(n, n, 1) for f, n in zip(self._factors, lengths, strict=True)]
        return Fitted(out, ranks[0], False, np.prod(lengths, axis=0).astype(out.dtype), unit)

    def _columns(self, axes: range, dtype: np.dtype) -> np.ndarray:
        """The Khatri-Rao product of these axes' factors."""
        return reduce(
            lambda first, second: (first[:, None] * second).reshape(-1, second.shape[1]),
            (self._factors[axis].astype(dtype) for axis in axes),
        )

    def _update(self, axes: range, contracted: np.ndarray) -> None:
        factors, term = self._factors, len(self._factors)
        contracted = contracted.reshape(*(len(factors[axis]) for axis in axes), -1)
        for axis in axes:
            others = [x for a in axes if a != axis for x in (factors[a].conj(), [a, term])]
            side = np.einsum(contracted, [*axes, term], *others, [axis, term])
            normal = np.prod([f.conj().T @ f for a, f in enumerate(factors) if a != axis], axis=0)
            pull = _DAMPING * normal.diagonal().real + np.finfo(np.float32).tiny
            normal += np.diag(pull)
            factors[axis] = np.linalg.solve(normal, (side + pull * factors[axis]).T).T


METHOD = Method(
    "parafac",
    "The nearest sum of a given number of outer products (CP).",
    Options,
    solve,
    references.LIU,
    footprint=5,
)
