"""The reasons to distrust a fill, each as one sentence that holds for any tile of an array."""

from __future__ import annotations

import re
from collections.abc import Iterable

import numpy as np

from tensorfill.inputs.axes import CHANNELS, UNKNOWN
from tensorfill.solvers.local.boxes import dilated
from tensorfill.solvers.method import Method, Problem

_FAR = 10  # voxels from the nearest observed one, along every axis
_UNINFORMATIVE = 0.85  # of the data's deviation, which is the error of their mean
_MOST_WARNINGS = 12
_COLOURS, _FEW_CHANNELS = 4, 8  # more are a spectrum, whose bands resemble their neighbours
_MANY = 0.1  # of the gaps
_NEGLIGIBLE = 0.01  # an error below this share of the deviation shows that the model holds


def about_gaps(
    problem: Problem, method: Method, relative_errors: np.ndarray | float | None = None
) -> list[str]:
    """Warn of gaps that the method has nothing to fill from.

    `relative_errors` are the expected ones, as shares of the data's deviation: one for each gap, or
    one for all. Without the first, the distance from measured entries must tell.
    """
    found, missing, wanted = [], problem.missing, problem.wanted
    if not method.uses_neighbours and _wants_empty_slice(missing, wanted):
        found.append(
            f"A whole slice is missing, and {method.name}'s low-rank model cannot fill one."
            " Fill it with the method auto."
        )
    if in_unseen_channels(problem) is not None:
        found.append(
            "A channel has no measured value, so nothing shows how it relates to the others. Its"
            " fill is invention: do not measure on it."
        )
    if isinstance(relative_errors, np.ndarray):
        if (share := np.mean(relative_errors > _UNINFORMATIVE)) > _MANY:
            found.append(
                f"About {share:.0%} of the filled voxels cannot be inferred from any measured"
                " value: their expected error is about as large as the data's own spread. Look"
                " at the uncertainty, and do not measure on them."
            )
        return found
    proven = relative_errors is not None and relative_errors < _NEGLIGIBLE
    if method.uses_neighbours and not proven and (wanted & ~dilated(~missing, _FAR)).any():
        found.append(
            f"Some gaps lie more than {_FAR} voxels from any measured value. Their fill shows"
            " only the trend of the surroundings: do not measure on it."
        )
    return found


def in_unseen_channels(problem: Problem) -> np.ndarray | None:
    """Mark the wanted entries that lie in a channel of which nothing is measured, if any do."""
    shape, letters = problem.data.shape, problem.axes or UNKNOWN * problem.data.ndim
    for axis, (letter, length) in enumerate(zip(letters, shape, strict=True)):
        is_colour = letter == UNKNOWN and axis == len(shape) - 1 > 1 and length <= _COLOURS
        if is_colour or (letter in CHANNELS and length <= _FEW_CHANNELS):
            unseen = problem.missing.all(tuple({*range(len(shape))} - {axis}), keepdims=True)
            if unseen.any() and (marks := np.broadcast_to(unseen, shape)[problem.wanted]).any():
                return marks
    return None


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


def distinct(lines: Iterable[str]) -> list[str]:
    """Keep one of each warning, however its figures differ from place to place."""
    kinds: dict[str, str] = {}
    for line in lines:
        kinds.setdefault(re.sub(r"\d[\d\s.,%]*", "", line), line)
    return list(kinds.values())[:_MOST_WARNINGS]
