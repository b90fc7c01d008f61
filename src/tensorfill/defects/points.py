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
    judged: np.ndarray,
    colours: Sequence[bool],
    step: float,
    strictness: float,
    report: Callable[[float], None],
) -> np.ndarray:
    """Mark voxels that neither their plane nor the adjacent ones explain, in `judged` planes."""
    spikes = _outliers(stack, judged, step, strictness, report)
    shared = tuple(axis for axis, colour in enumerate(colours) if colour and stack.shape[axis] > 1)
    if shared and not all(colours):
        # The channels of a white spike explain each other, so look at their mean as well.
        grey = stack.mean(shared, keepdims=True)
        judged = np.asarray(judged.any(shared, keepdims=True))
        white = _outliers(grey, judged, step, strictness, lambda _: None)
        white = np.broadcast_to(white, stack.shape)
        for index in map(tuple, np.argwhere(white.any((-2, -1)))):
            contrast = Neighbourhood(stack[index], step).contrast()
            spikes[index] |= white[index] & (np.abs(contrast) > 3 * strictness)
    return spikes


def _outliers(
    stack: np.ndarray,
    judged: np.ndarray,
    step: float,
    strictness: float,
    report: Callable[[float], None],
) -> np.ndarray:
    shape = stack.shape[:-2]
    present = ~np.isnan(stack).all((-2, -1))

    @lru_cache(maxsize=2 * math.prod(shape[1:]) + 2)
    def plane(index: tuple[int, ...]) -> Neighbourhood:
        return Neighbourhood(stack[index], step)

    spikes = np.zeros(stack.shape, bool)
    for done, index in enumerate(np.ndindex(shape)):
        report(done / present.size)
        if present[index] and judged[index]:
            own, adjacent = plane(index), [plane(other) for other in _adjacent(index, present)]
            at, surprise = own.outliers(_SPIKE * min(strictness, 0.5), adjacent)
            score = surprise * np.exp(-0.5 * own.company(at))
            is_photon = _photons(score, own.excess[at], own.excess.size, strictness)
            spikes[index][at] = (np.abs(score) > _SPIKE * strictness) & ~is_photon
    return spikes


def _photons(score: np.ndarray, excess: np.ndarray, pixels: int, strictness: float) -> np.ndarray:
    """Mark the single photons of a dim, amplified image, which are its signal.

    Unlike spikes they are common, all bright, and of every height down to the noise.
    """
    faint = (np.abs(score) > _SPIKE / 2) & (np.abs(score) < _SPIKE)
    if np.sign(score[faint]).sum() < max(0.005 * pixels, 20):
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
    """Mark a plane's dead and hot pixels: too dark or too bright in every plane, or stuck."""
    planes = spread_out(stack, MOST_PLANES)
    if not len(planes):
        return np.zeros(stack.shape[-2:], bool), np.zeros(stack.shape[-2:], bool)
    known = ~np.isnan(planes)
    scores, contrasts = np.stack(
        [_pixel_scores(plane, step, strictness) for plane in planes], axis=1
    )
    sign = np.sign(median(contrasts, 0))
    # Noise and motion average out over the planes, and a bad pixel does not.
    with np.errstate(invalid="ignore"):
        mean = np.nansum(planes, 0) / known.sum(0, dtype=np.float32)
    score = np.fmax(
        quantile(sign * scores, 0.7, 0), sign * _pixel_scores(mean, step, strictness)[0]
    )
    everywhere = quantile(sign * contrasts, 0.2, 0) > 2 * strictness
    bad = everywhere & (score > _BAD_PIXEL * strictness)
    bad |= _stuck(planes, step) & (quantile(np.abs(contrasts), 0.75, 0) > strictness)
    # Where most planes are missing, a pixel may have been seen only during a spike.
    bad &= known.sum(0) >= min(3, len(planes))
    return bad & (sign <= 0), bad & (sign > 0)


def _pixel_scores(plane: np.ndarray, step: float, strictness: float) -> np.ndarray:
    """Return the signed score and the contrast of each pixel, judged by its own plane alone."""
    own = Neighbourhood(plane, step)
    (at, surprise), contrast = own.outliers(_BAD_PIXEL / 3 * strictness), own.contrast()
    blend = np.sign(surprise) * np.abs(surprise) ** 0.85 * np.abs(contrast[at]) ** 0.15
    score = np.zeros_like(contrast)
    # A still scene's glints are in every plane too, so company counts for more than in a spike.
    score[at] = blend * np.exp(-own.company(at))
    return np.where(own.known, [score, contrast], np.nan)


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
