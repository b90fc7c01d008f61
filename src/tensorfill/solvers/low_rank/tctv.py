"""t-CTV: the tubal nuclear norm of the gradients, which favours low rank and smoothness at once."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np
import scipy.fft

from tensorfill.linalg import rules
from tensorfill.linalg.blocks import energy
from tensorfill.solvers.iterations.admm import Balance, Residuals
from tensorfill.solvers.iterations.choices import TubeOptions, transform_option
from tensorfill.solvers.iterations.layout import Layout, over_tubes
from tensorfill.solvers.low_rank import references
from tensorfill.solvers.method import Iterate, Iterates, Method, Problem
from tensorfill.solvers.options import tolerance_option

_RELAXATION = 1.6
_FIRST_THRESHOLD = 0.5  # the threshold starts at this multiple of a typical singular value


@dataclass(frozen=True)
class Options(TubeOptions):
    tolerance: float = tolerance_option(3e-3)
    transform: str = transform_option("dct")


def solve(problem: Problem, options: Options) -> Iterates:
    """Minimise ``Σₐ ‖∇ₐX‖_TNN`` and keep the observed entries, by ADMM.

    The differences run along the image plane and every other axis longer than 3, which leaves out
    colour. They stop at the border and do not wrap around, since opposite edges are unrelated.
    """
    layout = over_tubes(problem, options.tube_axis, options.transform)
    return layout.restored(_iterates(layout, options.tolerance))


def _iterates(layout: Layout, tolerance: float) -> Iterates:
    shape = layout.data.shape
    axes = [axis for axis, size in enumerate(shape) if size > 3 or axis >= len(shape) - 2]
    estimate = layout.start(tolerance)
    inverse = _inverse_gain(shape, axes).astype(estimate.real.dtype)
    # Each point is a split variable plus its scaled multiplier: the gradients, then the estimate.
    points = [_difference(estimate, axis) for axis in axes]
    anchor, smooth = estimate.copy(), estimate.copy()
    step = _FIRST_THRESHOLD * layout.spread * math.sqrt(max(shape[-2:]))
    factor, balance, shrunk = 1.0, Balance(), np.empty_like(estimate)
    while True:
        # With s the split variable and u its multiplier, the point becomes u + relaxation·(Kx − s)
        # + s once x is known. Before that, x is fitted to s − u.
        estimate = np.where(layout.missing, anchor, layout.data.astype(anchor.dtype, copy=False))
        misfit = energy(np.where(layout.missing, 0, smooth - estimate))
        multipliers = energy(anchor - estimate)
        side = _reflect(anchor, estimate, factor)
        for axis, point in zip(axes, points, strict=True):
            layout.matrices.shrink_mean(point, [partial(rules.soft, threshold=step)], [1], shrunk)
            _add_adjoint(side, _reflect(point, shrunk, factor), axis)
            yield Iterate(smooth, math.inf, interim=True)
        side = scipy.fft.dctn(side, axes=axes, overwrite_x=True)
        side *= inverse
        smooth, previous = scipy.fft.idctn(side, axes=axes, overwrite_x=True), smooth
        np.multiply(smooth, _RELAXATION, out=shrunk)
        anchor += shrunk
        for axis, point in zip(axes, points, strict=True):
            point += _difference(shrunk, axis)
        previous -= smooth
        previous *= layout.missing
        step *= factor
        sums = np.array([misfit, energy(previous), multipliers])
        sums /= layout.observed, max(layout.unknowns, 1), layout.observed
        residuals = Residuals(*(np.sqrt(sums) / layout.spread).tolist())
        residuals.resolve(layout, step, layout.spread)
        factor = balance(residuals.primal, residuals.dual)
        yield Iterate(smooth, max(residuals.primal, residuals.dual))


def _reflect(point: np.ndarray, split: np.ndarray, factor: float) -> np.ndarray:
    """Return ``split − u`` for the rescaled multiplier u, and leave the point lacking only Kx."""
    point -= split
    point *= factor
    reflection = split - point
    point += (1 - _RELAXATION) * split
    return reflection


def _difference(tensor: np.ndarray, axis: int) -> np.ndarray:
    """Forward differences, with a last one of zero."""
    result = np.empty_like(tensor)
    source, target = tensor.swapaxes(0, axis), result.swapaxes(0, axis)
    np.subtract(source[1:], source[:-1], out=target[:-1])
    target[-1] = 0
    return result


def _add_adjoint(total: np.ndarray, differences: np.ndarray, axis: int) -> None:
    source, target = differences.swapaxes(0, axis)[:-1], total.swapaxes(0, axis)
    target[:-1] -= source
    target[1:] += source


def _inverse_gain(shape: tuple[int, ...], axes: list[int]) -> np.ndarray:
    """The eigenvalues of ``(I + ∇ᵀ∇)⁻¹``, whose eigenvectors are the DCT's."""
    lines = (
        2 - 2 * np.cos(np.pi * np.arange(size) / size) if axis in axes else np.zeros(1)
        for axis, size in enumerate(shape)
    )
    return 1 / (1 + reduce(np.add.outer, lines))


METHOD = Method(
    "tctv",
    "The least tubal nuclear norm of the gradients: low rank and smooth at once.",
    Options,
    solve,
    references.WANG,
    uses_neighbours=True,
    footprint=16,
)
