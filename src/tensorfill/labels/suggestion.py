"""Choose the slice to draw next, by expected error reduction (Roy and McCallum 2001)."""

from __future__ import annotations

import numpy as np

from tensorfill.aliases import JsonObject, Shape
from tensorfill.labels.stack import Stack, series_axes
from tensorfill.labels.tracks import Span

_EVERY = 7  # one voxel in so many is looked at


def errors_prevented(span: Span, slices: np.ndarray, odds: np.ndarray) -> np.ndarray:
    """For each of a span's slices, count the errors that drawing it would prevent.

    It would be right itself, and the slices around it would lie nearer to a drawn one.
    """
    confidence = np.abs(odds.reshape(len(odds), -1)[:, ::_EVERY])
    errors = _EVERY * (1 / (1 + np.exp(np.minimum(confidence, 20)))).sum(axis=1)
    errors = errors + 1e-3 * span.variance(
        slices
    )  # with no uncertainty anywhere, the widest gap wins
    gone = np.abs(slices - span.near.index).astype(float)
    drawn, width = gone[:, None], abs(span.far.index - span.near.index) if span.far else np.inf
    before = gone * (1 - gone / drawn)
    after = (gone - drawn) * (1 - (gone - drawn) / (width - drawn))
    return (1 - np.where(gone < drawn, before, after) / span.variance(slices)) @ errors


class ErrorReduction:
    """The errors that drawing each slice would prevent, summed over the labels."""

    def __init__(self) -> None:
        self._totals: dict[tuple[int, Shape], np.ndarray] = {}

    def add(self, stack: Stack, slices: range, gains: np.ndarray) -> None:
        volume = tuple(stack.anchor[: max(series_axes(stack.shape), default=-1) + 1])
        totals = self._totals.setdefault((stack.axis or 0, volume), np.zeros(stack.length))
        totals[slices.start : slices.stop] += gains

    def update(self, other: ErrorReduction) -> None:
        for key, totals in other._totals.items():
            self._totals[key] = self._totals.get(key, 0) + totals

    def best(self) -> JsonObject | None:
        """Return the slice as `Report.next_slice` states it."""
        if not self._totals:
            return None
        (axis, volume), totals = max(self._totals.items(), key=lambda item: item[1].max())
        index = int(totals.argmax())
        place = [index if k == axis else at for k, at in enumerate(volume)]
        return {"axis": axis, "index": index, "volume": place}
