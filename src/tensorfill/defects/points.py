"""Find single voxels that are wrong: spikes in one plane, dead and hot pixels in all."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from tensorfill.defects.prediction import Neighbourhood
from tensorfill.defects.robust import median, quantile, share_of, window_sum
from tensorfill.defects.series import spread_out

MOST_PLANES = 15  # enough to tell what is the same in every plane
# Thresholds, in local spreads. Noise gives even a lone outlier some company, lowering its score.
_SPIKE = 5.6
_BAD_PIXEL = 4.8


def find_spikes(
    stack: np.ndarray,
    colours: Sequence[bool],
    step: float,
    strictness: float,
    report: Callable[[float], None],
) -> np.ndarray:
    """Mark voxels that neither their own plane nor the adjacent ones explain."""
    spikes, visible = _outliers(stack, step, strictness, report)
    shared = tuple(axis for axis, colour in enumerate(colours) if colour and stack.shape[axis] > 1)
    if shared and not all(colours):
        # The channels of a white spike explain each other, so look at their mean as well.
        grey = stack.mean(shared, keepdims=True)
        spikes |= visible & _outliers(grey, step, strictness, lambda _: None)[0]
    return spikes


def _outliers(
    stack: np.ndarray, step: float, strictness: float, report: Callable[[float], None]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the spikes, and all voxels that stand out from their own plane."""
    shape = stack.shape[:-2]
    present = ~np.isnan(stack).all((-2, -1))

    @lru_cache(maxsize=2 * math.prod(shape[1:]) + 2)
    def plane(index: tuple[int, ...]) -> Neighbourhood:
        return Neighbourhood(stack[index], step)

    spikes, visible = np.zeros((2, *stack.shape), bool)
    for done, index in enumerate(np.ndindex(shape)):
        report(done / present.size)
        if present[index]:
            own, adjacent = plane(index), [plane(other) for other in _adjacent(index, present)]
            score = own.surprise(adjacent) * np.exp(-0.5 * own.company())
            spikes[index] = np.abs(score) > _SPIKE * strictness
            spikes[index] &= ~_photons(score, own.excess, strictness)
            visible[index] = np.abs(own.contrast()) > 3 * strictness
    return spikes, visible


def _photons(score: np.ndarray, excess: np.ndarray, strictness: float) -> np.ndarray:
    """Mark the single photons of a dim, amplified image, which are its signal.

    Unlike spikes they are common, all bright, and of every height down to the noise.
    """
    faint = (np.abs(score) > _SPIKE / 2) & (np.abs(score) < _SPIKE)
    if np.sign(score[faint]).sum() < max(0.005 * score.size, 20):
        return np.zeros(score.shape, bool)
    usual = np.quantile(excess[score > _SPIKE / 2], 0.75)
    return (excess > 0) & (excess < 3 * strictness * usual)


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
    planes = spread_out(stack, MOST_PLANES)
    if not len(planes):
        return np.zeros(stack.shape, bool), np.zeros(stack.shape, bool)
    known = ~np.isnan(planes)
    scores, contrasts = np.stack([_pixel_scores(plane, step) for plane in planes], axis=1)
    sign = np.sign(median(contrasts, 0))
    # Noise and motion average out over the planes, and a bad pixel does not.
    with np.errstate(invalid="ignore"):
        mean = np.nansum(planes, 0) / known.sum(0, dtype=np.float32)
    score = np.fmax(quantile(sign * scores, 0.7, 0), sign * _pixel_scores(mean, step)[0])
    everywhere = quantile(sign * contrasts, 0.2, 0) > 2 * strictness
    bad = everywhere & (score > _BAD_PIXEL * strictness)
    bad |= _stuck(planes, step) & (quantile(np.abs(contrasts), 0.75, 0) > strictness)
    # Where most planes are missing, a pixel may have been seen only during a spike.
    bad &= known.sum(0) >= min(3, len(planes))
    return (
        np.broadcast_to(bad & (sign <= 0), stack.shape),
        np.broadcast_to(bad & (sign > 0), stack.shape),
    )


def _pixel_scores(plane: np.ndarray, step: float) -> np.ndarray:
    """Return the signed score and the contrast of each pixel, judged by its own plane alone."""
    own = Neighbourhood(plane, step)
    surprise, contrast = own.surprise(), own.contrast()
    blend = np.sign(surprise) * np.abs(surprise) ** 0.85 * np.abs(contrast) ** 0.15
    # A still scene's glints are in every plane too, so company counts for more than in a spike.
    return np.where(own.known, [blend * np.exp(-own.company()), contrast], np.nan)


def _stuck(planes: np.ndarray, step: float) -> np.ndarray:
    """Pixels that keep one value while those around them change, unlike a masked background."""
    known = ~np.isnan(planes)
    constant = (share_of(planes == median(planes, 0), known, 0) > 0.9) & (known.sum(0) >= 3)
    changing = quantile(planes, 0.9, 0) - quantile(planes, 0.1, 0) > 2.5 * step
    seen = window_sum(known.any(0).astype(np.float32), 5)
    lively = window_sum(changing.astype(np.float32), 5) >= 0.7 * seen
    # A pixel of the scene that is always clipped has neighbours that often are.
    clipped = (planes == np.nanmin(planes)) | (planes == np.nanmax(planes))
    lively &= window_sum(np.float32(1) * (~constant & (share_of(clipped, known, 0) > 0.3)), 3) == 0
    return constant & lively & (len(planes) >= 5)
