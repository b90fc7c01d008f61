"""Resample planes in which NaN marks what is not known: halve, enlarge, blur and warp them."""

from __future__ import annotations

import numpy as np

from tensorfill.compiled import Single, helper, loop, reads, writes

_SHARPNESS = np.float32(-0.6)  # of Keys's cubic: -0.5 is exact on parabolas, but blurs more
_ONE, _HALF = np.float32(1), np.float32(0.5)


def warp(
    image: np.ndarray, flow: np.ndarray, corner: tuple[int, int] = (0, 0), cubic: bool = True
) -> np.ndarray:
    """Read an image of (height, width) or (channel, height, width) where a flow points.

    The flow may cover just a box of the image, which begins at `corner`. The result is NaN where
    it points out of the image, or at pixels that are not known.
    """
    planes = image.reshape(-1, *image.shape[-2:])
    out = np.empty((len(planes), *flow.shape[1:]), np.float32)
    _warp(planes, flow, *corner, cubic, out)
    return out.reshape(*image.shape[:-2], *flow.shape[1:])


@helper
def linear_at(plane: np.ndarray, y: Single, x: Single) -> Single:
    """Interpolate between the four pixels around a point, if most of their weight is known."""
    height, width = plane.shape
    if not (-_HALF <= y <= height - _HALF and -_HALF <= x <= width - _HALF):
        return np.float32(np.nan)
    y, x = max(y, np.float32(0)), max(x, np.float32(0))
    top, left = np.uint64(y), np.uint64(x)
    down, right = y - np.float32(top), x - np.float32(left)
    bottom = np.uint64(min(np.int64(top) + 1, height - 1))
    beyond = np.uint64(min(np.int64(left) + 1, width - 1))
    a, b, c, d = plane[top, left], plane[top, beyond], plane[bottom, left], plane[bottom, beyond]
    upper, lower = a + right * (b - a), c + right * (d - c)
    value = upper + down * (lower - upper)
    if value == value:
        return value
    total = known = np.float32(0)
    up, back = _ONE - down, _ONE - right
    for corner, weight in ((a, up * back), (b, up * right), (c, down * back), (d, down * right)):
        if corner == corner:
            total, known = total + weight * corner, known + weight
    return total / known if known > np.float32(0.7) else np.float32(np.nan)


@helper
def _to_cubic_weights(rows: np.ndarray) -> None:
    """Turn the distances past a pixel, in the first of four rows, into Keys's four weights."""
    for column in range(rows.shape[1]):
        past = rows[0, column]
        rest = _ONE - past
        first, last = _SHARPNESS * past * rest * rest, _SHARPNESS * rest * past * past
        second = ((_SHARPNESS + np.float32(2)) * past - (_SHARPNESS + np.float32(3))) * past * past
        rows[0, column], rows[1, column] = first, second + _ONE
        rows[2, column], rows[3, column] = -first - second - last, last


@loop(reads(np.float32, 3), reads(np.float32, 3), int, int, bool, writes(np.float32, 3))
def _warp(
    planes: np.ndarray, flow: np.ndarray, top: int, left: int, cubic: bool, out: np.ndarray
) -> None:
    """A row's places and weights are found first, in loops that the compiler can vectorise."""
    channels, height, width = planes.shape
    length, reach = flow.shape[2], 1 if cubic else 0
    starts = np.empty(length, np.int64)  # of the pixels that are read, or -1 near the edge
    downs, rights = np.empty((4, length), np.float32), np.empty((4, length), np.float32)
    one, two, three, below = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(width)
    for row in range(flow.shape[1]):
        for column in range(length):
            y = np.float32(row + top) + flow[0, row, column]
            x = np.float32(column + left) + flow[1, row, column]
            inside = (
                (reach <= y) & (y < height - 1 - reach) & (reach <= x) & (x < width - 1 - reach)
            )
            above, before = np.int32(y if inside else _ONE), np.int32(x if inside else _ONE)
            starts[column] = (above - reach) * width + before - reach if inside else -1
            downs[0, column], rights[0, column] = y - np.float32(above), x - np.float32(before)
        if cubic:
            _to_cubic_weights(downs)
            _to_cubic_weights(rights)
        for channel in range(channels):
            flat, line = planes[channel].reshape(-1), out[channel, row]
            for column in range(length):
                at, value = np.uint64(starts[column]), np.float32(0)
                if starts[column] < 0:
                    value = np.float32(np.nan)
                elif cubic:
                    a, b = rights[0, column], rights[1, column]
                    c, d = rights[2, column], rights[3, column]
                    for step in range(4):
                        value += downs[step, column] * (
                            a * flat[at]
                            + b * flat[at + one]
                            + c * flat[at + two]
                            + d * flat[at + three]
                        )
                        at += below
                else:
                    a, b, c, d = flat[at], flat[at + one], flat[at + below], flat[at + below + one]
                    upper, lower = a + rights[0, column] * (b - a), c + rights[0, column] * (d - c)
                    value = upper + downs[0, column] * (lower - upper)
                line[column] = value
            for column in range(length):
                if line[column] != line[column]:
                    y = np.float32(row + top) + flow[0, row, column]
                    x = np.float32(column + left) + flow[1, row, column]
                    line[column] = linear_at(planes[channel], y, x)


def blurred(image: np.ndarray, step: int = 1) -> np.ndarray:
    """Blur by (1 4 6 4 1) / 16, with taps `step` apart. Steps of 1, 2, 4 in turn blur ever more.

    Only known pixels count, and they alone get a value.
    """
    planes = image.reshape(-1, *image.shape[-2:])
    out = np.empty_like(planes)
    _blur(planes, step, out)
    return out.reshape(image.shape)


@loop(reads(np.float32, 3), int, writes(np.float32, 3))
def _blur(planes: np.ndarray, step: int, out: np.ndarray) -> None:
    height, width = planes.shape[1:]
    taps, zero = np.array([1, 4, 6, 4, 1], np.float32), np.float32(0)
    sums, weights = np.zeros(width + 4 * step, np.float32), np.zeros(width + 4 * step, np.float32)
    total, known = np.empty(width, np.float32), np.empty(width, np.float32)
    inner_sums, inner_weights = sums[2 * step : -2 * step], weights[2 * step : -2 * step]
    for channel in range(len(planes)):
        for row in range(height):
            for column in range(width):
                inner_sums[column] = inner_weights[column] = total[column] = known[column] = zero
            for tap in range(5):
                if 0 <= row + (tap - 2) * step < height:
                    line, weight = planes[channel, row + (tap - 2) * step], taps[tap]
                    for column in range(width):
                        value = line[column]
                        inner_sums[column] += weight * value if value == value else zero
                        inner_weights[column] += weight if value == value else zero
            for tap in range(5):
                moved_sums, moved_weights = sums[tap * step :], weights[tap * step :]
                weight = taps[tap]
                for column in range(width):
                    total[column] += weight * moved_sums[column]
                    known[column] += weight * moved_weights[column]
            line, result = planes[channel, row], out[channel, row]
            for column in range(width):
                result[column] = total[column] / known[column] + zero * line[column]


def halved(plane: np.ndarray) -> np.ndarray:
    """Return a plane of half the size, by (1 3 3 1) / 8. It is known where most of that is."""
    out = np.empty(((len(plane) + 1) // 2, (plane.shape[1] + 1) // 2), np.float32)
    _halve(plane, out)
    return out


@loop(reads(np.float32, 2), writes(np.float32, 2))
def _halve(plane: np.ndarray, out: np.ndarray) -> None:
    height, width = plane.shape
    zero, three = np.float32(0), np.float32(3)
    sums, weights = np.empty(width + 3, np.float32), np.empty(width + 3, np.float32)
    inner_sums, inner_weights = sums[1:], weights[1:]
    for row in range(len(out)):
        sums[:], weights[:] = 0, 0
        for tap in range(4):
            line = plane[min(max(2 * row - 1 + tap, 0), height - 1)]
            weight = three if 0 < tap < 3 else _ONE
            for column in range(width):
                value = line[column]
                inner_sums[column] += weight * value if value == value else zero
                inner_weights[column] += weight if value == value else zero
        for part in (sums, weights):
            part[0], part[width + 1], part[width + 2] = part[1], part[width], part[width]
        for column in range(out.shape[1]):
            at = 2 * column
            total = sums[at] + three * (sums[at + 1] + sums[at + 2]) + sums[at + 3]
            known = weights[at] + three * (weights[at + 1] + weights[at + 2]) + weights[at + 3]
            out[row, column] = total / known if known >= 40 else np.nan


@helper
def enlarge_into(
    coarse: np.ndarray, factor: int, top: int, left: int, gain: float, out: np.ndarray
) -> None:
    """Interpolate linearly, into the box of the finer plane that begins at (top, left)."""
    height, width = coarse.shape
    columns, shares = np.empty(out.shape[1], np.uint64), np.empty(out.shape[1], np.float32)
    for column in range(out.shape[1]):
        x = min(max((column + left + 0.5) / factor - 0.5, 0.0), width - 1.0)
        columns[column], shares[column] = int(x), x - int(x)
    line, first = np.zeros(width + 1, np.float32), np.int64(columns[0])
    for row in range(len(out)):
        y = min(max((row + top + 0.5) / factor - 0.5, 0.0), height - 1.0)
        upper, lower = coarse[int(y)], coarse[min(int(y) + 1, height - 1)]
        down = np.float32(y - int(y))
        for column in range(first, min(np.int64(columns[-1]) + 2, width)):
            at = np.uint64(column)
            line[at] = np.float32(gain) * (upper[at] + down * (lower[at] - upper[at]))
        for column in range(out.shape[1]):
            at = columns[column]
            out[row, column] = line[at] + shares[column] * (line[at + np.uint64(1)] - line[at])


@loop(reads(np.float32, 3), int, int, int, float, writes(np.float32, 3))
def enlarge(
    coarse: np.ndarray, factor: int, top: int, left: int, gain: float, out: np.ndarray
) -> None:
    for channel in range(len(coarse)):
        enlarge_into(coarse[channel], factor, top, left, gain, out[channel])
