"""Compiled loops that condition a Gaussian on the observed entries of each patch.

With few entries missing, the precision matrix is factored over those; with few observed, the
covariance is. Either way the work is cubic in the smaller count. Matrices are padded with zeros
to a width that is a multiple of the lanes'.
"""

from __future__ import annotations

import numpy as np

from tensorfill.solvers.patches.lanes import WIDTH, kernel, load, multiply_add, splat, store

COVARIANCE, PRECISION, ROOT = range(3)  # a Gaussian's matrices; ROOTᵀ ROOT is the covariance
# Rows of the workspace.
_CENTRED, _FACTORS, _SCORES, _NOISE, _PRODUCT, _SHIFT, _VARIANCE, _DRAW = range(8)
WORK_ROWS = 8

MOSTLY_MISSING = 0.55  # beyond this share, the covariance is the cheaper to factor
_SMALLEST_PIVOT = 1e-6  # of its diagonal entry: what single precision resolves
_PRIOR_COUNT = 4.0  # a patch's own scale is shrunk towards 1 by this many imagined entries


@kernel
def _add_rows(
    target: np.ndarray,
    at: int,
    rows: np.ndarray,
    start: int,
    count: int,
    width: int,
    factors: np.ndarray,
    factors_at: int,
    scale: float,
) -> None:
    """``target[at:] = (target[at:] + Σ factors[j] rows[j]) * scale``, on flat arrays."""
    by, zero, column = splat(scale), splat(0.0), 0
    while column + 4 * WIDTH <= width:
        to = at + column
        a, b = load(target, to), load(target, to + WIDTH)
        c, d = load(target, to + 2 * WIDTH), load(target, to + 3 * WIDTH)
        for row in range(count):
            factor, source = splat(factors[np.uint64(factors_at + row)]), start + row * width + column
            a = multiply_add(factor, load(rows, source), a)
            b = multiply_add(factor, load(rows, source + WIDTH), b)
            c = multiply_add(factor, load(rows, source + 2 * WIDTH), c)
            d = multiply_add(factor, load(rows, source + 3 * WIDTH), d)
        store(target, to, multiply_add(a, by, zero))
        store(target, to + WIDTH, multiply_add(b, by, zero))
        store(target, to + 2 * WIDTH, multiply_add(c, by, zero))
        store(target, to + 3 * WIDTH, multiply_add(d, by, zero))
        column += 4 * WIDTH
    while column < width:
        a = load(target, at + column)
        for row in range(count):
            factor = splat(factors[np.uint64(factors_at + row)])
            a = multiply_add(factor, load(rows, start + row * width + column), a)
        store(target, at + column, multiply_add(a, by, zero))
        column += WIDTH


@kernel
def _sum_rows(rows: np.ndarray, count: int, width: int, work: np.ndarray) -> None:
    """Sum the factor's rows by the scores, by the noise and squared: mean, draw and variance."""
    stride = work.shape[1]
    for column in range(0, width, WIDTH):
        shift = draw = variance = splat(0.0)
        for row in range(count):
            entries = load(rows, row * width + column)
            shift = multiply_add(entries, splat(work[_SCORES, row]), shift)
            draw = multiply_add(entries, splat(work[_NOISE, row]), draw)
            variance = multiply_add(entries, entries, variance)
        store(work, _SHIFT * stride + column, shift)
        store(work, _DRAW * stride + column, draw)
        store(work, _VARIANCE * stride + column, variance)


@kernel
def _by_precision(
    precision: np.ndarray, gaps: np.ndarray, count: int, rows: np.ndarray, work: np.ndarray
) -> float:
    """Condition through ``Q_mm = LLᵀ``. Return the observed entries' Mahalanobis distance.

    Row j holds row j of L⁻¹ up to the diagonal, and of Lᵀ beyond it until that is used up.
    """
    width = (count + WIDTH - 1) // WIDTH * WIDTH
    distance = np.float32(0)
    for i in range(work.shape[1]):
        distance += work[_CENTRED, i] * work[_PRODUCT, i]
    for j in range(count):
        for column in range(0, width, WIDTH):
            store(rows, j * width + column, splat(0.0))
        for column in range(j + 1, count):
            rows[np.uint64(j * width + column)] = precision[gaps[j], gaps[np.uint64(column)]]
        rows[j * width + j] = 1
    flat = work.reshape(-1)
    for j in range(count):
        diagonal = pivot = precision[gaps[j], gaps[j]]
        score = -work[_PRODUCT, gaps[j]]
        for row in range(j):
            at = np.uint64(row * width + j)
            entry, rows[at] = rows[at], 0
            work[_FACTORS, row] = -entry
            pivot -= entry * entry
            score -= entry * work[_SCORES, row]
        scale = np.float32(1) / np.sqrt(max(pivot, diagonal * np.float32(_SMALLEST_PIVOT)))
        work[_SCORES, j] = score * scale
        distance -= work[_SCORES, j] ** 2
        _add_rows(rows, j * width, rows, 0, j, width, flat, _FACTORS * work.shape[1], scale)
    _sum_rows(rows, count, width, work)
    return distance


@kernel
def _by_covariance(
    covariance: np.ndarray, known: np.ndarray, count: int, rows: np.ndarray, work: np.ndarray
) -> float:
    """Condition on one observed entry after another. Return their Mahalanobis distance.

    The draw from the prior in the product row is conditioned alongside.
    """
    width, flat, distance = work.shape[1], work.reshape(-1), np.float32(0)
    for j in range(count):
        entry_at = np.int64(known[j])
        for column in range(0, width, WIDTH):
            store(rows, j * width + column, load(covariance, entry_at * width + column))
        diagonal = pivot = covariance[known[j], known[j]]
        score, noise = work[_CENTRED, known[j]], work[_PRODUCT, known[j]]
        for row in range(j):
            entry = rows[np.uint64(row * width + entry_at)]
            work[_FACTORS, row] = -entry
            pivot -= entry * entry
            score -= entry * work[_SCORES, row]
            noise -= entry * work[_NOISE, row]
        scale = np.float32(1) / np.sqrt(max(pivot, diagonal * np.float32(_SMALLEST_PIVOT)))
        work[_SCORES, j], work[_NOISE, j] = score * scale, noise * scale
        distance += work[_SCORES, j] ** 2
        _add_rows(rows, j * width, rows, 0, j, width, flat, _FACTORS * width, scale)
    _sum_rows(rows, count, width, work)
    return distance


@kernel
def condition(
    values: np.ndarray,
    missing: np.ndarray,
    corners: np.ndarray,
    offsets: np.ndarray,
    mean: np.ndarray,
    matrices: np.ndarray,
    noise: np.ndarray,
    patches: np.ndarray,
    scales: np.ndarray,
    variances: np.ndarray,
    indices: np.ndarray,
    rows: np.ndarray,
    work: np.ndarray,
) -> None:
    """Complete each patch under one Gaussian, taken about the patch's present mean.

    `patches` receives the conditional means, or draws if there is `noise`: standard normal
    numbers, a window of which is used for each patch. `scales` receives how much larger each
    patch's variance is than the Gaussian's, and `variances`, in the gaps, the scaled conditional
    variances. `indices`, `rows` and `work` are workspaces.
    """
    size, width = len(offsets), work.shape[1]
    gaps, known, flat, flat_matrices = indices[0], indices[1], work.reshape(-1), matrices.reshape(-1)
    covariance, precision, drawing = matrices[COVARIANCE], matrices[PRECISION], len(noise) > 0
    for patch in range(len(corners)):
        corner, count, level = corners[patch], 0, np.float32(0)
        for i in range(size):
            at = corner + offsets[i]
            patches[patch, i] = values[at]
            level += values[at]
            gaps[np.uint64(count)] = known[np.uint64(i - count)] = i
            count += missing[at]
        level /= np.float32(size)
        for i in range(size):
            work[_CENTRED, i] = patches[patch, i] - level - mean[i]
            work[_PRODUCT, i] = 0
        window = patch * size % (len(noise) - size) if drawing else 0
        sparse = count > MOSTLY_MISSING * size
        if sparse:
            if drawing:
                root_at = ROOT * size * width
                _add_rows(flat, _PRODUCT * width, flat_matrices, root_at, size, width, noise, window, np.float32(1))
            distance = _by_covariance(covariance, known, size - count, rows, work)
        else:
            start = PRECISION * size * width
            _add_rows(flat, _PRODUCT * width, flat_matrices, start, size, width, flat, _CENTRED * width, np.float32(1))
            for j in range(count if drawing else 0):
                work[_NOISE, j] = noise[window + j]
            distance = _by_precision(precision, gaps, count, rows, work)
        scale = np.float32((max(distance, 0) + _PRIOR_COUNT) / (size - count + _PRIOR_COUNT))
        scales[patch], spread = scale, np.sqrt(scale) if drawing else np.float32(0)
        for j in range(count):
            i = gaps[j]
            if sparse:
                shift = work[_SHIFT, i] - work[_CENTRED, i]
                draw = work[_PRODUCT, i] - work[_DRAW, i]
                prior = covariance[i, i]
                variance = max(prior - work[_VARIANCE, i], prior * np.float32(_SMALLEST_PIVOT))
            else:
                shift, draw, variance = work[_SHIFT, j], work[_DRAW, j], work[_VARIANCE, j]
            patches[patch, i] += shift + spread * draw
            variances[patch, i] = variance * scale


@kernel
def accumulate(
    corners: np.ndarray,
    offsets: np.ndarray,
    patches: np.ndarray,
    variances: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add the estimates, weighted by their precision, to each gap's (total, weight, count)."""
    for patch in range(len(corners)):
        for i in range(len(offsets)):
            if variances[patch, i] > 0:
                at, weight = corners[patch] + offsets[i], np.float32(1) / variances[patch, i]
                sums[at, 0] += weight * patches[patch, i]
                sums[at, 1] += weight
                sums[at, 2] += 1


@kernel
def resolve(sums: np.ndarray, wanted: np.ndarray, values: np.ndarray, variances: np.ndarray) -> float:
    """Turn `accumulate`'s sums into values and variances. Return the root mean square change."""
    change, count = 0.0, 0
    for at in range(len(values)):
        if wanted[at] and sums[at, 1] > 0:
            value = sums[at, 0] / sums[at, 1]
            change, count = change + (value - values[at]) ** 2, count + 1
            values[at], variances[at] = value, sums[at, 2] / sums[at, 1]
    return np.sqrt(change / max(count, 1))
