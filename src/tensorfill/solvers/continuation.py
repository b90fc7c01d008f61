"""Lower a threshold from the largest singular value, faster when the estimate has settled.

A fixed-point step moves the estimate by about its threshold, so a small threshold alone would take
very long. A large one finds the leading components first, and each smaller one starts near its end.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tensorfill.solvers.descent import Evidence
from tensorfill.solvers.method import Iterate, Iterates

_FASTEST_DECAY = 0.7
_CONVEX_HASTE = 0.03


class Step(NamedTuple):
    """An estimate, how far it moved, and how far the model missed the evidence."""

    estimate: np.ndarray
    change: float
    misfit: float


def largest_value(evidence: Evidence, estimate: np.ndarray) -> float:
    """Return the largest singular value of the estimate, less its mean. Never 0."""
    spectra = evidence.matrices.singular_values(estimate - evidence.mean)
    return max(float(values.max()) for values in spectra) or 1.0


def last_level(tolerance: float) -> float:
    """Return the share of the largest singular value at which a soft threshold's bias is lost."""
    return max(0.1 * tolerance, 1e-14)


def lower_threshold(
    advance: Callable[[float], Step], largest: float, last: float, decay: float | None = None
) -> Iterates:
    """Advance under a falling threshold, down to the share `last` of the largest singular value.

    With no `decay`, as suits a convex problem, the threshold waits for the estimate, and the
    iteration goes on at the last one. With a `decay`, the threshold falls by that factor at least,
    and the last one ends the run: a concave penalty's minimiser is defined by this path.
    """
    haste = _CONVEX_HASTE if decay is None else (1 - decay) / 2
    level = _FASTEST_DECAY
    while level > last:
        estimate, change, misfit = advance(level * largest)
        yield Iterate(estimate, max(change, misfit), math.log(level) / math.log(last))
        factor = 1 - haste * misfit / change if change else 0.0
        level *= min(decay or 1.0, max(factor, _FASTEST_DECAY))
    while True:
        estimate, change, _ = advance(last * largest)
        yield Iterate(estimate, change)
        if decay is not None:
            return
