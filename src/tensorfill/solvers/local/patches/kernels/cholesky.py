"""Compiled Cholesky factors of sixteen small matrices at once, one to a lane.

A factor is stored flat, in panels of four rows: (panel, column, row, lane), each panel as long as
its last row. Matrices smaller than the largest are padded with the identity. One more panel, the
`side`, holds four right-hand sides.
"""

from __future__ import annotations

import numpy as np

from tensorfill.compiled import helper
from tensorfill.compiled.lanes import (
    inverse_root,
    load,
    multiply,
    multiply_add,
    multiply_subtract,
    splat,
    store,
)
from tensorfill.solvers.local.patches.kernels.layout import (
    ROWS,
    WIDTH,
)

STEP = ROWS * WIDTH  # from one column of a panel to the next
SMALLEST_PIVOT = 1e-6  # of its diagonal entry: what single precision resolves


@helper
def row_start(row: int) -> int:
    """Return where a row begins. The side begins where the row after the last panel would."""
    panel = row // ROWS
    return ROWS * panel * (panel + 1) // 2 * STEP + row % ROWS * WIDTH


@helper
def _eliminate(
    factor: np.ndarray, scales: np.ndarray, first_row: int, start: int, stop: int
) -> None:
    """Substitute forwards through one panel, and note the pivots that lie within it."""
    at = row_start(first_row)
    for column in range(start, stop):
        row, to = row_start(column), at + column * STEP
        a, b = load(factor, to), load(factor, to + WIDTH)
        c, d = load(factor, to + 2 * WIDTH), load(factor, to + 3 * WIDTH)
        for earlier in range(start * STEP, column * STEP, STEP):
            entry = load(factor, row + earlier)
            a = multiply_subtract(entry, load(factor, at + earlier), a)
            b = multiply_subtract(entry, load(factor, at + earlier + WIDTH), b)
            c = multiply_subtract(entry, load(factor, at + earlier + 2 * WIDTH), c)
            d = multiply_subtract(entry, load(factor, at + earlier + 3 * WIDTH), d)
        if column >= first_row:
            own = column - first_row
            pivot = a if own == 0 else b if own == 1 else c if own == 2 else d
            least = multiply(load(factor, row + column * STEP), splat(SMALLEST_PIVOT))
            store(scales, column * WIDTH, inverse_root(pivot, least))
        scale = load(scales, column * WIDTH)
        store(factor, to, multiply(a, scale))
        store(factor, to + WIDTH, multiply(b, scale))
        store(factor, to + 2 * WIDTH, multiply(c, scale))
        store(factor, to + 3 * WIDTH, multiply(d, scale))


@helper
def _clear(factor: np.ndarray, at: int, columns: int) -> None:
    for to in range(at, at + columns * STEP, WIDTH):
        store(factor, to, splat(0.0))


@helper
def factorise(
    matrix: np.ndarray,
    picks: np.ndarray,
    counts: np.ndarray,
    factor: np.ndarray,
    scales: np.ndarray,
) -> int:
    """Factor each lane's ``matrix[p][:, p]``, with ``p = picks[lane, :counts[lane]]``.

    The matrix ends in a row of zeros. `scales` receives 1 / each factor's diagonal. Returns the
    padded size, and leaves the side empty.
    """
    size, blank = 0, len(matrix) - 1
    for lane in range(WIDTH):
        size = max(size, (counts[lane] + ROWS - 1) // ROWS * ROWS)
    for first in range(0, size, ROWS):
        at = row_start(first)
        _clear(factor, at, first + ROWS)
        for lane in range(WIDTH):
            count = counts[lane]
            for row in range(max(first, count), first + ROWS):
                factor[row_start(row) + row * STEP + lane] = 1
            if first < count:
                a = np.uint64(picks[lane, first])
                b = np.uint64(picks[lane, first + 1] if first + 1 < count else blank)
                c = np.uint64(picks[lane, first + 2] if first + 2 < count else blank)
                d = np.uint64(picks[lane, first + 3] if first + 3 < count else blank)
                for column in range(min(first + ROWS, count)):
                    to, pick = at + column * STEP + lane, picks[lane, column]
                    factor[np.uint64(to)] = matrix[a, pick]
                    factor[np.uint64(to + WIDTH)] = matrix[b, pick]
                    factor[np.uint64(to + 2 * WIDTH)] = matrix[c, pick]
                    factor[np.uint64(to + 3 * WIDTH)] = matrix[d, pick]
        _eliminate(factor, scales, first, 0, first + ROWS)
    _clear(factor, row_start(size), size)
    return size


@helper
def forward(factor: np.ndarray, scales: np.ndarray, size: int) -> None:
    """Multiply the side's rows by L⁻¹."""
    _eliminate(factor, scales, size, 0, size)


@helper
def backward(factor: np.ndarray, scales: np.ndarray, size: int) -> None:
    """Multiply the side's first two rows by L⁻ᵀ."""
    side = row_start(size)
    for column in range(size - 1, -1, -1):
        to, scale = side + column * STEP, load(scales, column * WIDTH)
        a, b = multiply(load(factor, to), scale), multiply(load(factor, to + WIDTH), scale)
        store(factor, to, a)
        store(factor, to + WIDTH, b)
        row = row_start(column)
        for earlier in range(0, column * STEP, STEP):
            entry, to = load(factor, row + earlier), side + earlier
            store(factor, to, multiply_subtract(entry, a, load(factor, to)))
            store(factor, to + WIDTH, multiply_subtract(entry, b, load(factor, to + WIDTH)))


@helper
def inverse_diagonal(factor: np.ndarray, scales: np.ndarray, size: int, out: np.ndarray) -> None:
    """Store the diagonal of (LLᵀ)⁻¹ as (row, lane). Overwrites the side."""
    side = row_start(size)
    for first in range(0, size, ROWS):
        _clear(factor, side + first * STEP, size - first)
        for row in range(ROWS):
            store(factor, side + (first + row) * STEP + row * WIDTH, splat(1.0))
        _eliminate(factor, scales, size, first, size)
        for row in range(ROWS):
            total = splat(0.0)
            for column in range(first, size):
                entry = load(factor, side + column * STEP + row * WIDTH)
                total = multiply_add(entry, entry, total)
            store(out, (first + row) * WIDTH, total)
