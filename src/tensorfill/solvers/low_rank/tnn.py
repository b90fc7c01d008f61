"""TNN: the least tubal nuclear norm."""

from __future__ import annotations

from tensorfill.solvers.iterations import admm
from tensorfill.solvers.iterations.choices import TubeOptions
from tensorfill.solvers.iterations.layout import over_tubes
from tensorfill.solvers.low_rank import references
from tensorfill.solvers.method import Iterates, Method, Problem


def solve(problem: Problem, options: TubeOptions) -> Iterates:
    """Minimise ``Σₖ ‖X̂ₖ‖*`` over the Fourier slices ``X̂ₖ``, and keep the observed entries.

    With more than three axes, the transform runs along every axis outside the image plane. The
    ADMM is that of `halrtc`: its β adapts, where the paper's is given.
    """
    layout = over_tubes(problem, options.tube_axis, options.transform)
    return admm.minimise(layout, options.tolerance)


METHOD = Method(
    "tnn",
    "The least tubal nuclear norm: low-rank slices after a Fourier transform.",
    TubeOptions,
    solve,
    references.JIANG,
    footprint=11,
)
