"""Two heuristics of fixed Tucker rank: `tucker` fits a decomposition, `svd` each unfolding."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from tensorfill.linalg import rules
from tensorfill.linalg.unfoldings import Unfoldings, multiply_along
from tensorfill.solvers.iterations.choices import RankOptions
from tensorfill.solvers.iterations.descent import alternate
from tensorfill.solvers.iterations.layout import over_unfoldings
from tensorfill.solvers.low_rank import references
from tensorfill.solvers.method import Fitted, Iterates, Method, Problem


def solve_tucker(problem: Problem, options: RankOptions) -> Iterates:
    """Minimise ``‖X − C ×₁ U₁ ⋯ ×ₙ Uₙ‖²`` and keep the observed entries (Liu's equation 10).

    Each step is one sweep of higher-order orthogonal iteration, where the paper fits the
    decomposition anew, and has momentum. The gaps start at the mean, with no noise added.
    """
    layout = over_unfoldings(problem)
    ranks = _ranks(problem, options, layout.supported_parameters)
    return alternate(layout, options.tolerance, _Decomposition().fit, ranks)


class _Decomposition:
    """The factors of the last sweep, which the next one improves."""

    def __init__(self) -> None:
        self._ranks: Sequence[int] = ()
        self._factors: list[np.ndarray] = []

    def fit(self, ranks: Sequence[int], tensor: np.ndarray, out: np.ndarray) -> Fitted:
        # Factors of a lower rank would hide the directions that the new ones need.
        known = self._factors if ranks == self._ranks else []
        self._ranks, self._factors, core = ranks, [], tensor
        for axis, rank in enumerate(ranks):
            projected = core
            for later in range(axis + 1, len(known)):
                projected = multiply_along(known[later].conj().T, projected, later)
            self._factors.append(_leading_vectors(projected, axis, rank))
            core = multiply_along(self._factors[axis].conj().T, core, axis)
        product = core
        for axis in reversed(range(tensor.ndim)):
            product = multiply_along(self._factors[axis], product, axis)
        out[...] = product
        return Fitted(out, core.shape, True, core, self._factors)


def solve_svd(problem: Problem, options: RankOptions) -> Iterates:
    """Minimise ``Σᵢ ‖X₍ᵢ₎ − Mᵢ‖²`` with ``rank Mᵢ ≤ rᵢ``, and keep the observed entries.

    This is Liu's equation 12, by block descent with momentum from gaps filled with the mean.
    """
    layout = over_unfoldings(problem)
    ranks = _ranks(problem, options, layout.supported_parameters)
    if len(ranks) == 2:
        ranks = [min(ranks)]

    def fit(ranks: Sequence[int], tensor: np.ndarray, out: np.ndarray) -> Fitted:
        truncations = [partial(rules.truncate, rank=rank) for rank in ranks]
        layout.matrices.shrink_mean(tensor, truncations, layout.weights, out)
        return Fitted(out, tuple(ranks) * (tensor.ndim // len(ranks)), True)

    return alternate(layout, options.tolerance, fit, ranks)


def _leading_vectors(tensor: np.ndarray, axis: int, rank: int) -> np.ndarray:
    if tensor.shape[axis] ** 2 <= tensor.size:
        return Unfoldings(tensor.shape, [axis]).spectra([tensor])[0].vectors[:, :rank].copy()
    tall = np.moveaxis(tensor, axis, 0).reshape(tensor.shape[axis], -1)
    return np.linalg.svd(tall, full_matrices=False).U[:, :rank]


def _ranks(problem: Problem, options: RankOptions, budget: int) -> list[int]:
    shape = problem.data.shape

    def parameters(rank: int) -> int:
        ranks = [min(rank, size) for size in shape]
        return math.prod(ranks) + sum(r * (size - r) for r, size in zip(ranks, shape, strict=True))

    supported = max((r for r in range(1, max(shape)) if parameters(r) <= budget), default=1)
    wanted = problem.per_axis("rank", options.rank or supported)
    return [min(rank, size) for rank, size in zip(wanted, shape, strict=True)]


TUCKER = Method(
    "tucker",
    "The nearest Tucker decomposition of a given rank.",
    RankOptions,
    solve_tucker,
    references.LIU,
    footprint=8,
)
SVD = Method(
    "svd",
    "The mean of the unfoldings, each cut to a given rank.",
    RankOptions,
    solve_svd,
    references.LIU,
    footprint=8,
)
