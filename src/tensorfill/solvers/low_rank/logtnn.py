"""Log-TC's penalty on the slices of the t-SVD."""

from __future__ import annotations

from dataclasses import dataclass

from tensorfill.solvers.iterations.choices import TubeOptions, decay_option
from tensorfill.solvers.iterations.layout import over_tubes
from tensorfill.solvers.low_rank import logtc
from tensorfill.solvers.method import Iterates, Method, Problem
from tensorfill.solvers.options import tolerance_option


@dataclass(frozen=True)
class Options(TubeOptions):
    tolerance: float = tolerance_option(1e-4)
    decay: float = decay_option(0.92)


def solve(problem: Problem, options: Options) -> Iterates:
    """Minimise ``Σₖ Σⱼ log(σⱼ(X̂ₖ) + ε)`` over the transformed slices, by `logtc`'s iteration.

    One slice's rank is not held in check by another's, so real images overfit sooner than under
    `logtc`. The threshold falls faster, and there is less momentum.
    """
    layout = over_tubes(problem, options.tube_axis, options.transform)
    return layout.restored(logtc.iterates(layout, options.tolerance, options.decay, momentum=0.8))


METHOD = Method(
    "logtnn",
    "A log penalty on the Fourier slices' singular values: exact on data of low tubal rank.",
    Options,
    solve,
    footprint=9,
)
