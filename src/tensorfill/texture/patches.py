"""Borrow detail from similar places, found by PatchMatch (Barnes et al. 2009).

Patches are compared on the plain fill and on the measured pixels around it. As a smooth fill is
most like a smooth place, they are also compared on the strength of their fine detail, which is
interpolated across the gap (Newson et al. 2014).
"""

from __future__ import annotations

import numpy as np

from tensorfill import regions
from tensorfill.aliases import Region
from tensorfill.compiled import helper, loop, reads, writes
from tensorfill.motion import blurred, spread
from tensorfill.regions import Index
from tensorfill.texture.bands import Donor, octaves, only, smoothed
from tensorfill.texture.grain import hashed
from tensorfill.texture.planes import Planes, grey

_STRIDE = 8  # between patches
_SIDE = 2 * _STRIDE
_RIM = 4  # pixels around a patch that are compared too
_PAD = _SIDE + _RIM
_REACH = 56  # pixels beyond a box in which patches are sought
_DRAWS, _STEPS, _SWEEPS = 300, 8, 3
_COHERENT = 0.8  # of its cost counts for a shift that a patch shares with a surer neighbour
_STEADY = 0.7  # and for the shift that it had in the plane before, against flicker
_NONE, _UNMATCHED = -(2**30), 1e30  # the shift and the cost of a patch that has found no place
_FILL, _STRENGTH = 0.8, 2.0  # the weights of the fill and of detail, beside a measured pixel's
_UNDERSTATED = 1.2  # times its power is the truth's: what best fits a smooth fill is too smooth
_OFFSET_FREE = 0.85  # of a difference in mean brightness is forgiven
_OWN_PLANE = 4  # times as much must another plane show, to lend in its place

Shifts = dict[tuple[int, int], tuple[int, int]]  # by a patch's corner in the plane


def similar(
    planes: Planes,
    index: Index,
    others: list[Index],
    box: Region,
    channels: np.ndarray,
    shifts: Shifts,
    wanted: np.ndarray,
) -> Donor:
    """Return detail for the wanted pixels of a box.

    It comes from the plane itself, or from one of the others if that shows far more. `shifts` holds
    what earlier planes chose, and is brought up to date.
    """
    window = regions.padded(box, _REACH, planes.plane)
    inner = regions.inside(box, window)
    shown = {n: planes.shown(n, window)[channels].all(axis=0) for n in (index, *others)}
    lender = max(shown, key=lambda n: shown[n].mean() * (_OWN_PLANE if n == index else 1))
    source = planes.lendable(lender, window)[channels]
    features = _features(grey(source))
    target, weights = _target(
        grey(planes.filled(index, box)[channels]),
        features[1:, inner[0], inner[1]] if lender == index else None,
        shown[index][inner],
    )
    # Patches lie on a grid of the whole plane, so that tiles and planes agree on them.
    start = np.add(planes.corner[-2:], regions.corner(box)) - _PAD
    first = -start % _STRIDE
    needed = _any_in_patch(np.pad(wanted, _PAD))[first[0] :: _STRIDE, first[1] :: _STRIDE]
    corners = np.ascontiguousarray(np.argwhere(needed) * _STRIDE + first, np.int64)
    names = [(y, x) for y, x in (corners + start).tolist()]
    chosen = np.array([shifts.get(name, (_NONE, _NONE)) for name in names], np.int64)
    usable = ~_any_in_patch(np.pad(~shown[lender], _PAD, constant_values=True))
    pads = [(0, 0), (_PAD, _PAD), (_PAD, _PAD)]
    top, left = regions.corner(inner)
    _match(
        np.pad(target, pads),
        np.pad(weights, pads),
        np.pad(np.nan_to_num(features), pads, mode="edge"),
        usable,
        np.ascontiguousarray(np.argwhere(usable[::4, ::4]) * 4, np.int64),
        corners,
        top,
        left,
        planes.seed % 2**62,
        chosen,
    )
    shifts.update(zip(names, map(tuple, chosen.tolist()), strict=True))
    bands = octaves(source)
    sums = np.zeros((2, *bands.shape[:2], *wanted.shape), np.float32)
    total = np.zeros(wanted.shape, np.float32)
    _paste(bands, corners - _PAD, chosen, top, left, sums, total)
    bands, squares = sums / (total * only(total > 0))
    return Donor(bands, _UNDERSTATED * squares)


def _any_in_patch(marks: np.ndarray) -> np.ndarray:
    """Tell for each pixel whether the patch that begins there holds a mark."""
    for step in 2 ** np.arange(_SIDE.bit_length() - 1):
        marks[:-step] |= marks[step:]
        marks[:, :-step] |= marks[:, step:]
    return marks


def _features(plane: np.ndarray) -> np.ndarray:
    """Return the brightness without its noise, and the strength of the fine detail."""
    smooth = blurred(plane)
    return np.stack([smooth, smoothed(np.abs(plane - blurred(smooth, 2)), 2)])


def _target(
    plane: np.ndarray, strength: np.ndarray | None, measured: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the features that patches should have, and how much each pixel of them counts."""
    features, weights = np.zeros((2, 2, *plane.shape), np.float32)
    features[0] = np.nan_to_num(blurred(plane))
    weights[0] = np.where(measured, 1, _FILL) * np.isfinite(plane)
    if strength is not None and measured.any():
        features[1:], weights[1] = spread(np.ascontiguousarray(strength)), _STRENGTH
    return features, weights


@helper
def _near(y: int, x: int, radius: int, bits: np.uint64) -> tuple[int, int]:
    """Pick a point within so many steps of another."""
    high, low = np.int64(bits >> np.uint64(33)), np.int64(bits & np.uint64(2**31 - 1))
    return int(y + high % (2 * radius + 1) - radius), int(x + low % (2 * radius + 1) - radius)


@helper
def _cost(
    target: np.ndarray, weights: np.ndarray, source: np.ndarray, y: int, x: int, dy: int, dx: int
) -> float:
    """Sum the squared differences, of which a constant one counts little: it is not borrowed."""
    squares = mean = count = np.float32(0)
    for row in range(y - _RIM, y + _SIDE + _RIM, 2):
        here, there = np.uint64(row), np.uint64(row + dy)  # Unsigned indices vectorise.
        for column in range(_SIDE + 2 * _RIM):
            own, other = np.uint64(x - _RIM + column), np.uint64(x + dx - _RIM + column)
            step = target[0, here, own] - source[0, there, other]
            detail = target[1, here, own] - source[1, there, other]
            weight = weights[0, here, own]
            squares += weight * step * step + weights[1, here, own] * detail * detail
            mean += weight * step
            count += weight
    return float(squares - _OFFSET_FREE * mean * mean / (count + 1e-9))


@loop(
    *[reads(np.float32, 3)] * 3,
    reads(np.bool_, 2),
    *[reads(np.int64, 2)] * 2,
    *[int] * 3,
    writes(np.int64, 2),
    fastmath=True,
)
def _match(
    target: np.ndarray,
    weights: np.ndarray,
    source: np.ndarray,
    usable: np.ndarray,
    places: np.ndarray,
    corners: np.ndarray,
    top: int,
    left: int,
    seed: int,
    shifts: np.ndarray,
) -> None:
    """Improve each patch's shift: by random draws, its neighbours' shifts, and small steps."""
    height, width = usable.shape
    numbers = np.full((height // _STRIDE + 2, width // _STRIDE + 2), -1)
    for patch in range(len(corners)):
        numbers[corners[patch, 0] // _STRIDE, corners[patch, 1] // _STRIDE] = patch
    costs = np.full(len(corners), _UNMATCHED)
    support = np.array([weights[0, y : y + _SIDE, x : x + _SIDE].sum() for y, x in corners])
    for sweep in range(_SWEEPS):
        for turn in range(len(corners)):
            patch = len(corners) - 1 - turn if sweep % 2 else turn
            y, x = corners[patch]
            draws = 0 if sweep else _DRAWS
            for trial in range(-5, draws + 3 * _STEPS):
                dy, dx = shifts[patch]
                factor, bits = 1.0, hashed(hashed(np.uint64(seed + sweep)) + np.uint64(trial + 5))
                if trial == -5:
                    factor = 1.0 if sweep else _STEADY
                elif trial < 0:
                    down, right = ((-1, 0), (0, -1), (1, 0), (0, 1))[trial + 4]
                    other = numbers[y // _STRIDE + down, x // _STRIDE + right]
                    if other < 0:
                        continue
                    dy, dx = shifts[other]
                    factor = _COHERENT if support[other] >= support[patch] else 1.0
                elif trial >= draws:
                    dy, dx = _near(dy, dx, 4 >> (trial - draws) // _STEPS, bits)
                elif trial < draws - _STEPS or costs[patch] < _UNMATCHED or not len(places):
                    dy, dx = _near(0, 0, _REACH, bits)
                else:  # Deep in a wide gap, nothing is within reach.
                    place = places[bits % np.uint64(len(places))]
                    dy, dx = place[0] - y - top, place[1] - x - left
                row, column = y + top + dy, x + left + dx
                if 0 <= row < height and 0 <= column < width and usable[row, column]:
                    cost = factor * _cost(target, weights, source, y, x, row - y, column - x)
                    if cost < costs[patch]:
                        costs[patch], shifts[patch, 0], shifts[patch, 1] = cost, dy, dx
    shifts[costs >= _UNMATCHED] = _NONE


@loop(
    reads(np.float32, 4),
    reads(np.int64, 2),
    reads(np.int64, 2),
    int,
    int,
    writes(np.float32, 5),
    writes(np.float32, 2),
)
def _paste(
    bands: np.ndarray,
    corners: np.ndarray,
    shifts: np.ndarray,
    top: int,
    left: int,
    sums: np.ndarray,
    total: np.ndarray,
) -> None:
    """Add up the patches, and their squares, under windows that sum to 1."""
    fade = np.empty(_SIDE, np.float32)
    for step in range(_SIDE):
        fade[step] = np.sin((step + 0.5) * np.pi / _SIDE) ** 2
    for patch in range(len(corners)):
        (y, x), (dy, dx) = corners[patch], shifts[patch]
        if dy == _NONE:
            continue
        first, last = max(x, 0), min(x + _SIDE, total.shape[1])
        for row in range(max(y, 0), min(y + _SIDE, total.shape[0])):
            for column in range(first, last):
                total[row, column] += fade[row - y] * fade[column - x]
            for band in range(bands.shape[0]):
                for channel in range(bands.shape[1]):
                    for column in range(first, last):
                        value = bands[band, channel, row + top + dy, column + left + dx]
                        weighted = fade[row - y] * fade[column - x] * value
                        sums[0, band, channel, row, column] += weighted
                        sums[1, band, channel, row, column] += weighted * value
