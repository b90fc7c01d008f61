"""Shape-based interpolation: morph one outline into the next, or taper one that ends.

Raya and Udupa 1990; the cubic through four slices follows Herman, Zheng and Bucholtz 1992.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from tensorfill.labels import kernels
from tensorfill.labels.boxes import Box
from tensorfill.labels.outlines import Outline, signed_distance
from tensorfill.labels.tracks import Side, Span

_BEND = 0.9  # 0 joins the slices by straight lines, and 1 by a cubic
_BLUR = 0.85  # how fast the details of an outline fade, away from its slice
_MOST_BEND = 8.0  # how far, in voxels, a slope may depart from the straight line over a whole gap
_LONE_SLOPE = 0.5  # the share of one end's bend that an end with no slope of its own takes
# The share of the way to the interpolated area that a morph is moved, if round and if ragged.
_SIZE_TRUST, _RAGGED_TRUST = 0.7, 0.1
_OPEN_WIDTH = 8  # past the last known slice, uncertainty grows as it does in a gap of this width
_LONGEST_TIP, _LONE_TIP = 0.8, 0.5  # where an object ends, as a share of the gap
# Outlines less round than this are transported, if halfway their sdfs keep less of their area.
_THIN, _LEAST_KEPT = 0.25, 0.85


@dataclass(frozen=True)
class Morph:
    """A span's estimate within a box. Every array has one entry for each of its slices."""

    span: Span
    slices: np.ndarray
    box: Box
    sdf: np.ndarray  # the signed distance to the boundary
    spread: np.ndarray  # how far off the boundary may be, up to the fitted temperature
    ends: list[np.ndarray]  # the sdf of each outline, once moved to the slice
    moves: list[np.ndarray]  # how far each was moved


def morph(span: Span, slices: np.ndarray, box: Box) -> Morph:
    if span.far and span.far.outline:
        return _bridge(span, span.far, slices, box)
    return _taper(span, slices, box)


def _bridge(span: Span, far: Side, slices: np.ndarray, box: Box) -> Morph:
    """Interpolate the sdfs by a cubic, in a frame that moves with the object."""
    first, second = span.outlines
    width = far.index - span.near.index
    t = (slices - first.index) / width
    shift, change = _alignment(first, second)

    def moves(outline: Outline) -> np.ndarray:
        return (slices - outline.index)[:, None] / width * shift

    # Far outside, the sdf levels off. Else a limb that only one outline has would vanish at once.
    floor = np.float32(2 * (max(first.inradius, second.inradius) + 1))

    def moved(outline: Outline) -> np.ndarray:
        sdf = outline.sdf_in(box, moves(outline))
        return np.divide(floor * sdf, floor - np.minimum(sdf, 0), out=sdf)

    ends = [moved(outline) for outline in span.outlines]
    rise = ends[1] - ends[0]
    sdf = ends[0] + _each(t) * rise
    size = first.size + t * (second.size - first.size)
    bends = change > 0.05 or _bulges(span.near, far)
    for side, own, direction, weight in (
        (span.near, 0, 1, t * (1 - t) ** 2),
        (far, 1, -1, t**2 * (1 - t)),
    ):
        if side.outer_index is None or not bends:
            continue
        if (far if own == 0 else span.near).outer_index is None:
            weight = weight + _LONE_SLOPE * (t * (1 - t) - weight)
        # Both slopes are taken into the gap, and over its whole width.
        stretch = width / abs(side.index - side.outer_index)
        weight = weight * _BEND * stretch / (1 + stretch)
        mine, other = span.outlines[own].size, span.outlines[1 - own].size
        growth = (mine - side.outer.size) * stretch if side.outer else 2 * mine * min(stretch, 1)
        size = size + weight * (growth - (other - mine))
        if side.outer:
            excess = ends[own] - moved(side.outer)
            excess *= stretch
            excess -= direction * rise
            sdf += _each(weight) * excess.clip(-_MOST_BEND, _MOST_BEND, out=excess)
    variance = span.variance(slices)
    _soften(sdf, span, _BLUR * min(change / 0.3, 1) * np.sqrt(variance))
    # The area of a ragged or branching outline tells little about any one part of it.
    roundness = min(one.roundness for one in span.outlines)
    _resize(sdf, span, size, _RAGGED_TRUST + (_SIZE_TRUST - _RAGGED_TRUST) * roundness)
    if roundness < _THIN and _vanishes(span, shift):
        sdf = _transported(span, shift, t, box)
    spread = np.abs(rise, out=rise)
    spread *= 0.25
    spread += 0.3 * change + 0.1 * math.sqrt(width)
    spread *= _each(np.sqrt(t * (1 - t)))
    spread += 0.1
    return Morph(span, slices, box, sdf, spread, ends, [moves(one) for one in span.outlines])


def _taper(span: Span, slices: np.ndarray, box: Box) -> Morph:
    """Shrink an outline like the tip of an ellipsoid: the sooner, the faster it was shrinking."""
    (outline,), side = span.outlines, span.near
    gone = np.abs(slices - outline.index)
    shrinking, drift = 0.0, np.zeros(3)
    if side.outer:
        behind = abs(side.outer.index - outline.index)
        shrinking = max(side.outer.size / outline.size - 1, 0) / behind
        drift = 0.5 * (outline.centre - side.outer.centre) / behind
    if span.far:
        width = abs(span.far.index - outline.index)
        reach = (_LONGEST_TIP if side.outer else _LONE_TIP) * width
        left = 1 - (gone * math.hypot(1 / reach, shrinking / 0.9)) ** 1.2
    else:
        width = _OPEN_WIDTH
        left = 1 - gone * shrinking
    moves = gone[:, None] * drift
    start = outline.sdf_in(box, moves)
    sdf = start.copy()
    _soften(sdf, span, _BLUR * np.sqrt(gone) * np.clip(3 * (1 - left), 0, 1))
    _resize(sdf, span, outline.size * left, 1.0)
    spread = np.sqrt(np.minimum(span.variance(slices), gone) / width)
    spread = 0.1 + spread * (0.4 * min(outline.radius, 4 * width) + 0.1 * math.sqrt(width))
    return Morph(
        span, slices, box, sdf, np.broadcast_to(_each(spread), sdf.shape), [start], [moves]
    )


def _vanishes(span: Span, shift: np.ndarray) -> bool:
    """Tell whether two outlines miss each other, as a membrane does that moves by its thickness."""
    first, second = span.outlines
    halfway = first.sdf_in(span.box, shift[None] / 2) + second.sdf_in(span.box, -shift[None] / 2)
    return int(np.count_nonzero(halfway > 0)) < _LEAST_KEPT * min(first.area, second.area)


def _transported(span: Span, shift: np.ndarray, t: np.ndarray, box: Box) -> np.ndarray:
    """Return sdfs by moving each outline's voxels in a line to the nearest voxel of the other."""
    first, second = span.outlines
    steps = span.stack.steps
    here, there = (np.argwhere(one.mask) + one.box.start for one in span.outlines)
    forth, back = (
        KDTree(theirs * steps).query(ours * steps)[1]
        for ours, theirs in ((here + shift, there), (there, here + shift))
    )
    start, stop = np.concatenate([here, here[back]]), np.concatenate([there[forth], there])
    sdf = np.zeros((len(t), *box.shape), np.float32)
    for field, share in zip(sdf, t, strict=True):
        mask = np.zeros(box.shape, bool)
        mask[tuple((np.rint(start + share * (stop - start)).astype(int) - box.start).T)] = True
        field[:] = signed_distance(mask, steps)
    _soften(sdf, span, np.full(len(t), 0.7))  # closes the pinholes between voxels that spread out
    areas = first.area + t * (second.area - first.area)
    _resize(sdf, span, areas ** (2 / len(span.stack.plane)), 1.0)
    return sdf


def _alignment(first: Outline, second: Outline) -> tuple[np.ndarray, float]:
    """Return how far the object moves, and how far its boundary changes apart from that.

    The centres also move when a shape grows on one side, so they are followed only as far as that
    makes the outlines agree.
    """
    shift = second.centre - first.centre
    still, moving = (
        (first.misfit(second, move) + second.misfit(first, -move)) / 2
        for move in (0 * shift, shift)
    )
    return shift * (still**2 + 1e-9) / (still**2 + moving**2 + 2e-9), min(still, moving)


def _bulges(near: Side, far: Side) -> bool:
    """Tell the waist or belly of a round object from a prism, when both outlines are the same."""
    if not (near.outer and far.outer and near.outline):
        return False
    return (near.outer.size - near.outline.size) * (far.outer.size - near.outline.size) > 0


def _each(values: np.ndarray) -> np.ndarray:
    return values.astype(np.float32)[:, None, None, None]


def _soften(sdf: np.ndarray, span: Span, sigmas: np.ndarray) -> None:
    kernels.blur(sdf, sigmas[:, None] / span.stack.steps)


def _resize(sdf: np.ndarray, span: Span, sizes: np.ndarray, trust: float) -> None:
    """Raise or lower each slice's sdf towards the level at which it has the wanted size."""
    areas = np.maximum(sizes, 0) ** (len(span.stack.plane) / 2)
    beyond = 0.5 + np.minimum(np.sqrt(np.abs(sizes) / math.pi), 2 * span.outlines[0].radius)
    kernels.resize(sdf.reshape(len(sdf), -1), areas, beyond, trust)
