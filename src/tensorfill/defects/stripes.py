"""Find bad rows and columns: blank, noisy, or offset from their neighbours along their length."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tensorfill.defects.robust import median, quantile, running_quantile, runs, share_of

_WIDEST = 6
_SHORTEST = 12
_REACH = 10
_NOISY = 3.5  # times the roughness of the lines around


def find_stripes(
    stack: np.ndarray, colours: Sequence[bool], step: float, strictness: float
) -> np.ndarray:
    """Mark the bad lines of each plane, in both directions."""
    planes = stack.reshape(-1, *stack.shape[-2:])
    rows = _bad_lines(planes, all(colours), step, strictness)
    columns = _bad_lines(
        np.ascontiguousarray(planes.swapaxes(1, 2)), all(colours), step, strictness
    )
    return (rows[:, :, None] | columns[:, None, :]).reshape(stack.shape)


def _bad_lines(lines: np.ndarray, one_picture: bool, step: float, strictness: float) -> np.ndarray:
    """`lines` has the axes plane, line, position along the line."""
    known = ~np.isnan(lines)
    long = known.sum(-1) >= _SHORTEST
    if lines.shape[-1] < _SHORTEST:
        return long
    inside, border = np.zeros((2, *long.shape), bool)
    level = median(lines)
    flat = long & (share_of(lines == level[..., None], known) >= 0.97)
    for plane in np.flatnonzero(flat.any(1)):
        for start, stop in _blank_runs(lines[plane], flat[plane], level[plane], step):
            narrow = stop - start <= 2 * _WIDEST
            target = inside if narrow and start > 0 and stop < flat.shape[1] else border
            target[plane, start:stop] = True
    # A sound line between two blank ones is no stripe.
    lines = np.where((inside | border)[..., None], np.nan, lines)
    edges = _edges(lines, step, strictness)
    for plane in np.flatnonzero(edges.any(1)):
        _pair_edges(edges[plane], inside[plane], border[plane])
    inside |= _noisy(lines, step, strictness)
    # A margin or a wide band that most planes share is a frame or padding.
    if not one_picture:
        inside |= border & ((border | flat).mean(0) <= 0.5) & ~_shared_margins(level)
    return inside & long


def _shared_margins(level: np.ndarray) -> np.ndarray:
    """Lines at the border whose level departs the same way from the interior in most planes."""
    depth = min(3, level.shape[1] // 2)
    departure = (
        level - level[:, np.clip(np.arange(level.shape[1]), depth, level.shape[1] - depth - 1)]
    )
    return (departure != 0) & (np.abs(median(departure, 0)) > 0.2 * np.abs(departure))


def _blank_runs(
    lines: np.ndarray, flat: np.ndarray, level: np.ndarray, step: float
) -> list[tuple[int, int]]:
    """Runs of constant lines that cut through the picture, as a flat background does not."""
    found = []
    for start, stop in runs(flat):
        sides = [(start - 1, start), (stop, stop - 1)]
        gaps = [lines[out] - level[own] for out, own in sides if 0 <= out < len(lines)]
        if not gaps:
            continue
        narrow = stop - start <= 2 * _WIDEST
        lower = np.fmin.reduce(np.abs(gaps))
        if share_of(lower > 2.5 * step, ~np.isnan(lower)) > (0.25 if narrow else 0.6):
            found.append((start, stop))
    return found


def _edges(lines: np.ndarray, step: float, strictness: float) -> np.ndarray:
    """Return the jump from each line to the next where it runs their whole length, else 0."""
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
    long = (~np.isnan(jumps)).sum(-1) >= np.maximum(_SHORTEST, 0.6 * known)
    return np.where(long & (height > strictness * usual) & ~_blurred(jump), jump, 0)


def _blurred(jump: np.ndarray) -> np.ndarray:
    """An edge that came through the optics is spread over several lines."""
    own = np.pad(jump - running_quantile(jump, 0.5, 3), [(0, 0), (1, 1)])
    return np.fmax(own[:, :-2] * jump, own[:, 2:] * jump) > 0.25 * jump**2


def _pair_edges(edges: np.ndarray, inside: np.ndarray, border: np.ndarray) -> None:
    """Mark the lines between a jump and the jumps that undo it."""
    places = np.flatnonzero(edges).tolist()
    while places:
        first = places.pop(0)
        near = [place for place in places if place - first <= _WIDEST]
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
