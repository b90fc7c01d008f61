"""Find single voxels that are wrong: spikes in one plane, dead and hot pixels in all."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from tensorfill.defects.prediction import Neighbourhood
from tensorfill.defects.robust import median, quantile, share_of, window_sum

_MOST_PLANES = 15  # enough to tell what is the same in every plane
T = dict(r=6.0, s=3.0, both=6.0, pr=5.0, ps=3.0, pboth=5.5)


def _score(surprise: np.ndarray, contrast: np.ndarray) -> np.ndarray:
    """An outlier is both hard to predict and plain to see: take the geometric mean."""
    size = np.sqrt(np.abs(surprise * contrast))
    return np.sign(surprise) * np.minimum(size, 1.5 * np.abs(surprise))


def find_spikes(
    stack: np.ndarray,
    colours: Sequence[bool],
    step: float,
    strictness: float,
    report: Callable[[float], None],
) -> np.ndarray:
    """Mark voxels that neither their own plane nor the adjacent ones explain."""
    spikes = _spike_scores(stack, step, report) > T["both"] * strictness
    shared = tuple(axis for axis, colour in enumerate(colours) if colour and stack.shape[axis] > 1)
    if shared and not all(colours):
        # The channels of a white spike explain each other, so look at their mean as well.
        grey = np.where(spikes, np.nan, stack).mean(shared, keepdims=True)
        spikes |= _spike_scores(grey, step, lambda _: None) > T["both"] * strictness
    return spikes


def _spike_scores(stack: np.ndarray, step: float, report: Callable[[float], None]) -> np.ndarray:
    shape = stack.shape[:-2]
    present = ~np.isnan(stack).all((-2, -1))

    @lru_cache(maxsize=64)
    def plane(index: tuple[int, ...]) -> Neighbourhood:
        return Neighbourhood(stack[index], step)

    scores = np.zeros(stack.shape, np.float32)
    for done, index in enumerate(np.ndindex(shape)):
        report(done / present.size)
        if present[index]:
            own, adjacent = plane(index), [plane(other) for other in _adjacent(index, present)]
            scores[index] = np.abs(_score(own.surprise(adjacent), own.contrast()))
    return scores


def _adjacent(index: tuple[int, ...], present: np.ndarray) -> list[tuple[int, ...]]:
    """The two nearest planes along each axis that hold any data."""
    found = []
    for axis, size in enumerate(present.shape):
        places = [index[axis] + shift for shift in (-1, 1, -2, 2, -3, 3)]
        near = [(*index[:axis], at, *index[axis + 1 :]) for at in places if 0 <= at < size]
        found += [other for other in near if present[other]][:2]
    return found


def find_bad_pixels(
    stack: np.ndarray, step: float, strictness: float
) -> tuple[np.ndarray, np.ndarray]:
    """Mark the dead and the hot pixels: too dark or too bright in every plane, or stuck."""
    planes = stack.reshape(-1, *stack.shape[-2:])
    present = np.flatnonzero(~np.isnan(planes).all((1, 2)))
    if not present.size:
        return np.zeros(stack.shape, bool), np.zeros(stack.shape, bool)
    picks = np.unique(np.linspace(0, present.size - 1, _MOST_PLANES).round().astype(int))
    planes = planes[present[picks]]
    scores, contrasts = np.empty_like(planes), np.empty_like(planes)
    for number, plane in enumerate(planes):
        own = Neighbourhood(plane, step)
        contrasts[number] = np.where(own.known, own.contrast(), np.nan)
        scores[number] = _score(own.surprise(), contrasts[number])
    sign = np.sign(median(contrasts, 0))
    everywhere = quantile(sign * contrasts, 0.15, 0) > 2 * strictness
    bad = everywhere & (median(sign * scores, 0) > T["pboth"] * strictness)
    bad |= _stuck(planes, step) & (quantile(np.abs(contrasts), 0.75, 0) > 2 * strictness)
    # Where most planes are missing, a pixel may have been seen only during a spike.
    bad &= (~np.isnan(planes)).sum(0) >= min(3, len(planes))
    return (
        np.broadcast_to(bad & (sign <= 0), stack.shape),
        np.broadcast_to(bad & (sign > 0), stack.shape),
    )


def _stuck(planes: np.ndarray, step: float) -> np.ndarray:
    """Pixels that keep one value while those around them change, unlike a masked background."""
    known = ~np.isnan(planes)
    constant = (share_of(planes == median(planes, 0), known, 0) > 0.9) & (known.sum(0) >= 3)
    changing = quantile(planes, 0.9, 0) - quantile(planes, 0.1, 0) > 2.5 * step
    seen = window_sum(known.any(0).astype(np.float32), 5)
    lively = window_sum(changing.astype(np.float32), 5) >= 0.7 * seen
    return constant & lively & (len(planes) >= 5)
