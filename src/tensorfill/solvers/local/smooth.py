"""The smoothest fill: fractional-order interpolation, weighted by each axis's roughness."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import islice, takewhile

import numpy as np

from tensorfill.inputs.axes import CHANNELS, UNKNOWN
from tensorfill.inputs.image_plane import is_colour
from tensorfill.linalg.cosine import filtered
from tensorfill.solvers.local.boxes import clusters
from tensorfill.solvers.local.neighbours import rough_fill, roughness
from tensorfill.solvers.method import Iterate, Iterates, Method, Problem
from tensorfill.solvers.options import Stopping, option, positive, tolerance_option

_MARGIN = 12  # entries further than this from a gap have next to no pull on it
_UNCOUPLED = 1e12  # the roughness of an axis that ties nothing, as a multiple of the others'


@dataclass(frozen=True)
class Options(Stopping):
    tolerance: float = tolerance_option(3e-3)
    order: float = option(1.5, "The power p: 1 is harmonic, 2 biharmonic.", positive)


def solve(problem: Problem, options: Options) -> Iterates:
    """Minimise ``xᵀLᵖx`` over the missing entries, by preconditioned conjugate gradients.

    L is the Laplacian whose weight on each axis is 1 / the mean squared difference of observed
    neighbours there. Gaps that lie far apart are solved apart, each on a box around it.
    A pixel that lacks all of its channels is filled channel by channel, or it would turn grey.
    """
    estimate, rough = problem.data.copy(), roughness(problem.data, problem.missing)
    channels = _channels(problem)
    apart = rough.copy()
    apart[channels] = _UNCOUPLED * rough.max()
    parts = [estimate.real, estimate.imag] if estimate.dtype.kind == "c" else [estimate]

    def descend(view: np.ndarray, missing: np.ndarray) -> Iterator[float]:
        whole = missing & missing.all(tuple(channels), keepdims=True) if channels else None
        if whole is None or not whole.any() or whole.all():
            yield from _descend(view, missing, rough, options)
            return
        if (missing != whole).any():
            residuals = _descend(view, missing, rough, options)
            coupled = takewhile(lambda residual: residual > options.tolerance, residuals)
            yield from islice(coupled, (options.max_iterations + 1) // 2)
            view[whole] = 0
        yield from _descend(view, whole, apart, options)

    boxes = clusters(problem.wanted, _MARGIN) if problem.wanted.any() else []
    running = [descend(part[box], problem.missing[box]) for box in boxes for part in parts]
    while running:
        residuals = [next(descent, 0.0) for descent in running]
        running = [d for d, r in zip(running, residuals, strict=True) if r > options.tolerance]
        yield Iterate(estimate, max(residuals))
    yield Iterate(estimate, 0.0)


def _channels(problem: Problem) -> list[int]:
    shape, letters = problem.data.shape, problem.axes or UNKNOWN * problem.data.ndim
    found = [a for a, n in enumerate(shape) if letters[a] in CHANNELS or is_colour(n, letters[a])]
    return found if len(found) < len(shape) else []


def _descend(
    view: np.ndarray, missing: np.ndarray, rough: np.ndarray, options: Options
) -> Iterator[float]:
    """Improve the gaps of a view in place, and yield the residual relative to the first."""
    missing = np.ascontiguousarray(missing)
    fill, widths = rough_fill(view, missing, rough)
    view[...] = fill
    gain = _spectrum(view.shape, rough, view.dtype) ** options.order
    # The preconditioner inverts the operator. An error that is confined to the gaps has no waves
    # longer than they are wide, so the inverse stops growing at that wavelength.
    lowest = np.mean(rough.min() / rough * np.sin(np.pi / (2 * widths)) ** 2) / 2
    inverse = 1 / (gain + float(lowest**options.order))

    def within_gaps(array: np.ndarray, by: np.ndarray) -> np.ndarray:
        result = filtered(array, by)
        result *= missing
        return result

    residual = within_gaps(np.ascontiguousarray(fill.mean() - fill), gain)
    del fill
    direction = within_gaps(residual, inverse)
    first = energy = float(np.vdot(residual, direction))
    while energy > first * np.finfo(view.dtype).eps ** 2:
        image = within_gaps(direction, gain)
        curvature = float(np.vdot(direction, image))
        if curvature <= 0:
            return
        image *= energy / curvature
        residual -= image
        view += np.multiply(direction, energy / curvature, out=image)
        del image
        pulled = within_gaps(residual, inverse)
        energy, previous = float(np.vdot(residual, pulled)), energy
        direction *= energy / previous
        direction += pulled
        del pulled
        yield math.sqrt(max(energy, 0) / first)


def _spectrum(shape: tuple[int, ...], rough: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """The Laplacian's eigenvalues, whose eigenvectors are the cosines."""
    lines = (
        (weight * np.sin(np.pi * np.arange(length) / (2 * length)) ** 2).astype(dtype)
        for length, weight in zip(shape, rough.min() / rough, strict=True)
    )
    return reduce(np.add.outer, lines)


METHOD = Method(
    "smooth",
    "The smoothest fill. Quick, and sound on gaps of any shape.",
    Options,
    solve,
    "Garcia, Robust Smoothing of Gridded Data in One and Higher Dimensions with Missing Values,"
    " Computational Statistics and Data Analysis 2010",
    uses_neighbours=True,
    local=True,
    footprint=9,
)
