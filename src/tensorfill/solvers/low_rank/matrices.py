"""Matrix completion applied to a tensor: the baselines `matrix`, `slicewise` and `square`."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import combinations

from tensorfill.errors import InputError
from tensorfill.solvers.iterations import admm
from tensorfill.solvers.iterations.choices import ImageStopping
from tensorfill.solvers.iterations.layout import as_matrix, over_tubes
from tensorfill.solvers.low_rank import references
from tensorfill.solvers.method import Iterates, Method, Problem
from tensorfill.solvers.options import axis_name, one_or_each, option


@dataclass(frozen=True)
class MatrixOptions(ImageStopping):
    axis: int | str | None = option(
        None, "The axis to unfold along. By default, the longest.", axis_name
    )


@dataclass(frozen=True)
class SliceOptions(ImageStopping):
    axis: int | str | tuple[int | str, ...] | None = option(
        None,
        "The axis that counts the slices, or several. By default, all but the image plane.",
        one_or_each(axis_name),
    )


def solve_matrix(problem: Problem, options: MatrixOptions) -> Iterates:
    """Minimise ``‖X₍ᵢ₎‖*`` for one axis i and keep the observed entries (Liu's equation 44)."""
    shape = problem.data.shape
    axis = shape.index(max(shape)) if options.axis is None else problem.axis("axis", options.axis)
    if axis is None:
        raise InputError(f"axis={options.axis} has length 1. Unfold along a longer one.")
    return admm.minimise(as_matrix(problem, [axis]), options.tolerance)


def solve_slicewise(problem: Problem, options: SliceOptions) -> Iterates:
    """Minimise the trace norm of each slice alone and keep the observed entries (Liu's S-MC)."""
    return admm.minimise(over_tubes(problem, options.axis, "none", "axis"), options.tolerance)


def solve_square(problem: Problem, options: ImageStopping) -> Iterates:
    """Minimise the trace norm of the most nearly square reshaping, and keep the observed entries.

    This is the square norm of Mu et al., one of Zhang's baselines. Any axes may form the rows.
    """
    shape = problem.data.shape

    def longer_side(rows: tuple[int, ...]) -> int:
        height = math.prod(shape[axis] for axis in rows)
        return max(height, problem.data.size // height)

    groups = (rows for n in range(1, len(shape)) for rows in combinations(range(len(shape)), n))
    return admm.minimise(as_matrix(problem, min(groups, key=longer_side)), options.tolerance)


MATRIX = Method(
    "matrix",
    "The least trace norm of one unfolding.",
    MatrixOptions,
    solve_matrix,
    references.LIU,
    footprint=11,
)
SLICEWISE = Method(
    "slicewise",
    "The least trace norm of each slice on its own.",
    SliceOptions,
    solve_slicewise,
    references.LIU,
    footprint=11,
)
SQUARE = Method(
    "square",
    "The least trace norm of the most nearly square reshaping.",
    ImageStopping,
    solve_square,
    references.ZHANG,
    footprint=11,
)
