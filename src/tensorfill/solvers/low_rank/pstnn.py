"""PSTNN: the least partial sum of the tubal nuclear norm."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from tensorfill.errors import InputError
from tensorfill.linalg import rules
from tensorfill.linalg.spectra import Rule
from tensorfill.linalg.tubes import PerSlice
from tensorfill.solvers.iterations import admm
from tensorfill.solvers.iterations.choices import TubeOptions
from tensorfill.solvers.iterations.layout import Layout, over_tubes
from tensorfill.solvers.low_rank import references
from tensorfill.solvers.method import Fitted, Iterate, Iterates, Method, Problem
from tensorfill.solvers.options import count, one_or_each, option

_RANK_CUTOFF = 0.01  # of the largest singular value of all slices
_PARAMETERS_PER_ENTRY = 0.5
_COUNTING_RESIDUAL = 0.01  # the convex solution is then close enough to count ranks on
_STEP_FACTOR = 0.92


@dataclass(frozen=True)
class Options(TubeOptions):
    rank: int | tuple[int, ...] | None = option(
        None,
        "How many singular values of each Fourier slice go unpenalised: one number, or one for each"
        " slice. Estimated by default.",
        one_or_each(count),
    )


def solve(problem: Problem, options: Options) -> Iterates:
    """Minimise ``Σₖ Σ_{j>rₖ} σⱼ(X̂ₖ)`` and keep the observed entries (Jiang's Algorithm 2).

    The paper takes the ranks ``rₖ`` from the clean data, and starts at random. Here the start is a
    rough `tnn` solution, on which the ranks are counted: the singular values over 1% of the
    largest of all slices, as far as the observed entries support them. The problem is not convex,
    so β rises steadily to settle the iterates.
    """
    layout = over_tubes(problem, options.tube_axis, options.transform)
    return layout.restored(iterates(layout, options))


def iterates(layout: Layout, options: Options, pull: admm.Pull = admm.exactly) -> Iterates:
    """Solve the convex problem roughly, then spare each slice's leading singular values."""
    ranks = _given_ranks(layout, options)
    solver = admm.Admm(layout, options.tolerance, pull)
    for rough in solver.iterates(admm.trace_norms(layout.weights)):
        yield Iterate(rough.estimate, math.inf)
        if rough.residual < _COUNTING_RESIDUAL:
            break
    if ranks is None:
        ranks = _count_ranks(layout, solver.estimate)

    def shrinkage(step: float) -> list[Rule]:
        return [PerSlice(partial(rules.partial_sum, threshold=step, rank=rank) for rank in ranks)]

    while True:
        residuals = solver.advance(shrinkage, _STEP_FACTOR, 1.0)
        model = partial(Fitted, solver.estimate, tuple(ranks))
        yield Iterate(solver.estimate, max(residuals.primal, residuals.change), model=model)


def _count_ranks(layout: Layout, estimate: np.ndarray) -> list[int]:
    """Count each slice's large singular values, but no more than the observed entries support."""
    values = layout.matrices.singular_values(estimate)[0]
    rows, columns = layout.data.shape[-2:]
    parameters = np.broadcast_to(rows + columns - 1 - 2 * np.arange(values.shape[1]), values.shape)
    order = np.argsort(-values, axis=None)
    budget = _PARAMETERS_PER_ENTRY * len(values) * rows * columns * layout.observed / estimate.size
    unsupported = values.flat[order[np.cumsum(parameters.flat[order]) > budget]]
    cutoff = unsupported.max(initial=_RANK_CUTOFF * values.max())
    return np.count_nonzero(values > cutoff, axis=1).tolist()


def _given_ranks(layout: Layout, options: Options) -> list[int] | None:
    if options.rank is None:
        return None
    tube = layout.data.shape[:-2]
    ranks = np.array(options.rank)
    if ranks.size not in (1, math.prod(tube)):
        if len(set(ranks.tolist())) > 1:
            raise InputError(
                f"pstnn's rank has {ranks.size} values, but there are {math.prod(tube)} slices."
                " Give one value, or one for each slice."
            )
        ranks = ranks[:1]
    ranks = np.resize(ranks, tube)
    if tube and options.transform == "fft" and layout.data.dtype.kind == "f":
        ranks = ranks[..., : tube[-1] // 2 + 1]  # the other slices are conjugates of these
    return ranks.ravel().tolist()


METHOD = Method(
    "pstnn",
    "Like tnn, but each slice's leading singular values are not shrunk.",
    Options,
    solve,
    references.JIANG,
    footprint=10,
)
