"""Find planes that keep their picture but have lost part of its signal.

In a diffusion or functional series, that is what a movement during one slice does. Whole volumes
may differ in brightness, and so may slices, so a plane is judged by both.
"""

from __future__ import annotations

from itertools import product

import numpy as np

from tensorfill.defects.robust import Sorted, median, quantile, running_quantile
from tensorfill.defects.series import sampled

_PIXELS = 4000
_FEWEST_PIXELS = 100
_LEAST_LOSS = 0.24  # in the signal's logarithm: a loss of 21%. A third is 0.41.
_UNUSUAL = 5.0  # times the usual change from one plane to the next
_MOST, _ALL = 0.7, 7.0  # a loss of half; and of so much that the planes may be padding
_LONGEST_RUN, _LONGEST_AT_AN_END = 3, 6
_FEWEST_PLANES = 5  # of a series, to know how much its signal varies
_STEADY = 0.015  # the usual change between the volumes of a functional series is less


def find_faded(
    stack: np.ndarray,
    series: int,
    depth: int | None,
    alone: bool,
    levels: tuple[float, float],
    strictness: float,
) -> np.ndarray:
    """Mark the faded planes. The result has the stack's axes, without those of the plane.

    Parameters
    ----------
    series, depth
        The axis of time or directions, and that of each volume's slices, if there is one.
    alone
        Whether a dip along the series counts by itself, as in a spectrum it does not.
    levels
        The value of no signal, and that of a masked background.
    """
    zero, background = levels
    pixels = sampled(stack, _PIXELS)
    pixels[pixels == background] = np.nan
    faded = np.zeros(stack.shape[:-2], bool)
    if depth is None:  # a series of volumes with one slice
        pixels, faded, depth = pixels[..., None, :], faded[..., None], faded.ndim
    pixels = np.moveaxis(pixels, (series, depth), (-3, -2))
    marks = np.moveaxis(faded, (series, depth), (-2, -1))
    is_single = np.size(marks, -1) <= 2
    # The contrast needs no true zero. The brightness shows a loss where all contrast is noise.
    for index, floor in product(np.ndindex(marks.shape[:-2]), (None, zero)):
        found = _in_series(_log_signal(pixels[index], floor), alone, strictness)
        for time, place in np.argwhere(found):
            planes = pixels[index][:, place]
            marks[index][time, place] |= _is_dimmer(planes, time, found[:, place], floor, is_single)
    return faded.reshape(stack.shape[:-2])


def follows_its_volume(
    stack: np.ndarray, bad: np.ndarray, series: int, depth: int, levels: tuple[float, float]
) -> np.ndarray:
    """Mark planes that are brighter or darker along with a sound volume, such as one at b = 0."""
    zero, background = levels
    pixels = sampled(stack, _PIXELS)
    signal = _log_signal(np.where(pixels == background, np.nan, pixels), zero)
    own = signal - np.expand_dims(median(signal, series), series)
    volume = np.expand_dims(median(own, depth), depth)
    is_sound = bad.mean(depth, keepdims=True) < 0.5
    return is_sound & (np.abs(volume) > _LEAST_LOSS) & (np.abs(own - volume) < np.abs(volume) / 3)


def _in_series(signal: np.ndarray, alone: bool, strictness: float) -> np.ndarray:
    """`signal` has the axes volume, slice."""
    volumes, slices = signal.shape
    found = np.zeros(signal.shape, bool)
    if slices > 2:
        relative = signal - quantile(signal, 0.55, 0)
        found |= _dips(relative, _usual_between_slices(relative), strictness)
    if alone and volumes >= _FEWEST_PLANES:
        steps = np.abs(np.diff(signal.T))
        usual = running_quantile(np.pad(steps, [(0, 0), (0, 1)], "edge"), 0.4, 6)
        # A stronger diffusion weighting dims a whole volume too, but such a series is not steady.
        if slices <= 2 or quantile(steps.ravel(), 0.6) < _STEADY:
            found |= _dips(signal.T, usual, strictness).T
    return found


def _log_signal(pixels: np.ndarray, floor: float | None) -> np.ndarray:
    """Measure each plane by its own bright and dark parts, which motion does not change."""
    ordered = Sorted(pixels, _FEWEST_PIXELS)
    bright, dark = ordered.mean_between(0.6, 0.995), ordered.mean_between(0.02, 0.3)
    signal = bright - dark if floor is None else np.where(dark >= floor, bright - floor, 0)
    return np.log(np.where(signal > 0, signal, np.nan))


def _usual_between_slices(signal: np.ndarray) -> np.ndarray:
    """The outermost slices hold little, and so vary most: each slice has a measure of its own."""
    steps = np.abs(np.diff(signal))
    usual = np.fmax(quantile(steps, 0.4, 0), median(steps.ravel()))
    return np.fmin(np.append(usual, np.nan), np.append(np.nan, usual))


def _dips(signal: np.ndarray, usual: np.ndarray, strictness: float) -> np.ndarray:
    """Mark short runs along the last axis that lie well below both neighbours, with no slope in."""
    count, found = signal.shape[-1], np.zeros(signal.shape, bool)
    padded = np.pad(signal, [(0, 0)] * (signal.ndim - 1) + [(2, 2)], constant_values=np.nan)
    for width in range(1, min(_LONGEST_AT_AN_END, count // 2) + 1):
        far, near, *run, after, beyond = np.moveaxis(
            np.lib.stride_tricks.sliding_window_view(padded, width + 4, -1), -1, 0
        )
        depth = np.fmin(near, after) - np.max(run, 0)
        slope = np.fmax(far - near, beyond - after)
        # With one neighbour only, a trend could be taken for a loss.
        lone = np.isnan(near + after)
        depth -= np.where(lone, 2 * np.fmax(slope, 0) + _LEAST_LOSS / 4, 0)
        least = strictness * np.fmax(_LEAST_LOSS, _UNUSUAL * usual[..., : count - width + 1])
        dips = (depth > least) & ~(slope > 0.3 * depth)
        # Several at an end could be the object's own end, unless most signal goes at one stroke.
        plain = (depth > np.fmax(2 * least, strictness * _MOST)) & (np.abs(slope) < 0.15 * depth)
        plain &= depth < _ALL
        dips &= np.where(lone, (width == 1) | plain, width <= _LONGEST_RUN)
        # Nor is it a loss if that one neighbour is too bright.
        dips &= ~lone | (run[0] < quantile(signal, 0.7)[..., None] - least / 2)
        dips &= ~(np.abs(near - after) > depth)  # a step to another level
        for offset in range(width):
            found[..., offset : count - width + 1 + offset] |= dips
    return found


def _is_dimmer(
    planes: np.ndarray, at: int, suspects: np.ndarray, floor: float | None, is_single: bool
) -> bool:
    """Gaps that hide a plane's bright parts lower its signal too. See if they would another's."""
    others = np.flatnonzero(~suspects)
    if not others.size:
        return False
    other = planes[others[np.argmin(np.abs(others - at))]]
    hidden = np.where(np.isnan(planes[at]), np.nan, other)
    # Haze lowers the contrast too. Only among volumes may a faded plane outshine the next.
    if is_single and np.nansum(planes[at] - other) >= 0:
        return False
    whole, part = _log_signal(np.array([other, hidden]), floor)
    return not whole - part > _LEAST_LOSS / 3
