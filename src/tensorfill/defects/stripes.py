"""Find narrow stripes: rows and columns that are noisy, or offset from their neighbours."""

from __future__ import annotations

import numpy as np

from tensorfill.defects.blanks import SHORTEST
from tensorfill.defects.robust import median, quantile, running_quantile, runs, share_of

WIDEST = 6  # lines: anything wider is left to `bands`
_REACH = 10
_NOISY = 3.5  # times the roughness of the lines around


def find_stripes(
    stack: np.ndarray, one_picture: bool, background: float, step: float, strictness: float
) -> np.ndarray:
    """Mark the bad lines of each plane, in both directions."""
    planes = stack.reshape(-1, *stack.shape[-2:])
    rows, columns = (
        _bad_lines(np.ascontiguousarray(lines), one_picture, background, step, strictness)
        for lines in (planes, planes.swapaxes(1, 2))
    )
    return (rows[:, :, None] | columns[:, None, :]).reshape(stack.shape)


def _bad_lines(
    lines: np.ndarray, one_picture: bool, background: float, step: float, strictness: float
) -> np.ndarray:
    """`lines` has the axes plane, line, position along the line."""
    known = ~np.isnan(lines)
    long = known.sum(-1) >= max(SHORTEST, lines.shape[-1] / 10)
    if lines.shape[-1] < SHORTEST:
        return long
    inside, border = np.zeros((2, *long.shape), bool)
    # An offset or noise would have moved the background off its value. `blanks` judges flat lines.
    empty = share_of(lines == background, known)
    long &= empty < 0.7 * running_quantile(empty, 0.5, 4) + 0.05
    long &= share_of(lines == median(lines)[..., None], known) < 0.97
    jump, edges = _edges(lines, step, strictness)
    for plane in np.flatnonzero(edges.any(1)):
        _pair_edges(edges[plane], inside[plane], border[plane])
    inside |= _noisy(lines, step, strictness)
    if not one_picture:
        inside |= border & ~_shared_margins(jump)
    return inside & long


def _shared_margins(jump: np.ndarray) -> np.ndarray:
    """Mark lines at the border that depart the same way in most planes: a frame, or resampling."""
    departure = np.zeros((len(jump), jump.shape[1] + 1), np.float32)
    departure[:, :3] = np.nancumsum(jump[:, 2::-1], 1)[:, ::-1]
    departure[:, -3:] = np.nancumsum(jump[:, -3:], 1)
    return median(departure, 0) * departure > 0.2 * departure**2


def _edges(lines: np.ndarray, step: float, strictness: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the jump from each line to the next, and again with 0 unless it runs their length."""
    jumps = np.diff(lines, axis=1)
    known = (~np.isnan(jumps)).sum(-1)
    # Two lines that are both clipped, or both background, say nothing of an offset.
    lowest = np.fmin.reduce(lines, (1, 2), keepdims=True)
    highest = np.fmax.reduce(lines, (1, 2), keepdims=True)
    jumps[(jumps == 0) & ((lines[:, 1:] == lowest) | (lines[:, 1:] == highest))] = np.nan
    jump = median(jumps)
    usual = np.fmax(running_quantile(median(np.abs(jumps)), 0.4, _REACH), 0.7 * step)
    jumps *= np.sign(jump)[..., None]
    # An edge in the scene can be as high, but it fades here and there.
    height = np.fmax(quantile(jumps, 0.1) / 2.3, quantile(jumps, 0.25) / 5)
    long = (~np.isnan(jumps)).sum(-1) >= np.maximum(SHORTEST, 0.6 * known)
    return jump, np.where(long & (height > strictness * usual) & ~is_blurred(jump), jump, 0)


def is_blurred(jump: np.ndarray) -> np.ndarray:
    """An edge that came through the optics is spread over several lines."""
    own = np.pad(jump - running_quantile(jump, 0.5, 3), [(0, 0), (1, 1)])
    return np.fmax(own[:, :-2] * jump, own[:, 2:] * jump) > 0.25 * jump**2


def _pair_edges(edges: np.ndarray, inside: np.ndarray, border: np.ndarray) -> None:
    """Mark the lines between a jump and the jumps that undo it."""
    places = np.flatnonzero(edges).tolist()
    while places:
        first = places.pop(0)
        near = [place for place in places if place - first <= WIDEST]
        height = np.cumsum(edges[[first, *near]])
        back = np.flatnonzero(np.abs(height) < 0.4 * np.maximum.accumulate(np.abs(height)))
        if back.size:
            inside[first + 1 : near[back[0] - 1] + 1] = True
            del places[: back[0]]
        elif first < 3:
            border[: first + 1] = True
        elif first >= len(edges) - 3:
            border[first + 1 :] = True


def _noisy(lines: np.ndarray, step: float, strictness: float) -> np.ndarray:
    """Lines that are far rougher along their length than those on both sides."""
    bends = np.abs(np.diff(lines, 2))
    # Medians would leap where a flat background comes to fill half a line. These two quantiles
    # cannot, and the factors make each the median under Gaussian noise.
    roughness = 1.75 * quantile(bends, 0.3)
    usual = np.maximum(running_quantile(0.65 * quantile(bends, 0.7), 0.5, 4), 1.5 * step)
    noisy = roughness > _NOISY * strictness * usual
    for plane in np.flatnonzero(noisy.any(1)):
        for start, stop in runs(noisy[plane]):
            sides = roughness[plane, [at for at in (start - 1, stop) if 0 <= at < noisy.shape[1]]]
            noisy[plane, start:stop] = not (sides > 0.4 * roughness[plane, start:stop].min()).any()
    return noisy
