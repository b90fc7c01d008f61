"""Lower a threshold from the largest singular value, faster when the estimate has settled.

A fixed-point step moves the estimate by about its threshold, so a small threshold alone would take
very long. A large one finds the leading components first, and each smaller one starts near its end.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tensorfill.solvers.iterations.descent import Observations
from tensorfill.solvers.method import Fitted, Iterate, Iterates

_FASTEST_DECAY = 0.7


class Step(NamedTuple):
    """An estimate, how far it moved, and how far the model missed the observations."""

    estimate: np.ndarray
    change: float
    misfit: float
    model: Callable[[], Fitted] | None = None


def last_level(tolerance: float) -> float:
    """Return the share of the largest singular value at which a soft threshold's bias is lost."""
    return max(0.1 * min(tolerance, 1), 1e-14)


def lower_threshold(
    observations: Observations,
    start: np.ndarray,
    advance: Callable[[float], Step],
    last: float,
    *,
    haste: float = 0.03,
    decay: float | None = None,
) -> Iterates:
    """Advance under a falling threshold, down to the share `last` of the largest singular value.

    Each step lowers it by the share ``haste·misfit/change``. With no `decay`, as suits a convex
    problem, it may wait for the estimate, and the iteration goes on at the last threshold. With a
    `decay`, it falls by that factor at least, and the last threshold ends the run: a concave
    penalty's minimiser is defined by this path.
    """
    spectra = observations.matrices.singular_values(start - observations.mean)
    largest = max(float(values.max()) for values in spectra) or 1.0
    del start
    level = _FASTEST_DECAY
    while True:
        level = max(level, last)
        observations.matrices.finest = level * largest / 3
        estimate, change, misfit, model = advance(level * largest)
        residual = max(change, misfit) if level > last else change
        yield Iterate(estimate, residual, math.log(level) / math.log(last), model=model)
        if level == last and decay is not None:
            return
        factor = 1 - haste * misfit / change if change else 0.0
        level *= min(decay or 1.0, max(factor, _FASTEST_DECAY))
