"""The smoothest fill."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import scipy.fft
import scipy.ndimage

from tensorfill.solvers.method import Iterate, Iterates, Method, Problem
from tensorfill.solvers.options import Stopping, option, positive, tolerance_option


@dataclass(frozen=True)
class Options(Stopping):
    tolerance: float = tolerance_option(1e-3)
    order: float = option(1.5, "The power p: 1 is harmonic, 2 biharmonic.", positive)


def solve(problem: Problem, options: Options) -> Iterates:
    """Minimise ``xᵀLᵖx`` over the missing entries."""
    data, missing = problem.data, problem.missing
    weights = []
    for axis in range(data.ndim):
        values, gaps = np.moveaxis(data, axis, 0), np.moveaxis(missing, axis, 0)
        steps = np.abs(values[1:] - values[:-1])[~(gaps[1:] | gaps[:-1])]
        weights.append(1 / (np.mean(steps**2) + 1e-6) if steps.size else 1.0)
    gain = _spectrum(data.shape, weights).astype(data.real.dtype) ** options.order
    inverse = 1 / (gain + 1e-2 * gain.mean())

    def filtered(x: np.ndarray, by: np.ndarray) -> np.ndarray:
        return scipy.fft.idctn(scipy.fft.dctn(x) * by) * missing

    nearest = scipy.ndimage.distance_transform_edt(missing, None, False, True)
    x = data[tuple(nearest)]
    residual = -filtered(x, gain)
    direction = filtered(residual, inverse)
    first = energy = np.vdot(residual, direction).real
    while energy > 0:
        image = filtered(direction, gain)
        step = energy / np.vdot(direction, image).real
        x += step * direction
        residual -= step * image
        pulled = filtered(residual, inverse)
        energy, previous = np.vdot(residual, pulled).real, energy
        direction = pulled + energy / previous * direction
        yield Iterate(x, float(np.sqrt(abs(energy) / first)))
    yield Iterate(x, 0.0)


def _spectrum(shape: tuple[int, ...], weights: Sequence[float]) -> np.ndarray:
    lines = (
        w * (2 - 2 * np.cos(np.pi * np.arange(n) / n)) for n, w in zip(shape, weights, strict=True)
    )
    return reduce(np.add.outer, lines)


METHOD = Method("smooth", "The smoothest fill.", Options, solve, uses_neighbours=True)
