"""Find clusters of dead or hot pixels, whose members hide each other from a test of single pixels.

Optics blur everything real, so a real spot has shoulders, while a cluster has a cliff all round.
Photographs and video are sharp enough to have small cliffs of their own. There a cluster must also
be steeper than the whole scene, lie beyond its range, or be stuck.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from tensorfill.defects.background import Background
from tensorfill.defects.outlines import Outlines
from tensorfill.defects.robust import median, quantile, share_of

LONGEST = 44  # pixels on a side
_WINDOWS = (5, 13, LONGEST + 1)  # a cluster is found in the first that it does not fill
_CLIFF = 5.0  # times the differences between the pixels around a cluster
_NEAR_MISS = 3.0  # a scene with several shapes between this and `_CLIFF` is sharp
_STEEPER = 3.5  # times the sheerest steps of a sharp scene


def find_clusters(
    planes: np.ndarray, is_picture: bool, background: Background, step: float, strictness: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the dead and the hot clusters that these planes share, as two masks of one plane."""
    dead, hot = np.zeros((2, *planes.shape[1:]), bool)
    if not len(planes) or background.is_drawing:
        return dead, hot
    still = median(planes, 0)
    grain = max(float(median(np.abs(np.diff(still)).ravel())), 0.5 * step)
    if np.isnan(grain):
        return dead, hot
    sides = [_Cliffs(sign, planes, still, background, grain) for sign in (-1, 1)]
    sheer = sides[0].above(_CLIFF) | sides[1].above(_CLIFF)
    near_misses = sum(side.count_between(_NEAR_MISS, _CLIFF) for side in sides)
    rest = np.where(sheer | (still == background.level), np.nan, still)
    least = _STEEPER * strictness * _sheerest(rest) if near_misses > 2 or is_picture else 0.0
    for side, found in zip(sides, (dead, hot), strict=True):
        found |= side.above(max(_CLIFF * strictness, _NEAR_MISS), least) | side.beyond(rest)
    if not is_picture and len(planes) >= 5:
        shapes, stuck = _stuck(planes, still, step)
        stuck &= ~_is_masking(shapes, still, background)
        above = shapes.mean(shapes.steps(still)) > 0
        dead, hot = dead | shapes.mask(stuck & ~above), hot | shapes.mask(stuck & above)
        shapes, numb = _numb(planes, still, step)
        dead |= shapes.mask(numb & ~_is_masking(shapes, still, background))
    return dead & ~hot, hot


class _Cliffs:
    """The compact shapes that end in a cliff in every plane: the bright or the dark, by `sign`.

    For each pixel of such a shape this keeps its height, and the ratio to the unrest outside.
    """

    def __init__(
        self, sign: int, planes: np.ndarray, still: np.ndarray, background: Background, grain: float
    ) -> None:
        self._sign, self._values = sign, sign * still
        self._ratios, self._heights = np.zeros((2, *still.shape), np.float32)
        known = ~np.isnan(still)
        for marks in _candidates(self._values, _NEAR_MISS * grain):
            shapes = Outlines(marks, known, LONGEST)
            heights, ratios = _cliffs(shapes, self._values, grain)
            if not (ratios > _NEAR_MISS).any():
                continue
            shapes = Outlines(shapes.mask(ratios > _NEAR_MISS), known, LONGEST)
            heights, ratios = _cliffs(shapes, self._values, grain)
            each = np.array([sign * shapes.mean(shapes.steps(plane)) for plane in planes])
            kept = (quantile(each, 0.1, 0) > 0.15 * heights) & ~_is_masking(
                shapes, still, background
            )
            for best, found in ((self._ratios, ratios), (self._heights, heights)):
                np.maximum(best, np.where(kept, found, 0)[shapes.labels], out=best)

    def above(self, ratio: float, height: float = 0.0) -> np.ndarray:
        return (self._ratios > ratio) & (self._heights > height)

    def count_between(self, low: float, high: float) -> int:
        return ndimage.label(self.above(low) & ~ndimage.binary_dilation(self.above(high)))[1]

    def beyond(self, rest: np.ndarray) -> np.ndarray:
        """Return the shapes that are darker than nearly all of the scene, or brighter than all."""
        marks = self.above(_NEAR_MISS)
        scene = self._sign * np.where(marks, np.nan, rest).ravel()
        limit = quantile(scene, 1.0 if self._sign > 0 else 0.999)
        shapes = Outlines(marks, ~np.isnan(self._values), LONGEST)
        return shapes.mask(shapes.inner_mean(self._values >= limit) > 0.9)


def _candidates(still: np.ndarray, least: float) -> Iterator[np.ndarray]:
    """Yield several guesses of which pixels rise above their surroundings together."""
    known = ~np.isnan(still)
    low, high = (np.where(known, still, end(still)) for end in (np.nanmin, np.nanmax))
    for width in _WINDOWS:
        height = low - ndimage.grey_opening(high, width)
        highest = ndimage.maximum_filter(height, width)
        # The lower share keeps together a cluster whose pixels differ in strength.
        for share in (0.55, 0.1):
            yield known & (height > np.maximum(share * highest, least / 2))
    # Pixels of one value have an exact outline, however rough the scene around them is.
    flat = ndimage.maximum_filter(low, 2) == ndimage.minimum_filter(low, 2)
    flat[0] = flat[:, 0] = False
    yield known & ndimage.binary_dilation(flat, np.ones((2, 2), bool))


def _cliffs(shapes: Outlines, still: np.ndarray, grain: float) -> tuple[np.ndarray, np.ndarray]:
    """Return each shape's drop, and its ratio to the unrest outside: 0 unless it is a cliff."""
    steps, shoulders = shapes.steps(still), shapes.shoulders(still)
    height = shapes.mean(steps)
    unrest = np.maximum(np.sqrt(shapes.mean(shoulders**2)), grain)
    all_round = shapes.mean(steps > 0.2 * shapes.each(height)) >= 0.9
    no_shoulders = shapes.mean(shoulders) < 0.1 * height
    # The foot of a blurred spot also ends steeply, but its peak is far higher than its rim.
    peak = shapes.inner_mean(still) - shapes.mean(still.ravel()[shapes.outer])
    is_cliff = shapes.is_compact & all_round & no_shoulders & (height > 0.8 * peak)
    return height, np.where(is_cliff, height / unrest, 0)


def _sheerest(scene: np.ndarray) -> float:
    """Return how far the sharpest steps of a scene exceed the steps on either side of them."""
    steps = [np.abs(np.diff(lines)) for lines in (scene, scene.T)]
    excess = [each[:, 1:-1] - 2 * np.maximum(each[:, :-2], each[:, 2:]) for each in steps]
    return float(quantile(np.concatenate(excess, None), 0.999))


def _is_masking(shapes: Outlines, still: np.ndarray, background: Background) -> np.ndarray:
    """Mark the holes and the islands of a mask, which have cliffs too."""
    is_hole = shapes.inner_mean(still == background.level) > 0.5
    is_hole &= shapes.at_border | (background.is_fixed & ~shapes.is_rectangle)
    is_island = shapes.mean(still.ravel()[shapes.outer] == background.level) > 0.5
    rest = np.where(shapes.labels > 0, np.nan, still).ravel()
    return is_hole | (is_island & (shapes.inner_mean(still) <= quantile(rest, 1.0)))


def _stuck(planes: np.ndarray, still: np.ndarray, step: float) -> tuple[Outlines, np.ndarray]:
    """Return the shapes that keep one value, and those of them whose surroundings all change."""
    known = ~np.isnan(planes)
    constant = (share_of(planes == still, known, 0) > 0.9) & (known.sum(0) >= 5)
    shapes = Outlines(constant, known.any(0), LONGEST)
    changing = quantile(planes, 0.9, 0) - quantile(planes, 0.1, 0) > 2.5 * step
    # Where the scene is always clipped, the pixels around often are.
    shared = (planes.reshape(len(planes), -1)[:, shapes.outer] == still.ravel()[shapes.inner]).mean(
        0
    )
    lively = (shapes.mean(changing.ravel()[shapes.outer]) > 0.9) & (shapes.areas > 3)
    # Compressed video holds many pixels still, each at its own value.
    is_flat = shapes.inner_mean(still.astype(float) ** 2) - shapes.inner_mean(still) ** 2 < step**2
    is_rare = constant.mean() < 0.02
    return shapes, lively & (shapes.mean(shared) < 0.1) & (
        is_flat * 1 + is_rare + shapes.is_compact >= 2
    )


def _numb(planes: np.ndarray, still: np.ndarray, step: float) -> tuple[Outlines, np.ndarray]:
    """Return the shapes that vary little, and those of them that are dark and get only noise."""
    swing = quantile(planes, 0.9, 0) - quantile(planes, 0.1, 0)
    around = ndimage.grey_closing(np.nan_to_num(swing), _WINDOWS[1])
    shapes = Outlines(swing < 0.15 * around, ~np.isnan(swing), LONGEST)
    inner, outer, beyond = (swing.ravel()[at] for at in (shapes.inner, shapes.outer, shapes.beyond))
    all_round = shapes.mean((outer > 4 * np.maximum(inner, step)) & (shapes.steps(still) < 0)) > 0.9
    abrupt = shapes.mean(outer) > np.maximum(0.75 * shapes.mean(beyond), 8 * shapes.mean(inner))
    return shapes, shapes.is_compact & (shapes.areas > 3) & all_round & abrupt
