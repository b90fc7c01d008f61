"""Hybrid singular value thresholding: a soft maximum of the unfoldings' trace norms."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from tensorfill.linalg import rules
from tensorfill.linalg.spectra import Rule
from tensorfill.solvers.iterations import admm
from tensorfill.solvers.iterations.choices import ImageStopping
from tensorfill.solvers.iterations.layout import over_unfoldings
from tensorfill.solvers.low_rank import references
from tensorfill.solvers.method import Iterates, Method, Problem
from tensorfill.solvers.options import option, positive


@dataclass(frozen=True)
class Options(ImageStopping):
    sharpness: float = option(
        1.0,
        "The Frobenius norm that the data are scaled to. Near 0 the objective is the sum of the"
        " trace norms, and when large it is their maximum.",
        positive,
    )


def solve(problem: Problem, options: Options) -> Iterates:
    """Minimise ``Σᵢ exp ‖X₍ᵢ₎‖*`` and keep the observed entries (Zhang's equation 4), by ADMM.

    That objective depends on the data's units, so they are scaled to a given norm. The threshold
    comes from a closed form in place of the paper's binary search.
    """
    layout = over_unfoldings(problem)
    shrinkage = _Shrinkage(layout.matrices.count, layout.norm, layout.norm / options.sharpness)
    return admm.minimise(layout, options.tolerance, shrinkage)


class _Shrinkage:
    """The rules of ``unit·exp((‖M‖* − level)/unit)``.

    The level only scales the objective. It follows the trace norms, so that the thresholds add up
    to ADMM's step and nothing overflows.
    """

    def __init__(self, count: int, level: float, unit: float) -> None:
        self._level, self._unit = level, unit
        self._slopes = [1 / count] * count

    def __call__(self, step: float) -> list[Rule]:
        self._level += self._unit * math.log(max(sum(self._slopes), 1e-100))
        return [partial(self._shrink, index, step) for index in range(len(self._slopes))]

    def _shrink(self, index: int, step: float, values: np.ndarray) -> np.ndarray:
        log_weight = math.log(step / len(self._slopes)) - self._level / self._unit
        threshold = rules.hybrid_threshold(values, log_weight, self._unit)
        self._slopes[index] = threshold / step
        return rules.soft(values, threshold)


METHOD = Method(
    "hybrid",
    "The least soft maximum of the unfoldings' trace norms, which needs no weights.",
    Options,
    solve,
    references.ZHANG,
    footprint=12,
)
