"""Find folds: dark bands that cross one section at any angle, and not the sections beside it.

A Hough transform finds the line along which a plane is darker than both of its neighbours. The
band's two edges are then followed along that line, so it may bend a little, widen and end.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from tensorfill.defects.robust import largest_runs, median, quantile, running_quantile
from tensorfill.regions import shape_of

_SIDE = 128  # of the reduced plane in which lines are sought
_SHORTEST = 24  # of its pixels
_ANGLES = np.deg2rad(np.arange(0, 180, 1.5))
_MOST_FOLDS = 3
_STRETCH = 24  # pixels along a fold for which its edges are found together
_WIDEST, _FLANK = 64, 12


class _Line(NamedTuple):
    """The points with ``y * sin(angle) + x * cos(angle) == distance``, in the reduced plane."""

    angle: float
    distance: float


def find_folds(
    series: np.ndarray, least_length: float, step: float, strictness: float
) -> np.ndarray:
    """Mark the folds. They are longer than `least_length` times a plane's shorter side."""
    found = np.zeros(series.shape, bool)
    factor = max(2, -(-max(series.shape[1:]) // _SIDE))
    if len(series) < 3 or min(series.shape[1:]) < factor * _SHORTEST:
        return found
    small = np.array([_reduced(plane, factor) for plane in series])
    shortest = max(_SHORTEST, least_length * min(small.shape[1:]))
    # A blank plane shows nothing of what its neighbours should look like.
    shown = np.flatnonzero(np.fmax.reduce(small, (1, 2)) > np.fmin.reduce(small, (1, 2)))
    if shown.size < 3:
        return found
    beside = {
        at: shown[np.argsort(np.abs(shown - at), kind="stable")[1:3]] for at in shown.tolist()
    }
    lines = {
        at: _dark_lines(small[at], small[others], shortest, step, strictness)
        for at, others in beside.items()
    }
    for at, others in beside.items():
        for line in lines[at]:
            # What moves through the scene, such as a pole, is in the next plane too.
            turns = (line.angle - other.angle for near in others for other in lines[near])
            if all(abs(np.sin(turn)) > 0.1 for turn in turns):
                found[at] |= _band(series[at], series[others], line, factor)
    return found


def _reduced(plane: np.ndarray, factor: int) -> np.ndarray:
    height, width = (size // factor * factor for size in plane.shape)
    rows = sum(plane[n:height:factor, :width] for n in range(factor))
    return np.sum([np.asarray(rows)[:, n::factor] for n in range(factor)], 0) / factor**2


def _dark_lines(
    own: np.ndarray, others: np.ndarray, shortest: float, step: float, strictness: float
) -> list[_Line]:
    others = others + median((own - others)[:, ::3, ::3].reshape(2, -1))[:, None, None]
    usual = max(1.48 * float(median(np.abs(own - others.mean(0))[::3, ::3].ravel())), step)
    expected = np.fmin(*others)
    # Where all is dark a fold would not show, so that says nothing against one.
    visible = (expected > quantile(own[::3, ::3].ravel(), 0.005) + usual) & (own == own)
    least = max(0.9 * strictness * usual, 0.25 * _contrast(expected))
    dark = visible & (own < expected) & (others.mean(0) - own > least)
    found: list[_Line] = []
    while len(found) < _MOST_FOLDS and _longest_part(dark) > shortest / 3:
        if (line := _best_line(dark, visible, shortest)) is None:
            break
        found.append(line)
        y, x = np.indices(own.shape)
        far = np.abs(y * np.sin(line.angle) + x * np.cos(line.angle) - line.distance) > _SIDE / 12
        dark, visible = dark & far, visible & far
    return found


def _longest_part(marks: np.ndarray) -> float:
    parts, _ = ndimage.label(marks, np.ones((3, 3)))
    is_large = np.bincount(parts.ravel()) > _SHORTEST / 3
    boxes = ndimage.find_objects((np.cumsum(is_large) * is_large)[parts] * marks)
    return max((math.hypot(*shape_of(box)) for box in boxes if box), default=0.0)


def _contrast(plane: np.ndarray) -> float:
    sample = plane[::3, ::3].ravel()
    return float(quantile(sample, 0.84) - quantile(sample, 0.16))


def _best_line(dark: np.ndarray, visible: np.ndarray, shortest: float) -> _Line | None:
    """Return the line of most dark pixels, among those that are dark nearly all along."""
    y, x = np.nonzero(dark)
    if y.size < 0.6 * shortest or y.size > dark.size / 3:
        return None
    reach = sum(dark.shape)
    places = np.rint(np.outer(np.sin(_ANGLES), y) + np.outer(np.cos(_ANGLES), x)).astype(np.intp)
    places += (np.arange(_ANGLES.size) * 2 * reach + reach)[:, None]
    votes = np.bincount(places.ravel(), minlength=_ANGLES.size * 2 * reach)
    # Within a wide band many lines are dark. Those along it have dark ones on either side.
    best = int(np.argmax(ndimage.gaussian_filter1d(votes.astype(float), 1.5) + votes))
    line = _Line(_ANGLES[best // (2 * reach)], best % (2 * reach) - reach)
    y, x = np.nonzero(visible)
    length = np.sum(np.rint(y * np.sin(line.angle) + x * np.cos(line.angle)) == line.distance)
    # Chance darkens a short line more easily.
    share = 0.5 + 0.4 * _SHORTEST / max(length, 1)
    return line if length >= shortest and votes[best] >= share * length else None


def _band(plane: np.ndarray, others: np.ndarray, line: _Line, factor: int) -> np.ndarray:
    """Return the pixels of the dark band along a line, or none if it has no two bright sides."""
    y, x = np.indices(plane.shape, np.float32) - np.float32((factor - 1) / 2)
    sine, cosine = np.float32(np.sin(line.angle)), np.float32(np.cos(line.angle))
    across = np.rint(y * sine + x * cosine - line.distance * factor).astype(np.intp) + _WIDEST
    strip = (across >= 0) & (across <= 2 * _WIDEST)
    along = (y[strip] * cosine - x[strip] * sine) / _STRETCH
    along, across = along - along.min(), across[strip]
    # Both must be dark: the plane beside its neighbours, and the band beside its sides.
    cells = along.astype(np.intp) * (2 * _WIDEST + 1) + across
    own, change = (_means(v[strip], cells) for v in (plane, plane - np.fmin(*others)))
    own, change = (values - median(values)[:, None] for values in (own, change))
    profile, found = median(own, 0), np.zeros(plane.shape, bool)
    middle = np.s_[..., _WIDEST - 2 * factor : _WIDEST + 2 * factor + 1]
    depth = -float(quantile(median(change, 0)[middle], 0.0))
    if not (depth > 0 and quantile(profile[middle], 0.0) < -depth / 2):
        return found
    start, stop, gain = largest_runs(np.nan_to_num(-(own + change) / 2 / depth - 0.5))
    is_there = (gain > 0.5) & (start < _WIDEST * 1.5) & (stop > _WIDEST / 2)
    width = median(np.where(is_there, stop - start, np.nan))
    if not width < min(_WIDEST, is_there.sum() * _STRETCH / 4):
        return found
    if not _has_two_sides(own[is_there], start[is_there], stop[is_there], depth):
        return found
    # A dark thing that has only moved is as dark in the next plane, a little to one side.
    for other in others:
        means = _means(other[strip], cells)[is_there]
        if quantile(median(means - median(means)[:, None], 0), 0.03) < 0.6 * quantile(profile, 0.0):
            return found
    edges = running_quantile(np.where(is_there, [start, stop], np.nan), 0.5, 2)
    known = np.flatnonzero(edges[0] == edges[0])
    first, last = (np.interp(along, known + 0.5, edge[known]) for edge in edges)
    goes_on = ndimage.binary_dilation(ndimage.median_filter(is_there, 3, mode="nearest"))
    # A fold's flanks are blurred.
    found[strip] = (across >= first - 2) & (across < last + 2) & goes_on[along.astype(np.intp)]
    return found


def _has_two_sides(means: np.ndarray, start: np.ndarray, stop: np.ndarray, depth: float) -> bool:
    """Tell a band from the edge of a dark area: nearly all along, both sides are brighter."""
    across, start, stop = np.arange(means.shape[1]), start[:, None], stop[:, None]
    inside, before, after = (
        median(np.where((across >= first) & (across < last), means, np.nan))
        for first, last in ((start, stop), (start - _FLANK, start), (stop, stop + _FLANK))
    )
    return bool(np.mean(np.minimum(before, after) - inside > 0.4 * depth) > 0.6)


def _means(values: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Return the mean in each cell, as (stretch, place across the line)."""
    known, width = values == values, 2 * _WIDEST + 1
    size = (cells.max() // width + 1) * width
    counts = np.bincount(cells[known], minlength=size)
    sums = np.bincount(cells[known], values[known], size)
    return (sums / np.where(counts, counts, np.nan)).reshape(-1, width)
