"""Fill the gaps of one plane from their rims, as a membrane or a thin plate would span them."""

from __future__ import annotations

import numpy as np

from tensorfill import motion
from tensorfill.compiled import Single, helper, loop, reads, writes
from tensorfill.motion.planes import enlarge, halved
from tensorfill.solvers.local.planes.stack import Proposals

LOOPS = (__name__, motion.spreading.__name__, motion.planes.__name__)


def softer(image: np.ndarray) -> Proposals:
    """Return fills of (channel, height, width) that follow the rim's noise ever less closely."""
    soft = motion.blurred(image)
    return {
        "soft plate": plate(soft, tension=0.02, iterations=30, tolerance=1e-2),
        "membrane": membrane(soft),
        "level": membrane(motion.blurred(motion.blurred(soft, 2), 4)),
    }


def where_measured(image: np.ndarray, fills: Proposals) -> Proposals:
    """Withdraw fills from the channels of which nothing is measured."""
    empty = np.isnan(image).all(axis=(1, 2))
    for fill in fills.values():
        fill[empty] = np.nan
    return fills


def membrane(image: np.ndarray, fade: float = 0.0) -> np.ndarray:
    """Fill harmonically. Each channel may have gaps of its own."""
    gaps = np.isnan(image)
    if (gaps == gaps[0]).all():
        return motion.spread(image, fade=fade)
    return np.concatenate([motion.spread(plane[None], fade=fade) for plane in image])


def joined(guess: np.ndarray, residual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Shift a guess so that it meets the measured pixels, from which it differs by `residual`.

    Also returns its squared misfit around the gaps, spread into them, in one channel.
    """
    rim = motion.blurred(residual)
    # Half of an even difference in brightness is forgiven, as the shift mends it.
    squares = np.square(residual - np.float32(0.5) * rim)
    if len(squares) > 1:
        counts = np.isfinite(squares).sum(axis=0, keepdims=True, dtype=np.float32)
        squares = np.nansum(squares, axis=0, keepdims=True) / np.where(counts, counts, np.nan)
    if np.isnan(squares).all():
        return guess, np.ones_like(squares)
    return guess + membrane(rim), motion.spread(motion.blurred(squares, 2))


def plate(image: np.ndarray, tension: float, iterations: int, tolerance: float) -> np.ndarray:
    """Minimise ``‖Δx‖² + tension ‖∇x‖²`` over the NaN pixels, at each scale from coarse to fine."""
    return np.stack([_plate(plane, tension, iterations, tolerance) for plane in image])


def _plate(plane: np.ndarray, tension: float, iterations: int, tolerance: float) -> np.ndarray:
    gaps = np.isnan(plane)
    if gaps.all() or not gaps.any():
        return np.nan_to_num(plane)
    coarse = halved(plane)
    wide = np.isnan(coarse)
    if min(plane.shape) > 8 and wide.any() and not wide.all():
        fill = np.empty((1, *plane.shape), np.float32)
        enlarge(_plate(coarse, 4 * tension, iterations, tolerance)[None], 2, 0, 0, 1.0, fill)
        np.copyto(fill[0], plane, where=~gaps)
    else:
        fill = motion.spread(plane[None])
    _bend(fill.reshape(-1), gaps, np.float32(tension), iterations, tolerance)
    return fill[0]


@helper
def _stencil(gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray, int, int]:
    """Number the gaps, then their rim, then the pixels beside that.

    Returns each one's flat index, the numbers of its four neighbours (its own at an edge), and how
    many are gaps, and gaps or rim.
    """
    height, width = gaps.shape
    own = np.flatnonzero(gaps)
    numbers, places = np.full(gaps.size, -1, np.int32), np.empty(gaps.size, np.int32)
    count = inner = len(own)
    for number in range(count):
        numbers[own[number]], places[number] = number, own[number]
    around, number = np.empty((min(5 * count, gaps.size), 4), np.uint32), 0
    while number < inner:
        row, column = divmod(places[number], width)
        for side, (dy, dx) in enumerate(((-1, 0), (1, 0), (0, -1), (0, 1))):
            at = min(max(row + dy, 0), height - 1) * width + min(max(column + dx, 0), width - 1)
            if numbers[at] < 0:
                numbers[at], places[count], count = count, at, count + 1
            around[number, side] = numbers[at]
        number += 1
        if number == len(own):
            inner = count
    return places[:count], around[:inner], len(own), inner


@helper
def _force(
    values: np.ndarray, around: np.ndarray, tension: Single, work: np.ndarray, out: np.ndarray
) -> None:
    """Write the energy's gradient at each gap."""
    four = np.float32(4)
    for i in range(len(around)):
        beside = values[around[i, 0]] + values[around[i, 1]]
        work[i] = four * values[i] - beside - values[around[i, 2]] - values[around[i, 3]]
    for i in range(len(out)):
        beside = work[around[i, 0]] + work[around[i, 1]] + work[around[i, 2]] + work[around[i, 3]]
        out[i] = (four + tension) * work[i] - beside


@helper
def _dot(left: np.ndarray, right: np.ndarray) -> Single:
    total = np.float32(0)
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@loop(writes(np.float32), reads(np.bool_, 2), np.float32, int, float, fastmath=True)
def _bend(
    plane: np.ndarray, gaps: np.ndarray, tension: Single, iterations: int, tolerance: float
) -> None:
    """Improve the gaps of a flattened plane by conjugate gradients."""
    places, around, count, inner = _stencil(gaps)
    values, direction = np.empty(len(places), np.float32), np.zeros(len(places), np.float32)
    for i in range(len(places)):
        values[i] = plane[places[i]]
    work, residual = np.empty(inner, np.float32), np.empty(count, np.float32)
    image = np.empty(count, np.float32)
    _force(values, around, tension, work, residual)
    first = energy = _dot(residual, residual)
    kept: Single = np.float32(0)
    for _ in range(iterations):
        for i in range(count):
            direction[i] = residual[i] + kept * direction[i]
        _force(direction, around, tension, work, image)
        curvature = _dot(image, direction)
        if not (energy > tolerance**2 * first and curvature > 0):
            break
        step = energy / curvature
        for i in range(count):
            values[i] -= step * direction[i]
            residual[i] -= step * image[i]
        previous, energy = energy, _dot(residual, residual)
        kept = energy / previous
    for i in range(count):
        plane[places[i]] = values[i]
