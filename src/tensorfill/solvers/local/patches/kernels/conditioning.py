"""Compiled loops that condition a Gaussian on the observed entries of each patch.

With few entries missing, the precision matrix is factored over those; with few observed, the
covariance is. Either way the work is cubic in the smaller count. Rows are padded with zeros to a
width that is a multiple of the lanes'.
"""

from __future__ import annotations

import numpy as np

from tensorfill.compiled import helper, loop, reads, writes
from tensorfill.compiled.lanes import (
    lane_sum,
    load,
    multiply,
    multiply_add,
    splat,
    store,
)
from tensorfill.solvers.local.patches.kernels import cholesky
from tensorfill.solvers.local.patches.kernels.assignment import form_of
from tensorfill.solvers.local.patches.kernels.cholesky import SMALLEST_PIVOT, STEP, row_start
from tensorfill.solvers.local.patches.kernels.layout import (
    CORNERS,
    FAST,
    FLOATS,
    MARKS,
    MATRIX,
    OFFSETS,
    OUT_MATRIX,
    PATCHES,
    PROBES,
    WIDTH,
    WORKSPACE,
    Patches,
    Workspace,
)

_PRIOR_COUNT = 4.0  # a patch's own scale is shrunk towards 1 by this many imagined entries


@helper
def _add_rows(
    target: np.ndarray,
    at: int,
    rows: np.ndarray,
    picks: np.ndarray,
    factors: np.ndarray,
    count: int,
) -> None:
    """``target.flat[at:] += Σ factors[j] rows[picks[j]]``, over the first `count` of them."""
    width, column = rows.shape[1], 0
    while column + 4 * WIDTH <= width:
        to = at + column
        a, b = load(target, to), load(target, to + WIDTH)
        c, d = load(target, to + 2 * WIDTH), load(target, to + 3 * WIDTH)
        for j in range(count):
            factor, source = splat(factors[j]), picks[j] * width + column
            a = multiply_add(factor, load(rows, source), a)
            b = multiply_add(factor, load(rows, source + WIDTH), b)
            c = multiply_add(factor, load(rows, source + 2 * WIDTH), c)
            d = multiply_add(factor, load(rows, source + 3 * WIDTH), d)
        store(target, to, a)
        store(target, to + WIDTH, b)
        store(target, to + 2 * WIDTH, c)
        store(target, to + 3 * WIDTH, d)
        column += 4 * WIDTH
    while column < width:
        a = load(target, at + column)
        for j in range(count):
            a = multiply_add(splat(factors[j]), load(rows, picks[j] * width + column), a)
        store(target, at + column, a)
        column += WIDTH


@helper
def _dot(left: np.ndarray, left_at: int, right: np.ndarray, right_at: int, width: int) -> float:
    total = splat(0.0)
    for column in range(0, width, WIDTH):
        total = multiply_add(load(left, left_at + column), load(right, right_at + column), total)
    return lane_sum(total)


@helper
def _distance(residuals: np.ndarray, patch: int, whitening: np.ndarray) -> float:
    """Estimate a patch's Mahalanobis distance from its `PROBES` whitened components."""
    a = b = c = d = splat(0.0)
    for i in range(len(whitening)):
        entry, at = splat(residuals[patch, i]), i * PROBES
        a = multiply_add(entry, load(whitening, at), a)
        b = multiply_add(entry, load(whitening, at + WIDTH), b)
        c = multiply_add(entry, load(whitening, at + 2 * WIDTH), c)
        d = multiply_add(entry, load(whitening, at + 3 * WIDTH), d)
    return lane_sum(multiply_add(a, a, multiply_add(b, b, multiply_add(c, c, multiply(d, d)))))


@loop(FLOATS, MARKS, CORNERS, OFFSETS, FLOATS, PATCHES, **FAST)
def gather(
    values: np.ndarray,
    missing: np.ndarray,
    corners: np.ndarray,
    offsets: np.ndarray,
    mean: np.ndarray,
    patches: Patches,
) -> None:
    """Read the patches at these corners."""
    size, residuals, places = offsets.shape[1], patches.residuals, patches.places
    for patch in range(len(corners)):
        corner, count, level = corners[patch], 0, np.float32(0)
        form = form_of(corner)
        for first in range(0, size, 64):
            # Read 64 entries, noting their gaps as bits, before sorting them into `places`. Mixed
            # together, the processor would stall each read until it knew where the writes went.
            last, marks = min(first + 64, size), 0
            for i in range(first, last):
                at = corner + offsets[form, np.uint64(i)]
                residuals[patch, np.uint64(i)] = values[at]
                marks = marks << 1 | missing[at]
            for i in range(first, last):
                # Gaps fill `places` from the front and observed entries from the back. Writing to
                # both saves a branch: the slot that was wrong is overwritten by a later entry.
                places[patch, np.uint64(count)] = places[patch, np.uint64(size - 1 - i + count)] = i
                count += marks >> (last - 1 - i) & 1
        for i in range(size):
            level += residuals[patch, i]
        level /= np.float32(size)
        for i in range(size):
            residuals[patch, i] -= level + mean[i]
        patches.levels[patch], patches.counts[patch] = level, count


@helper
def _factorise(
    matrix: np.ndarray, patches: Patches, block: np.ndarray, observed: bool, work: Workspace
) -> int:
    """Factor the matrix over each patch's gaps, or over its observed entries."""
    places, picks = patches.places, work.picks
    for lane in range(WIDTH):
        work.counts[lane] = 0
    for lane in range(len(block)):
        patch = block[lane]
        gaps = patches.counts[patch]
        start, count = (gaps, places.shape[1] - gaps) if observed else (0, gaps)
        for j in range(count):
            picks[lane, j] = places[patch, np.uint64(start + j)]
        work.counts[lane] = count
    return cholesky.factorise(matrix, picks, work.counts, work.factor, work.scales)


@loop(PATCHES, reads(np.int64), MATRIX, MATRIX, FLOATS, WORKSPACE, **FAST)
def by_precision(
    patches: Patches,
    order: np.ndarray,
    precision: np.ndarray,
    whitening: np.ndarray,
    noise: np.ndarray,
    work: Workspace,
) -> None:
    """Complete these patches: by their conditional means and variances, or draws if given `noise`.

    `noise` holds standard normal numbers, a window of which is used for each patch.
    """
    residuals, factor, picks = patches.residuals, work.factor, work.picks
    size, width, drawing = patches.places.shape[1], residuals.shape[1], len(noise) > 0
    for first in range(0, len(order), WIDTH):
        block = order[first : first + WIDTH]
        padded = _factorise(precision, patches, block, False, work)
        side = row_start(padded)
        for lane in range(len(block)):
            for j in range(work.counts[lane]):
                pull = _dot(
                    precision, picks[lane, j] * width, residuals, block[lane] * width, width
                )
                factor[np.uint64(side + j * STEP + lane)] = -pull
        cholesky.forward(factor, work.scales, padded)
        for j in range(padded if drawing else 0):
            window = (first * size + j * WIDTH) % (len(noise) - WIDTH)
            store(factor, side + j * STEP + WIDTH, load(noise, window))
        cholesky.backward(factor, work.scales, padded)
        for lane in range(len(block)):
            patch, count = block[lane], work.counts[lane]
            for j in range(count):
                residuals[patch, picks[lane, j]] += factor[np.uint64(side + j * STEP + lane)]
            distance = _distance(residuals, patch, whitening)
            patches.scales[patch] = (distance + _PRIOR_COUNT) / (size - count + _PRIOR_COUNT)
            spread = np.sqrt(patches.scales[patch])
            for j in range(count if drawing else 0):
                draw = factor[np.uint64(side + j * STEP + WIDTH + lane)]
                residuals[patch, picks[lane, j]] += spread * draw
        if not drawing:
            cholesky.inverse_diagonal(factor, work.scales, padded, work.diagonal)
            for lane in range(len(block)):
                for j in range(work.counts[lane]):
                    patches.variances[block[lane], picks[lane, j]] = work.diagonal[j * WIDTH + lane]


@helper
def _variances_by_covariance(
    covariance: np.ndarray, lane: int, work: Workspace, out: np.ndarray
) -> None:
    """Take from each variance what the observed entries explain: ``‖L⁻¹ C[observed, i]‖²``."""
    count, width = work.counts[lane], covariance.shape[1]
    rows = work.rows
    for j in range(count):
        scale, row = work.scales[j * WIDTH + lane], row_start(j) + lane
        for column in range(0, width, WIDTH):
            entries = load(covariance, work.picks[lane, j] * width + column)
            store(rows, j * width + column, multiply(entries, splat(scale)))
        for k in range(j):
            work.factors[k] = -scale * work.factor[np.uint64(row + k * STEP)]
        _add_rows(rows, j * width, rows, work.counting, work.factors, j)
    for column in range(0, width, WIDTH):
        explained = splat(0.0)
        for j in range(count):
            entries = load(rows, j * width + column)
            explained = multiply_add(entries, entries, explained)
        store(out, column, explained)
    for i in range(len(covariance) - 1):
        out[i] = max(covariance[i, i] - out[i], covariance[i, i] * np.float32(SMALLEST_PIVOT))


@loop(PATCHES, reads(np.int64), MATRIX, reads(np.float32, 3), FLOATS, WORKSPACE, **FAST)
def by_covariance(
    patches: Patches,
    order: np.ndarray,
    covariance: np.ndarray,
    roots: np.ndarray,
    noise: np.ndarray,
    work: Workspace,
) -> None:
    """Do as `by_precision`, for patches that are mostly gaps.

    A conditional draw is a draw from the prior, which is one of `roots` times noise, corrected by
    what it gets wrong at the observed entries.
    """
    residuals, factor, picks = patches.residuals, work.factor, work.picks
    width, drawing = residuals.shape[1], len(noise) > 0
    priors = work.rows
    for first in range(0, len(order), WIDTH):
        block = order[first : first + WIDTH]
        padded = _factorise(covariance, patches, block, True, work)
        side = row_start(padded)
        for lane in range(len(block)):
            for column in range(0, width, WIDTH):
                store(priors, lane * width + column, splat(0.0))
            if drawing:
                window = (first + lane) * PROBES % (len(noise) - PROBES)
                root = roots[first // WIDTH % len(roots)]
                _add_rows(priors, lane * width, root, work.counting, noise[window:], PROBES)
            for j in range(work.counts[lane]):
                to = side + j * STEP + lane
                factor[np.uint64(to)] = residuals[block[lane], picks[lane, j]]
                factor[np.uint64(to + WIDTH)] = priors[lane, picks[lane, j]]
        cholesky.forward(factor, work.scales, padded)
        distances = splat(_PRIOR_COUNT)
        for j in range(padded):
            scores = load(factor, side + j * STEP)
            distances = multiply_add(scores, scores, distances)
        store(work.factors, 0, distances)
        for lane in range(len(block)):
            patches.scales[block[lane]] = work.factors[lane] / (work.counts[lane] + _PRIOR_COUNT)
        cholesky.backward(factor, work.scales, padded)
        for lane in range(len(block)):
            patch, count = block[lane], work.counts[lane]
            spread = np.sqrt(patches.scales[patch])
            for j in range(count):
                at = side + j * STEP + lane
                work.factors[j] = factor[np.uint64(at)] - spread * factor[np.uint64(at + WIDTH)]
            for column in range(0, width, WIDTH):
                prior = load(priors, lane * width + column)
                store(residuals, patch * width + column, multiply(prior, splat(spread)))
            _add_rows(residuals, patch * width, covariance, picks[lane], work.factors, count)
        for lane in range(0 if drawing else len(block)):
            out = patches.variances[block[lane]]
            _variances_by_covariance(covariance, lane, work, out)


@loop(PATCHES, FLOATS, **FAST)
def standardise(patches: Patches, mean: np.ndarray) -> None:
    """Turn the residuals into patches of mean 0, each divided by the root of its scale."""
    residuals = patches.residuals
    for patch in range(len(residuals)):
        level, weight = np.float32(0), np.float32(1) / np.sqrt(patches.scales[patch])
        for i in range(len(mean)):
            level += residuals[patch, i] + mean[i]
        level /= np.float32(len(mean))
        for i in range(len(mean)):
            residuals[patch, i] = (residuals[patch, i] + mean[i] - level) * weight


@loop(CORNERS, OFFSETS, FLOATS, PATCHES, OUT_MATRIX, **FAST)
def accumulate(
    corners: np.ndarray, offsets: np.ndarray, mean: np.ndarray, patches: Patches, sums: np.ndarray
) -> None:
    """Add the estimates, weighted by their precision, to each gap's (total, weight).

    Overwrites the patches.
    """
    residuals, places, variances = patches.residuals, patches.places, patches.variances
    one = np.float32(1)
    for patch in range(len(corners)):
        corner, level, scale = corners[patch], patches.levels[patch], patches.scales[patch]
        form = form_of(corner)
        if 3 * patches.counts[patch] <= 2 * len(mean):
            for j in range(patches.counts[patch]):
                i = places[patch, j]
                at, weight = corner + offsets[form, i], one / (variances[patch, i] * scale)
                sums[at, 0] += weight * (residuals[patch, i] + level + mean[i])
                sums[at, 1] += weight
            continue
        # Mostly gaps: it is quicker to add the observed entries too, whose sums nothing reads.
        for i in range(len(mean)):
            variances[patch, i] = one / (variances[patch, i] * scale)
            residuals[patch, i] = variances[patch, i] * (residuals[patch, i] + level + mean[i])
        for i in range(len(mean)):
            at = corner + offsets[form, i]
            total, weight = sums[at, 0] + residuals[patch, i], sums[at, 1] + variances[patch, i]
            sums[at, 0], sums[at, 1] = total, weight


@loop(MATRIX, MARKS, writes(np.float32), writes(np.float64), **FAST)
def resolve(sums: np.ndarray, wanted: np.ndarray, values: np.ndarray, change: np.ndarray) -> None:
    """Turn `accumulate`'s sums into values. `change` receives their squared change and number."""
    for at in range(len(values)):
        if wanted[at] and sums[at, 1] > 0:
            value = sums[at, 0] / sums[at, 1]
            change[0] += (value - values[at]) ** 2
            change[1] += 1
            values[at] = value
