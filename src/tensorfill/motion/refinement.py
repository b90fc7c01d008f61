"""Refine a flow pixel by pixel: trade its fit against its total variation.

The fit asks that brightness and its two slopes are kept along the flow, each relative to the local
contrast and with a robust penalty (Brox, Bruhn, Papenberg and Weickert, ECCV 2004). Where a pixel
is unknown only smoothness counts.
"""

from __future__ import annotations

import numpy as np

from tensorfill.compiled import Single, helper, loop, reads, writes

_BRIGHTNESS, _SLOPES = np.float32(0.25), np.float32(0.6)  # beside a smoothness of 1
_FAINT = np.float32(4e-4)  # a squared slope, in planes of deviation 1, that tells little
_QUADRATIC = np.float32(2e-3)  # below this square, in pixels, the penalties stop being linear
_SWEEPS = 6
_ZERO, _HALF, _ONE = np.float32(0), np.float32(0.5), np.float32(1)


def refine(first: np.ndarray, second: np.ndarray, flow: np.ndarray) -> None:
    """Improve a flow in place, given the two planes as it has aligned them."""
    terms = np.zeros((5, *first.shape), np.float32)
    _linearise(first, second, flow, terms)
    _solve(terms, flow)


@helper
def _slopes(plane: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    height, width = plane.shape
    down, right = np.empty_like(plane), np.empty_like(plane)
    for row in range(height):
        above, below, own = plane[max(row - 1, 0)], plane[min(row + 1, height - 1)], plane[row]
        ahead, across = own[2:], right[row, 1:]
        for column in range(width):
            down[row, column] = _HALF * (below[column] - above[column])
        for column in range(width - 2):
            across[column] = _HALF * (ahead[column] - own[column])
        right[row, 0], right[row, width - 1] = own[1] - own[0], own[width - 1] - own[width - 2]
    return down, right


@helper
def _add_constraint(
    down: np.ndarray,
    right: np.ndarray,
    change: np.ndarray,
    weight: Single,
    flow: np.ndarray,
    terms: np.ndarray,
) -> None:
    """Add ``down·dy + right·dx + change = 0`` to each pixel's normal equations for its flow."""
    for row in range(len(down)):
        for column in range(down.shape[1]):
            y, x, t = down[row, column], right[row, column], change[row, column]
            known = y + x + t == y + x + t
            y, x, t = (y if known else _ZERO), (x if known else _ZERO), (t if known else _ZERO)
            contrast = y * y + x * x + _FAINT
            say = weight / np.sqrt(contrast * (t * t + _QUADRATIC * contrast))
            target = y * flow[0, row, column] + x * flow[1, row, column] - t
            terms[0, row, column] += say * y * y
            terms[1, row, column] += say * y * x
            terms[2, row, column] += say * x * x
            terms[3, row, column] += say * y * target
            terms[4, row, column] += say * x * target


@loop(*(reads(np.float32, 2),) * 2, reads(np.float32, 3), writes(np.float32, 3))
def _linearise(first: np.ndarray, second: np.ndarray, flow: np.ndarray, terms: np.ndarray) -> None:
    change = second - first
    down, right = _slopes(_HALF * (first + second))
    _add_constraint(down, right, change, _BRIGHTNESS, flow, terms)
    change_down, change_right = _slopes(change)
    for slope, slope_change in ((down, change_down), (right, change_right)):
        curve_down, curve_right = _slopes(slope)
        _add_constraint(curve_down, curve_right, slope_change, _SLOPES, flow, terms)


@helper
def _links(flow: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return how firmly each pixel is tied to the one above it, and to the one on its left."""
    height, width = flow.shape[1:]
    ups, lefts = (
        np.zeros((height + 1, width), np.float32),
        np.zeros((height, width + 1), np.float32),
    )
    for row in range(height):
        below = min(row + 1, height - 1)
        y, x, y_next, x_next = flow[0, row], flow[1, row], flow[0, row, 1:], flow[1, row, 1:]
        y_below, x_below, up, left = flow[0, below], flow[1, below], ups[row + 1], lefts[row, 1:]
        for column in range(width - 1):
            a, b = y_next[column] - y[column], x_next[column] - x[column]
            c, d = y_below[column] - y[column], x_below[column] - x[column]
            up[column] = left[column] = _ONE / np.sqrt(a * a + b * b + c * c + d * d + _QUADRATIC)
        up[width - 1] = up[width - 2]
    ups[height] = 0
    return ups, lefts


@loop(reads(np.float32, 3), writes(np.float32, 3), fastmath=True)
def _solve(terms: np.ndarray, flow: np.ndarray) -> None:
    """Relax row after row, down and up in turn. Within a row all pixels move at once."""
    height, width = flow.shape[1:]
    ups, lefts = _links(flow)
    around = np.empty((2, width), np.float32)
    line = np.zeros(width + 2, np.float32)
    middle, ahead = line[1:], line[2:]
    for turn in range(_SWEEPS * height):
        row = height - 1 - turn % height if turn // height % 2 else turn % height
        up, down, left, right = ups[row], ups[row + 1], lefts[row], lefts[row, 1:]
        for part in range(2):
            above, below = flow[part, max(row - 1, 0)], flow[part, min(row + 1, height - 1)]
            for column in range(width):
                middle[column] = flow[part, row, column]
            for column in range(width):
                total = terms[3 + part, row, column] + up[column] * above[column]
                total += down[column] * below[column] + left[column] * line[column]
                around[part, column] = total + right[column] * ahead[column]
        for column in range(width):
            tied = up[column] + down[column] + left[column] + right[column]
            yy, xx = terms[0, row, column] + tied, terms[2, row, column] + tied
            xy = terms[1, row, column]
            inverse = _ONE / (yy * xx - xy * xy)
            flow[0, row, column] = inverse * (xx * around[0, column] - xy * around[1, column])
            flow[1, row, column] = inverse * (yy * around[1, column] - xy * around[0, column])
