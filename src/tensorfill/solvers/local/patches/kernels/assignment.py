"""Compiled loops that find the Gaussian under which each patch is likeliest.

A patch is the entries ``values[corner + offsets[corner >> FORM_BITS]]`` of a flattened array, less
their mean.
"""

from __future__ import annotations

import numpy as np

from tensorfill.compiled import helper, loop, reads, writes
from tensorfill.compiled.lanes import load, multiply_add, splat, store
from tensorfill.solvers.local.patches.kernels.layout import (
    BLOCK,
    CORNERS,
    FAST,
    FLOATS,
    FORM_BITS,
    MARKS,
    MATRIX,
    OFFSETS,
    OUT_MATRIX,
    WIDTH,
)


@helper
def form_of(corner: np.uint64) -> np.uint64:
    return corner >> np.uint64(FORM_BITS)


@loop(
    FLOATS,
    CORNERS,
    OFFSETS,
    MATRIX,
    reads(np.float32, 4),
    reads(np.float32, 3),
    *[OUT_MATRIX] * 3,
    **FAST,
)
def distances(
    values: np.ndarray,
    corners: np.ndarray,
    offsets: np.ndarray,
    means: np.ndarray,
    directions: np.ndarray,
    shifts: np.ndarray,
    block: np.ndarray,
    lengths: np.ndarray,
    projected: np.ndarray,
) -> None:
    """For each group and patch x, store ``‖x − mean‖²`` and ``‖directionsᵀx + shifts‖²``.

    `directions` is (groups, rank / TOGETHER, size, TOGETHER), `block` a (size, BLOCK) workspace,
    and the two outputs (groups, patches rounded up to a multiple of BLOCK).
    """
    size, stride = offsets.shape[1], lengths.shape[1]
    one, minus, zero = splat(1.0), splat(-1.0), splat(0.0)
    for first in range(0, len(corners), BLOCK):
        for lane in range(min(BLOCK, len(corners) - first)):
            corner = corners[first + lane]
            form = form_of(corner)
            for i in range(size):
                block[i, lane] = values[corner + offsets[form, i]]
        for half in range(0, BLOCK, WIDTH):
            total = zero
            for i in range(size):
                total = multiply_add(one, load(block, i * BLOCK + half), total)
            for i in range(size):
                at = i * BLOCK + half
                store(block, at, multiply_add(splat(-1.0 / size), total, load(block, at)))
        for group in range(len(means)):
            low = high = zero
            for i in range(size):
                mean = splat(means[group, i])
                u = multiply_add(minus, mean, load(block, i * BLOCK))
                v = multiply_add(minus, mean, load(block, i * BLOCK + WIDTH))
                low, high = multiply_add(u, u, low), multiply_add(v, v, high)
            store(lengths, group * stride + first, low)
            store(lengths, group * stride + first + WIDTH, high)
            low = high = zero
            for part in range(directions.shape[1]):
                a0 = b0 = splat(shifts[group, part, 0])
                a1 = b1 = splat(shifts[group, part, 1])
                a2 = b2 = splat(shifts[group, part, 2])
                a3 = b3 = splat(shifts[group, part, 3])
                for i in range(size):
                    u, v = load(block, i * BLOCK), load(block, i * BLOCK + WIDTH)
                    w = splat(directions[group, part, i, 0])
                    a0, b0 = multiply_add(w, u, a0), multiply_add(w, v, b0)
                    w = splat(directions[group, part, i, 1])
                    a1, b1 = multiply_add(w, u, a1), multiply_add(w, v, b1)
                    w = splat(directions[group, part, i, 2])
                    a2, b2 = multiply_add(w, u, a2), multiply_add(w, v, b2)
                    w = splat(directions[group, part, i, 3])
                    a3, b3 = multiply_add(w, u, a3), multiply_add(w, v, b3)
                low = multiply_add(a0, a0, multiply_add(a1, a1, low))
                low = multiply_add(a2, a2, multiply_add(a3, a3, low))
                high = multiply_add(b0, b0, multiply_add(b1, b1, high))
                high = multiply_add(b2, b2, multiply_add(b3, b3, high))
            store(projected, group * stride + first, low)
            store(projected, group * stride + first + WIDTH, high)


@loop(OUT_MATRIX, MATRIX, MATRIX, MATRIX, int, writes(np.uint16), **FAST)
def likeliest(
    lengths: np.ndarray,
    projected: np.ndarray,
    tails: np.ndarray,
    weights: np.ndarray,
    degrees: int,
    labels: np.ndarray,
) -> None:
    """Store each patch's group, from the outputs of `distances`. Overwrites `lengths`.

    Student's energy is ``(ν + d) log(1 + distance / ν) + cost``. This form has the same order.
    """
    for group in range(len(lengths)):
        precision, weight = np.float32(1) / tails[group, 0], weights[group, 0]
        for patch in range(len(labels)):
            distance = lengths[group, patch] * precision - projected[group, patch]
            lengths[group, patch] = (max(distance, np.float32(0)) + np.float32(degrees)) * weight
    for patch in range(len(labels)):
        labels[patch] = 0
    for group in range(1, len(lengths)):
        for patch in range(len(labels)):
            labels[patch] = group if lengths[group, patch] < lengths[0, patch] else labels[patch]
            lengths[0, patch] = min(lengths[0, patch], lengths[group, patch])


@loop(FLOATS, CORNERS, OFFSETS, writes(np.float32), **FAST)
def patch_sums(
    values: np.ndarray, corners: np.ndarray, offsets: np.ndarray, sums: np.ndarray
) -> None:
    """Store the sum of each patch's entries."""
    for patch in range(len(corners)):
        total, form = np.float32(0), form_of(corners[patch])
        for i in range(offsets.shape[1]):
            total += values[corners[patch] + offsets[form, i]]
        sums[patch] = total


@loop(MARKS, int, CORNERS, OFFSETS, writes(np.uint8), **FAST)
def holding(
    marks: np.ndarray, mark: int, corners: np.ndarray, offsets: np.ndarray, found: np.ndarray
) -> None:
    """Store whether each patch holds this mark."""
    for patch in range(len(corners)):
        form, found[patch] = form_of(corners[patch]), False
        for i in range(offsets.shape[1]):
            if marks[corners[patch] + offsets[form, i]] == mark:
                found[patch] = True
                break
