"""Choose the slice to draw next, by expected error reduction (Roy and McCallum 2001)."""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from tensorfill.aliases import JsonObject, Shape
from tensorfill.labels.fusion import Prediction
from tensorfill.labels.stack import Stack, series_axes
from tensorfill.labels.tracks import Span

_EVERY, _MANY_VOXELS = 7, 20_000  # of many voxels, one in so many is looked at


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
        # For each label, the expected count of wrong voxels, and of its filled plus its true ones.
        self.counts: dict[tuple[int, Stack], np.ndarray] = {}

    def add(self, prediction: Prediction, gains: np.ndarray) -> None:
        label, stack, slices, _, odds, _ = prediction
        every = _EVERY if odds.size > _MANY_VOXELS else 1
        inside = expit(odds.ravel()[::every])
        counts = np.array([np.minimum(inside, 1 - inside).sum(), (inside + (inside > 0.5)).sum()])
        self.counts[label, stack] = self.counts.get((label, stack), 0) + every * counts
        volume = tuple(stack.anchor[: max(series_axes(stack.shape), default=-1) + 1])
        totals = self._totals.setdefault((stack.axis or 0, volume), np.zeros(stack.length))
        totals[slices.start : slices.stop] += gains

    def update(self, other: ErrorReduction) -> None:
        self.counts |= other.counts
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
