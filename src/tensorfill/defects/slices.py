"""Find whole planes that are blank, repeated, or unlike the planes on both sides of them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from tensorfill.defects.displacement import is_displaced
from tensorfill.defects.robust import median, quantile, running_quantile, runs, share_of

_PIXELS = 2000
_FEWEST_PLANES = 5
_NEARLY_EMPTY = 0.96
_END = 2  # planes at each end, where a trend cannot be told from a fault
_FAR = 3.0  # times the usual change from one plane to the next


def find_slices(
    stack: np.ndarray, colours: Sequence[bool], background: float, step: float, strictness: float
) -> np.ndarray:
    """Mark the bad planes, comparing them along each axis that is not one of colours.

    The result has the stack's axes, without those of the plane.
    """
    bad = np.zeros(stack.shape[:-2], bool)
    for axis in (axis for axis, colour in enumerate(colours) if not colour):
        planes, marks = np.moveaxis(stack, axis, -3), np.moveaxis(bad, axis, -1)
        for index in np.ndindex(marks.shape[:-1]):
            marks[index] |= _bad_planes(planes[index], background, step, strictness)
    return bad


def padding_slices(stack: np.ndarray, depth: int) -> np.ndarray:
    """Mark the flat slices at the ends of volumes, if several have them, as after registration."""
    flat = np.fmin.reduce(stack, (-2, -1)) == np.fmax.reduce(stack, (-2, -1))
    from_the_start = np.logical_and.accumulate(flat, depth)
    from_the_end = np.flip(np.logical_and.accumulate(np.flip(flat, depth), depth), depth)
    padding = from_the_start ^ from_the_end  # A volume that is all flat was lost.
    if padding.any(depth).sum() < 2:
        return np.zeros_like(flat)
    # The outermost slice that is left has been mixed with the padding.
    return ndimage.maximum_filter1d(padding, 3, depth, mode="constant", cval=1)


def recurring_ends(bad: np.ndarray, series: int, depth: int) -> np.ndarray:
    """An outermost slice that is odd in many volumes shows the object, not a fault."""
    is_end = np.ones(bad.shape, bool)
    np.moveaxis(is_end, depth, 0)[_END:-_END] = False
    return is_end & (bad.sum(series, keepdims=True) > max(0.3 * bad.shape[series], 2))


def _bad_planes(
    planes: np.ndarray, background: float, step: float, strictness: float
) -> np.ndarray:
    _, height, width = planes.shape
    random = np.random.default_rng(0)
    count = min(_PIXELS, 2 * height * width)
    y, x = random.integers(height, size=count), random.integers(width - 1, size=count)
    pixels, beside = planes[:, y, x], planes[:, y, x + 1]
    bad = np.zeros(len(planes), bool)
    present = np.flatnonzero((~np.isnan(pixels)).sum(1) >= 20)
    flat, bad[present] = _blank(pixels[present])
    rest = present[~flat]
    # Where a mask leaves little of each slice, an empty one is no surprise.
    if np.median(np.mean(pixels == background, 1)) > _NEARLY_EMPTY:
        return np.zeros(len(planes), bool)
    if rest.size >= _FEWEST_PLANES:
        bad[rest] = _corrupted(pixels[rest], beside[rest], step, strictness)
        sound = rest[~bad[rest]]
        for at in np.flatnonzero(bad).tolist() if sound.size else ():
            nearest = sound[np.argmin(np.abs(sound - at))]
            bad[at] = at not in rest or not is_displaced(planes[at], planes[nearest])
        bad[rest] |= _repeated(planes, rest, pixels[rest], step)
    return bad


def _blank(pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the planes of one value, and those of them that are not just past the object's end."""
    known = ~np.isnan(pixels)
    level = median(pixels)
    flat = share_of(pixels == level[:, None], known) >= 0.99
    blank = np.zeros_like(flat)
    for start, stop in runs(flat):
        if flat.all():
            break
        cover = share_of(pixels != level[start], known)
        sides = cover[[side for side in (start - 1, stop) if 0 <= side < len(flat)]]
        if sides.size == 2:
            blank[start:stop] = sides.min() > 0.3 * cover[~flat].max()
        elif stop - start == 1 and not (flat[0] and flat[-1]):
            blank[start] = sides[0] > 0.6 * cover[~flat].max()
        else:  # padding, unless the data have no background of that value
            blank[start:stop] = sides[0] > 0.97 and flat.sum() <= max(2, len(flat) // 4)
    return flat, blank


def _repeated(planes: np.ndarray, kept: np.ndarray, pixels: np.ndarray, step: float) -> np.ndarray:
    """A recorder that drops a frame writes the last one again, noise and all."""
    changes = np.abs(np.diff(pixels, axis=0))
    repeated = np.zeros(len(pixels), bool)
    if np.mean(median(changes) > 0.5 * step) >= 0.75:
        for at in np.flatnonzero(quantile(changes, 1.0) == 0):
            repeated[at + 1] = np.array_equal(planes[kept[at]], planes[kept[at + 1]], True)
    return repeated


def _corrupted(
    pixels: np.ndarray, beside: np.ndarray, step: float, strictness: float
) -> np.ndarray:
    expected = _expected(pixels)
    background = median(expected.ravel())
    foreground = (pixels != background) | (expected != background)
    seen = np.where(foreground, pixels, np.nan)
    changes = median(np.abs(np.diff(seen, axis=0)))
    usual = running_quantile(np.append(changes, changes[-1]), 0.3, 6)
    grain = running_quantile(median(np.abs(seen - beside)), 0.4, 4)
    limit = _FAR * strictness * np.fmax(np.fmax(usual, 0.5 * grain), step)
    # Bad planes in a row bias each other's medians, so look again without the suspects.
    estranged = _estranged(pixels, expected, strictness)
    suspect = estranged | (median(np.abs(seen - expected)) > 0.6 * limit)
    expected, expected_beside = _expected(pixels, suspect), _expected(beside, suspect)
    error, level = seen - expected, median(seen)
    bad = np.zeros(len(pixels), bool)
    unrest = running_quantile(_root_mean_square(np.diff(pixels, axis=0)), 0.4, 4)
    for start, stop in runs(estranged | (suspect & (median(np.abs(error)) > limit))):
        gradual = _has_shoulders(level, suspect, start, stop)
        for at in range(start, stop):
            nearby = beside[at] - expected_beside[at]
            outermost = start == 0 or stop == len(pixels)
            bad[at] = not _is_light(error[at], nearby, expected[at], gradual, outermost)
            if outermost and bad[at]:
                furthest = _FAR * strictness * unrest[min(at, len(unrest) - 1)]
                bad[at] = not _is_motion(pixels[at] - expected[at], nearby, furthest)
    return bad


def _root_mean_square(values: np.ndarray) -> np.ndarray:
    known = values == values
    return np.sqrt((values.astype(float) ** 2).sum(-1, where=known) / np.maximum(known.sum(-1), 1))


def _is_motion(error: np.ndarray, nearby: np.ndarray, furthest: float) -> bool:
    """Tell whether things have only moved, somewhat more than they do between the other planes.

    The typical pixel is background, and does not show how much that is. At the end of a series,
    no plane beyond shows that they have not.
    """
    known = ~np.isnan(error + nearby)
    error, nearby = error[known], nearby[known]
    is_uneven = error.std() > 2 * abs(error.mean())
    return bool(is_uneven and error.std() < furthest and _correlation(error, nearby) > 0.5)


def _estranged(pixels: np.ndarray, expected: np.ndarray, strictness: float) -> np.ndarray:
    """Mark planes that have lost the pattern which those around them share.

    This finds what the typical pixel does not show, as when most of a plane is dark.
    """
    known = ~np.isnan(pixels + expected)
    count = np.maximum(known.sum(1, keepdims=True), 1)
    own, other = (np.where(known, values, 0).astype(float) for values in (pixels, expected))
    # The square root keeps a few bright pixels from deciding.
    centre = np.nan_to_num(median(expected))[:, None]
    own, other = (np.sign(v - centre) * np.sqrt(np.abs(v - centre)) * known for v in (own, other))
    own, other = ((v - v.sum(1, keepdims=True) / count) * known for v in (own, other))
    gain = (own * other).sum(1) / ((other**2).sum(1) + 1e-30)
    usual = running_quantile(gain, 0.4, 4)
    gain[:_END] = gain[-_END:] = np.inf
    return (usual > 0.6) & (gain < 0.4 / strictness * usual) & (count[:, 0] >= 400)


def _expected(pixels: np.ndarray, without: np.ndarray | None = None) -> np.ndarray:
    """A running median follows trends and scene cuts, and ignores three bad planes in a row."""
    if without is not None:
        pixels = np.where(without[:, None], np.nan, pixels)
    return running_quantile(pixels.T, 0.5, 3).T


def _has_shoulders(level: np.ndarray, suspect: np.ndarray, start: int, stop: int) -> bool:
    """Tell whether the level moves in several steps on both sides, as around a spectral line."""
    sides = [(start - 1, start - 2, start), (stop, stop + 1, stop - 1)]
    sides = [side for side in sides if 0 <= side[1] < len(level)]
    # Another bad plane beyond a sound one is no shoulder.
    sides = [side for side in sides if suspect[side[0]] or not suspect[side[1]]] or sides
    rise = sum(level[own] - level[near] for near, _, own in sides)
    before = sum(level[near] - level[far] for near, far, _ in sides)
    after = sum(level[(start + stop) // 2] - level[own] for *_, own in sides) * (stop - start > 2)
    return bool(before * rise > 0.1 * rise**2 or after * rise > 0.3 * rise**2)


def _is_light(
    error: np.ndarray, nearby: np.ndarray, expected: np.ndarray, gradual: bool, outermost: bool
) -> bool:
    """Tell a change in the light, such as an emission line, from noise, an offset or a stray frame.

    Light changes a plane in one direction, and either gradually or with the pattern of a scene.
    """
    known = ~np.isnan(error + nearby)
    if known.sum() < 20:
        return True
    error, nearby, expected = (_trimmed(values[known]) for values in (error, nearby, expected))
    uneven = error.std() / (abs(error.mean()) + 1e-30)
    smooth, alike = _correlation(error, nearby), _correlation(expected + error, expected)
    if outermost and alike > 0.3 and smooth > 0.15 and uneven > 0.3:
        return True
    if abs(error.mean()) < 0.7 * np.abs(error).mean():
        # Along a spectrum some materials brighten as others darken, but the scene stays the same.
        return smooth > 0.15 and alike > 0.7
    if gradual:
        return True
    if error.mean() < 0 and (expected + error).std() < 0.4 * expected.std():
        return False  # most of the signal dropped out
    scaled = _correlation(error, expected) * np.sign(error.mean()) > 0.5
    return (smooth > 0.5 and uneven > 0.35) or (scaled and error.std() > 0.2 * expected.std())


def _trimmed(values: np.ndarray) -> np.ndarray:
    return np.clip(values, *np.quantile(values, [0.02, 0.98])).astype(np.float64)


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    product = np.mean((first - first.mean()) * (second - second.mean()))
    return float(product / (first.std() * second.std() + 1e-30))
