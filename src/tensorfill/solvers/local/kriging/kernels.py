"""The loops that gather neighbourhoods, and condition a Gaussian on their measured voxels.

Arrays are flat. A stencil is (point, axis) offsets, of which the first is the voxel itself.
"""

from __future__ import annotations

import numpy as np

from tensorfill.compiled import helper, loop, reads, writes

MOST_POINTS = 124  # a pattern is two words of 62 bits
_WORD = 62
_RESIDUALS = 8  # measured neighbours, whose own misfit tells how hard the place is
_SINGULAR = 1e-9

_INDICES, _TABLE, _OUT = reads(np.int64), reads(np.int64, 2), writes(np.float64, 2)
# The arguments after the data, which come in either precision.
_GATHERING = _INDICES, _INDICES, _TABLE, _OUT
_PREDICTING = float, _INDICES, _INDICES, _INDICES, _TABLE, reads(np.float64, 3), _OUT


@loop(reads(np.bool_), _INDICES, _INDICES, _TABLE, _INDICES, writes(np.int64, 2))
def find_patterns(
    missing: np.ndarray,
    shape: np.ndarray,
    places: np.ndarray,
    offsets: np.ndarray,
    steps: np.ndarray,
    patterns: np.ndarray,
) -> None:
    """Set a bit of (word, place) for each neighbour that is missing, or beyond the array."""
    axes = len(shape)
    at, reach = np.empty(axes, np.int64), np.zeros(axes, np.int64)
    for point in range(len(offsets)):
        for axis in range(axes):
            reach[axis] = max(reach[axis], abs(offsets[point, axis]))
    for number in range(len(places)):
        rest, inner = places[number], True
        for axis in range(axes - 1, -1, -1):
            rest, at[axis] = divmod(rest, shape[axis])
            inner &= reach[axis] <= at[axis] < shape[axis] - reach[axis]
        patterns[0, number] = patterns[1, number] = 0
        for point in range(len(offsets)):
            absent = False
            if not inner:
                for axis in range(axes):
                    absent |= not 0 <= at[axis] + offsets[point, axis] < shape[axis]
            if absent or missing[places[number] + steps[point]]:
                patterns[point // _WORD, number] |= 1 << (point % _WORD)


@helper
def _is_set(patterns: np.ndarray, number: int, point: int) -> bool:
    return patterns[point // _WORD, number] >> (point % _WORD) & 1 == 1


@loop(reads(np.float32), *_GATHERING, also=[(reads(np.float64), *_GATHERING)], allocates=False)
def gather(
    data: np.ndarray, places: np.ndarray, steps: np.ndarray, patterns: np.ndarray, out: np.ndarray
) -> None:
    """Fill (place, neighbour) with each neighbour less the voxel itself. NaN if one is absent."""
    for number in range(len(places)):
        own = np.nan if _is_set(patterns, number, 0) else np.float64(data[places[number]])
        for point in range(1, len(steps)):
            absent = _is_set(patterns, number, point)
            out[number, point - 1] = np.nan if absent else data[places[number] + steps[point]] - own


@helper
def _arrange(patterns: np.ndarray, number: int, order: np.ndarray) -> int:
    """List the absent points, the voxel itself, and the measured. Count the first two together."""
    unknown = 0
    for point in range(len(order) - 1, -1, -1):
        if point == 0 or _is_set(patterns, number, point):
            order[unknown], unknown = point, unknown + 1
    listed = unknown
    for point in range(1, len(order)):
        if not _is_set(patterns, number, point):
            order[listed], listed = point, listed + 1
    return unknown


@helper
def _condition(
    precision: np.ndarray, order: np.ndarray, unknown: int, rows: int, work: np.ndarray
) -> float:
    """Eliminate the first `unknown` points of `order`, of which the voxel itself is the last.

    That leaves in its row of `work` the weights of the measured points, and in the next rows the
    filters that give a measured point's standardised residual. Returns the voxel's variance.
    """
    size, variance = len(order), np.nan
    for row in range(rows):
        for column in range(size):
            work[row, column] = precision[order[row], order[column]]
    for pivot in range(unknown):
        line = work[pivot]
        variance = 1 / line[pivot]
        for row in range(pivot + 1, rows):
            share, other = work[row, pivot] * variance, work[row]
            for column in range(np.uint64(pivot + 1), np.uint64(size)):  # Unsigned ones vectorise.
                other[column] -= share * line[column]
    for row in range(unknown - 1, rows):
        factor = -variance
        if row >= unknown:
            sound = work[row, row] > _SINGULAR * precision[order[row], order[row]]
            factor = 1 / np.sqrt(work[row, row]) if sound else 0.0
        for column in range(unknown, size):
            work[row, column] *= factor
    return variance


@loop(
    reads(np.float32), *_PREDICTING, also=[(reads(np.float64), *_PREDICTING)], fastmath="keep_nan"
)
def predict(
    data: np.ndarray,
    scale: float,
    places: np.ndarray,
    steps: np.ndarray,
    turns: np.ndarray,
    patterns: np.ndarray,
    precisions: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill (3, place) with the estimate, its variance, and the mean squared residual nearby.

    The third row of `patterns` picks each place's precision matrix. The places are taken in the
    order of `turns`, and a run of one pattern shares one solve.
    """
    size = len(steps)
    order, around = np.empty(size, np.int64), np.empty(size, np.int64)
    work, values = np.empty((size, size)), np.empty(size)
    last, unknown, rows, variance = -1, 0, 0, 0.0
    for number in turns:
        same = last >= 0
        for word in range(3):
            same = same and patterns[word, number] == patterns[word, last]
        if not same:
            unknown = _arrange(patterns, number, order)
            for column in range(size):
                around[column] = steps[order[column]]
            rows = min(unknown + _RESIDUALS, size)
            if unknown < size:
                variance = _condition(precisions[patterns[2, number]], order, unknown, rows, work)
        last = number
        if unknown == size:
            out[0, number] = out[1, number] = out[2, number] = np.nan
            continue
        level = np.float64(data[places[number] + around[unknown]])
        for column in range(unknown, size):
            values[column] = (data[places[number] + around[column]] - level) / scale
        squares = 0.0
        for row in range(unknown - 1, rows):
            total, line = 0.0, work[row]
            for column in range(np.uint64(unknown), np.uint64(size)):
                total += line[column] * values[column]
            if row < unknown:
                out[0, number] = level + scale * total
            else:
                squares += total * total
        out[1, number], out[2, number] = variance, squares / (rows - unknown)
