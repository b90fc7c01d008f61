"""Robust PCA: a low-rank tensor under sparse outliers, by the same ADMM as completion.

Each solver yields the low-rank part. The sparse part is what that leaves of the observed entries.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tensorfill.solvers.iterations import admm
from tensorfill.solvers.iterations.choices import ImageStopping, TubeOptions, UnfoldingOptions
from tensorfill.solvers.iterations.layout import Layout, over_tubes, over_unfoldings
from tensorfill.solvers.low_rank import pstnn, references
from tensorfill.solvers.method import Iterates, Method, Problem
from tensorfill.solvers.options import option, positive

# At the usual weight for a matrix, several unfoldings would take an image's detail for outliers.
_SNN_PRICE = 1.25


@dataclass(frozen=True)
class Sparsity(ImageStopping):
    sparsity: float | None = option(
        None,
        "λ, the price of an outlier: a higher one leaves the sparse part emptier. By default"
        " 1/√(longer side of a slice × slices × share observed).",
        positive,
    )


@dataclass(frozen=True)
class TnnOptions(Sparsity, TubeOptions):
    pass


@dataclass(frozen=True)
class PstnnOptions(Sparsity, pstnn.Options):
    pass


@dataclass(frozen=True)
class SnnOptions(UnfoldingOptions):
    sparsity: float | None = option(
        None,
        "λ, the price of an outlier: a higher one leaves the sparse part emptier. By default"
        " chosen from the shape and the share observed.",
        positive,
    )


def solve_tnn(problem: Problem, options: TnnOptions) -> Iterates:
    """Minimise ``Σₖ ‖L̂ₖ‖*/n₃ + λ‖data − L‖₁``, the sum running over the observed entries.

    λ is Jiang's ``1/√(max(n₁, n₂)·n₃)``, with the count of entries cut to the share observed.
    """
    layout = over_tubes(problem, options.tube_axis, options.transform)
    return admm.minimise(layout, options.tolerance, pull=_tubal_pull(layout, options.sparsity))


def solve_pstnn(problem: Problem, options: PstnnOptions) -> Iterates:
    """Like `tnn`, with the partial sum in place of the trace norm (Jiang's Algorithm 3).

    Ranks that are not given are counted on a rough `tnn` solution, as in completion.
    """
    layout = over_tubes(problem, options.tube_axis, options.transform)
    return layout.restored(pstnn.iterates(layout, options, _tubal_pull(layout, options.sparsity)))


def solve_snn(problem: Problem, options: SnnOptions) -> Iterates:
    """Minimise ``Σᵢ αᵢ‖L₍ᵢ₎‖* + λ‖data − L‖₁``, the sum running over the observed entries.

    The paper gives no weights for this baseline. Here each unfolding has the weight that matrix
    robust PCA would give it, ``√(its longer side)``, and counts in proportion to its shorter side,
    so that a colour axis counts for little.
    """
    entries = problem.data.size
    sides = [min(size, entries // size) for size in problem.data.shape]
    natural = [side / sum(sides) * math.sqrt(entries / side) for side in sides]
    if options.weights is None:
        layout = over_unfoldings(replace(problem, kept=()), natural)
    else:
        layout = over_unfoldings(problem, options.weights)
    scale = sum(natural) * math.sqrt(layout.observed / entries)
    price = options.sparsity or (_SNN_PRICE if len(sides) > 2 else 1) / scale
    return admm.minimise(layout, options.tolerance, pull=partial(_limited, price))


def _tubal_pull(layout: Layout, sparsity: float | None) -> admm.Pull:
    *tube, rows, columns = layout.data.shape
    slices, share = math.prod(tube), layout.observed / layout.data.size
    price = sparsity or 1 / math.sqrt(max(rows, columns) * slices * share)
    # The transform here keeps norms, where the paper's multiplies them by √n₃.
    return partial(_limited, price * math.sqrt(slices))


def _limited(price: float, distance: np.ndarray, step: float) -> np.ndarray:
    """The pull of ``price·‖·‖₁``: all the way to a near value, and a fixed way to an outlier."""
    limit = price * step
    if distance.dtype.kind == "c":
        return distance * (limit / np.maximum(np.abs(distance), limit))
    return np.clip(distance, -limit, limit, out=distance)


PSTNN = Method(
    "pstnn",
    "Like tnn, but each slice's leading singular values are not shrunk, which keeps more detail.",
    PstnnOptions,
    solve_pstnn,
    references.JIANG,
    footprint=10,
)
TNN = Method(
    "tnn",
    "A low tubal nuclear norm plus sparse outliers.",
    TnnOptions,
    solve_tnn,
    references.JIANG,
    footprint=10,
)
SNN = Method(
    "snn",
    "A low sum of the unfoldings' trace norms plus sparse outliers.",
    SnnOptions,
    solve_snn,
    references.JIANG,
    footprint=10,
)
