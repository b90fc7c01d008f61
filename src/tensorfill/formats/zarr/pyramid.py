"""Plan a pyramid's levels, and compute each from the one before."""

from __future__ import annotations

import math
from typing import Literal, NamedTuple

import numpy as np
import zarr

from tensorfill.aliases import Region, Shape
from tensorfill.formats.image import Image
from tensorfill.formats.lazy import CHUNK_BYTES, even_chunks
from tensorfill.inputs.units import to_dtype
from tensorfill.regions import split, whole

_COARSEST = 512  # a new pyramid ends when a plane's longer side is within this


# How voxels merge: values by their mean, marks if any is set, and labels by picking one.
Merge = Literal["mean", "max", "pick"]


class Level(NamedTuple):
    shape: Shape
    scale: tuple[float, ...]
    translation: tuple[float, ...]


def plan_levels(image: Image, count: int | None = None) -> list[Level]:
    """Return the levels that the source had, or else new ones that halve the last two axes."""
    ndim = len(image.shape)
    levels = [Level(image.shape, image.scale or (1.0,) * ndim, image.translation or (0.0,) * ndim)]
    former = [Level(*level) for level in image.native.get("ome-zarr", {}).get("levels", ())]
    if former[:1] == levels:
        levels, count = former, count or len(former)
    while len(levels) < count if count else max(levels[-1].shape[-2:]) > _COARSEST:
        shape, scale, translation = (np.array(values) for values in levels[-1])
        steps = np.where((np.arange(ndim) >= ndim - 2) & (shape > 1), 2, 1)
        # A mean lies at the centre of the voxels that it covers.
        level = (-(-shape // steps), scale * steps, translation + scale * (steps - 1) / 2)
        levels.append(Level(*(tuple(values.tolist()) for values in level)))
    return levels[:count]


def _edges(fine: int, coarse: int) -> np.ndarray:
    """Return where each coarse voxel starts in the finer level, and where the last one ends."""
    for step in range(max(1, fine // coarse - 1), fine // coarse + 2):
        if coarse in (fine // step, -(-fine // step)):
            return np.minimum(np.arange(coarse + 1) * step, fine)
    return np.arange(coarse + 1) * fine // coarse


def shrink(finer: zarr.Array, coarser: zarr.Array, region: Region, merge: Merge) -> None:
    """Fill a region of a level from the level before."""
    edges = [
        _edges(fine, coarse)[part.start : part.stop + 1]
        for fine, coarse, part in zip(finer.shape, coarser.shape, region, strict=True)
    ]
    shape = tuple(len(edge) - 1 for edge in edges)
    covered = math.ceil(math.prod(finer.shape) / math.prod(coarser.shape))
    result = np.empty(shape, coarser.dtype)
    for piece in split(whole(shape), even_chunks(shape, min(covered * 2, CHUNK_BYTES))):
        bounds = [edge[p.start : p.stop + 1] for edge, p in zip(edges, piece, strict=True)]
        values = finer[tuple(slice(int(bound[0]), int(bound[-1])) for bound in bounds)]
        result[piece] = _reduce(np.asarray(values), bounds, merge)
    coarser[region] = result


def _reduce(values: np.ndarray, bounds: list[np.ndarray], merge: Merge) -> np.ndarray:
    dtype = values.dtype
    for axis, bound in enumerate(bounds):
        starts, counts = bound[:-1] - bound[0], np.maximum(np.diff(bound), 1)
        if len(starts) == values.shape[axis]:
            continue
        if merge == "pick":
            values = values.take(np.minimum(starts + counts // 2, values.shape[axis] - 1), axis)
        elif merge == "max":
            values = np.maximum.reduceat(values, starts, axis)
        else:
            values = np.add.reduceat(values, starts, axis, np.result_type(dtype, np.float64))
            values /= counts.reshape(-1, *[1] * (values.ndim - axis - 1))
    return values if values.dtype == dtype else to_dtype(values, dtype)
