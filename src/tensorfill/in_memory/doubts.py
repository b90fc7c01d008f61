"""The reasons to distrust a fill, each as one sentence that holds for any tile of an array."""

from __future__ import annotations

import numpy as np

from tensorfill.solvers.local.boxes import dilated
from tensorfill.solvers.method import Method, Problem

_FAR = 10  # voxels from the nearest observed one, along every axis
_UNINFORMATIVE = 0.85  # of the data's deviation, which is the error of their mean
_NEGLIGIBLE = 0.01  # an error below this share of the deviation shows that the model holds


def about_gaps(problem: Problem, method: Method, relative_error: float | None) -> list[str]:
    """Warn of gaps that the method has nothing to fill from."""
    found, missing, wanted = [], problem.missing, problem.wanted
    if not method.uses_neighbours and _wants_empty_slice(missing, wanted):
        found.append(
            f"A whole slice is missing, and {method.name}'s low-rank model cannot fill one."
            " Fill it with the method auto."
        )
    proven = relative_error is not None and relative_error < _NEGLIGIBLE
    if method.uses_neighbours and not proven and (wanted & ~dilated(~missing, _FAR)).any():
        found.append(
            f"Some gaps lie more than {_FAR} voxels from any measured value. Their fill shows"
            " only the trend of the surroundings: do not measure on it."
        )
    return found


def _wants_empty_slice(missing: np.ndarray, wanted: np.ndarray) -> bool:
    across = (tuple(set(range(missing.ndim)) - {axis}) for axis in range(missing.ndim))
    return any((missing.all(axis=axes) & wanted.any(axis=axes)).any() for axes in across)


def about_error(relative_error: float | None) -> list[str]:
    """Warn if the hold-out shows that the data cannot support a fill, or could not be made."""
    if relative_error is None:
        return ["Too few entries are observed to estimate the error of the fill."]
    if relative_error > _UNINFORMATIVE:
        return [
            "The data do not support a fill: on hidden entries it was little better than their"
            " mean. They are mostly noise, or the gaps are too large."
        ]
    return []
