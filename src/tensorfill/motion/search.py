"""Match blocks of 8 x 8 pixels between two planes, and blend their motions into a flow.

This is dense inverse search (Kroeger, Timofte, Dai and Van Gool, ECCV 2016), in which unknown
pixels have no weight. Each block tries its neighbours' motions and standing still, and refines the
best by Newton steps.

A plane is *paired* for this: each pixel is stored beside the one four rows below, so that one
vector of 16 lanes holds two rows of a block.
"""

from __future__ import annotations

import numpy as np

from tensorfill.compiled import Single, helper, loop, reads, writes
from tensorfill.compiled.lanes import (
    inverse_root,
    lane_sum,
    load,
    multiply,
    multiply_add,
    multiply_subtract,
    splat,
    store,
)

SIDE = 8
_BORDER = 10  # of unknown pixels around the second plane, so that no block reads outside it
_FEWEST = 20  # known pairs of pixels that a match needs
_STEPS = 3  # Newton's, in each of the two passes
_RELUCTANCE = np.float32(0.4)  # how much better a distant match must be than the present one
_FLOOR = np.float32(1e-4)  # of a mean squared difference, in planes of deviation 1
_UNMATCHED = np.float32(1e30)


def match_blocks(
    first: np.ndarray, second: np.ndarray, flow: np.ndarray, stride: int
) -> np.ndarray:
    """Improve a flow in place. Return 1 where a block was matched, and 0 elsewhere."""
    own, others = np.zeros((4, len(first), 2 * first.shape[1]), np.float32), _padded(second)
    _pair_first(first, own)
    _pair_second(second, others)
    tops, lefts = [
        np.minimum(np.arange(0, n - SIDE + stride, stride), n - SIDE) for n in first.shape
    ]
    blocks = np.empty((len(tops), len(lefts), 3), np.float32)
    sums, matched = np.zeros_like(own[:3]), np.empty(first.shape, np.float32)
    _match(own, others, flow, tops, lefts, blocks, np.empty((8, 16), np.float32), sums)
    _unpair(sums, flow, matched)
    return matched


def _padded(plane: np.ndarray) -> np.ndarray:
    return np.zeros((2, len(plane) + 2 * _BORDER, 2 * (plane.shape[1] + 2 * _BORDER)), np.float32)


@helper
def _put(paired: np.ndarray, part: int, row: int, column: int, value: Single) -> None:
    paired[part, np.uint64(row), np.uint64(2 * column)] = value
    if row >= 4:
        paired[part, np.uint64(row - 4), np.uint64(2 * column + 1)] = value


@loop(reads(np.float32, 2), writes(np.float32, 3), allocates=False)
def _pair_first(plane: np.ndarray, out: np.ndarray) -> None:
    """Store each known pixel's value, a weight of 1, and its two slopes."""
    height, width = plane.shape
    for row in range(height):
        above, below = plane[max(row - 1, 0)], plane[min(row + 1, height - 1)]
        for column in range(width):
            if plane[row, column] == plane[row, column]:
                down = below[column] - above[column]
                right = plane[row, min(column + 1, width - 1)] - plane[row, max(column - 1, 0)]
                _put(out, 0, row, column, plane[row, column])
                _put(out, 1, row, column, 1.0)
                if down + right == down + right:
                    _put(out, 2, row, column, np.float32(0.5) * down)
                    _put(out, 3, row, column, np.float32(0.5) * right)


@loop(reads(np.float32, 2), writes(np.float32, 3), allocates=False)
def _pair_second(plane: np.ndarray, out: np.ndarray) -> None:
    """Store each known value, and a weight of 1 where the square right of and below it is known."""
    height, width = plane.shape
    for row in range(height):
        below = plane[min(row + 1, height - 1)]
        for column in range(width):
            value, beyond = plane[row, column], min(column + 1, width - 1)
            if value == value:
                _put(out, 0, row + _BORDER, column + _BORDER, value)
                square = plane[row, beyond] + below[column] + below[beyond]
                if square == square and row + 1 < height and column + 1 < width:
                    _put(out, 1, row + _BORDER, column + _BORDER, 1.0)


@helper
def _compare(
    own: np.ndarray,
    others: np.ndarray,
    top: int,
    left: int,
    dy: Single,
    dx: Single,
    work: np.ndarray,
) -> Single:
    """Return the variance of a block's differences from the place that it is moved to.

    The differences, less their mean and 0 where unknown, are left in the first half of `work`.
    """
    y, x = np.float32(top + _BORDER) + dy, np.float32(left + _BORDER) + dx
    pitch, own_pitch = others.shape[2], own.shape[2]
    if not (0 <= y < others.shape[1] - SIDE - 1 and 0 <= x < pitch // 2 - SIDE - 1):
        return _UNMATCHED
    down, right = y - np.float32(int(y)), x - np.float32(int(x))
    below, above = splat(down), splat(np.float32(1) - down)
    further, nearer = splat(right), splat(np.float32(1) - right)
    at, own_at = int(y) * pitch + 2 * int(x), top * own_pitch + 2 * left
    upper = multiply_add(further, load(others, at + 2), multiply(nearer, load(others, at)))
    counts = sums = squares = splat(0.0)
    for row in range(4):
        weight = load(others, at + others.shape[1] * pitch)
        weight = multiply(weight, load(own, own_at + own.shape[1] * own_pitch))
        at += pitch
        lower = multiply_add(further, load(others, at + 2), multiply(nearer, load(others, at)))
        value = multiply_add(below, lower, multiply(above, upper))
        difference = multiply(weight, multiply_subtract(splat(1.0), load(own, own_at), value))
        counts = multiply_add(weight, weight, counts)
        sums = multiply_add(difference, weight, sums)
        squares = multiply_add(difference, difference, squares)
        store(work, 16 * row, difference)
        store(work, 16 * (row + 4), weight)
        upper, own_at = lower, own_at + own_pitch
    count = lane_sum(counts)
    if count < _FEWEST:
        return _UNMATCHED
    mean = lane_sum(sums) / count
    for row in range(4):
        weight = load(work, 16 * (row + 4))
        store(work, 16 * row, multiply_subtract(splat(mean), weight, load(work, 16 * row)))
    # Few pixels agree by chance more easily, and a change of brightness is a little suspect.
    variance = lane_sum(squares) / count - np.float32(0.9) * mean * mean
    return (max(variance, np.float32(0)) + _FLOOR) * np.float32(SIDE * SIDE) / count


@helper
def _product(own: np.ndarray, first: int, second: int, top: int, left: int) -> Single:
    """Sum the product of two of the first plane's parts over a block."""
    pitch, total = own.shape[2], splat(0.0)
    for row in range(top, top + 4):
        one = load(own, (first * own.shape[1] + row) * pitch + 2 * left)
        total = multiply_add(
            one, load(own, (second * own.shape[1] + row) * pitch + 2 * left), total
        )
    return lane_sum(total)


@helper
def _pull(own: np.ndarray, slope: int, top: int, left: int, work: np.ndarray) -> Single:
    total = splat(0.0)
    for row in range(4):
        slopes = load(own, (slope * own.shape[1] + top + row) * own.shape[2] + 2 * left)
        total = multiply_add(slopes, load(work, 16 * row), total)
    return lane_sum(total)


@helper
def _handicap(dy: Single, dx: Single) -> Single:
    distance = dy * dy + dx * dx
    return np.float32(1) + _RELUCTANCE * distance / (distance + np.float32(2))


@helper
def _descend(
    own: np.ndarray,
    others: np.ndarray,
    top: int,
    left: int,
    start: tuple[Single, Single],
    block: np.ndarray,
    work: np.ndarray,
) -> None:
    """Take Gauss-Newton steps from a block's motion while they lower its cost."""
    count = _product(own, 1, 1, top, left)
    down, right = _product(own, 2, 1, top, left), _product(own, 3, 1, top, left)
    damping = np.float32(1e-3) + np.float32(0.5) * block[2]
    yy = _product(own, 2, 2, top, left) - np.float32(0.9) * down * down / count + damping
    xx = _product(own, 3, 3, top, left) - np.float32(0.9) * right * right / count + damping
    xy = _product(own, 2, 3, top, left) - np.float32(0.9) * down * right / count
    inverse = np.float32(1) / (yy * xx - xy * xy)
    _compare(own, others, top, left, block[0], block[1], work)
    for _ in range(_STEPS):
        down, right = _pull(own, 2, top, left, work), _pull(own, 3, top, left, work)
        step_y, step_x = inverse * (xx * down - xy * right), inverse * (yy * right - xy * down)
        dy, dx = block[0] - step_y, block[1] - step_x
        cost = _compare(own, others, top, left, dy, dx, work)
        cost *= _handicap(dy - start[0], dx - start[1])
        if not cost < block[2]:
            return
        block[0], block[1], block[2] = dy, dx, cost
        if step_y * step_y + step_x * step_x < np.float32(1e-3):
            return


@helper
def _vote(
    own: np.ndarray, top: int, left: int, block: np.ndarray, work: np.ndarray, sums: np.ndarray
) -> None:
    """Add a block's motion to its known pixels, weighted by how well each of them matches."""
    pitch, part = own.shape[2], own.shape[1] * own.shape[2]
    for row in range(4):
        at, difference = (top + row) * pitch + 2 * left, load(work, 16 * row)
        root = inverse_root(multiply_add(difference, difference, splat(block[2])), splat(_FLOOR))
        weight = multiply(multiply(root, root), load(own, at + part))
        store(sums, at, multiply_add(weight, splat(block[0]), load(sums, at)))
        store(sums, at + part, multiply_add(weight, splat(block[1]), load(sums, at + part)))
        store(sums, at + 2 * part, multiply_add(weight, splat(1.0), load(sums, at + 2 * part)))


@loop(
    *(reads(np.float32, 3),) * 3,
    *(reads(np.int64, 1),) * 2,
    writes(np.float32, 3),
    writes(np.float32, 2),
    writes(np.float32, 3),
    fastmath=True,
    allocates=False,
)
def _match(
    own: np.ndarray,
    others: np.ndarray,
    flow: np.ndarray,
    tops: np.ndarray,
    lefts: np.ndarray,
    blocks: np.ndarray,
    work: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Pass over the blocks forwards, then backwards. Each holds its motion and its cost."""
    rows, columns, still = len(tops), len(lefts), np.float32(0)
    for turn in range(2 * rows * columns):
        forwards = turn < rows * columns
        i, j = divmod(turn if forwards else 2 * rows * columns - 1 - turn, columns)
        top, left, block = tops[i], lefts[j], blocks[i, j]
        start = (
            flow[0, top + SIDE // 2, left + SIDE // 2],
            flow[1, top + SIDE // 2, left + SIDE // 2],
        )
        if forwards:
            block[0], block[1] = start
            block[2] = _compare(own, others, top, left, start[0], start[1], work)
        # Where the present motion cannot be checked, any other would win by default.
        if block[2] >= _UNMATCHED:
            continue
        back = -1 if forwards else 1
        above, beside = (
            blocks[min(max(i + back, 0), rows - 1), j],
            blocks[i, min(max(j + back, 0), columns - 1)],
        )
        for dy, dx in ((above[0], above[1]), (beside[0], beside[1]), (still, still)):
            if abs(dy - block[0]) + abs(dx - block[1]) > np.float32(0.1):
                cost = _compare(own, others, top, left, dy, dx, work)
                cost *= _handicap(dy - start[0], dx - start[1])
                if cost < block[2]:
                    block[0], block[1], block[2] = dy, dx, cost
        _descend(own, others, top, left, start, block, work)
        if not forwards:
            _compare(own, others, top, left, block[0], block[1], work)
            _vote(own, top, left, block, work, sums)


@loop(reads(np.float32, 3), writes(np.float32, 3), writes(np.float32, 2), allocates=False)
def _unpair(sums: np.ndarray, flow: np.ndarray, matched: np.ndarray) -> None:
    for row in range(len(matched)):
        for column in range(matched.shape[1]):
            at = np.uint64(2 * column)
            down, right, weight = sums[0, row, at], sums[1, row, at], sums[2, row, at]
            if row >= 4:
                above, at = np.uint64(row - 4), np.uint64(2 * column + 1)
                down, right = down + sums[0, above, at], right + sums[1, above, at]
                weight += sums[2, above, at]
            matched[row, column] = weight > 0
            if weight > 0:
                flow[0, row, column], flow[1, row, column] = down / weight, right / weight
