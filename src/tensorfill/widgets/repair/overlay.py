"""Lay fills over an image: into an array in memory, or block by block over a lazy one."""

from __future__ import annotations

import uuid
from collections.abc import Sequence
from functools import partial

import dask.array as da
import numpy as np

from tensorfill.aliases import Array, Region
from tensorfill.inputs.arrays import is_lazy
from tensorfill.inputs.masks import find_missing
from tensorfill.widgets.layers.channels import as_dask
from tensorfill.widgets.layers.voxels import Voxels
from tensorfill.widgets.repair.fills import Fill, LazyFill

# The parts of a result, named as the attributes of `Result`.
PARTS = DATA, UNCERTAINTY, MISSING = "data", "uncertainty", "missing"


def dtype_of(part: str, data: Array) -> np.dtype:
    return {DATA: data.dtype, UNCERTAINTY: np.dtype("float32"), MISSING: np.dtype(bool)}[part]


def whole(
    data: Array, part: str, fills: Sequence[Fill], lazy: LazyFill | None
) -> np.ndarray | da.Array:
    """Return a part of the result at full size: lazy for lazy data, and otherwise a new array."""
    if is_lazy(data):
        return lazy_level(data, tuple(slice(0, size, 1) for size in data.shape), part, fills, lazy)
    array = np.array(data) if part == DATA else np.zeros(data.shape, dtype_of(part, data))
    repaint(array, part, (), fills)
    return array


def shown_values(fill: Fill, part: str) -> np.ndarray:
    """Return what a fill puts into a part of the result, for each voxel that it shows."""
    if part == DATA:
        return fill.values[fill.shown]
    if part == UNCERTAINTY and fill.uncertainty is not None:
        return fill.uncertainty[fill.shown]
    return np.full(len(fill.voxels), part == MISSING)


def repaint(target: np.ndarray, part: str, old: Sequence[Fill], new: Sequence[Fill]) -> None:
    """Change an array in place, from showing some fills to showing others."""
    for fill in (fill for fill in old if fill not in new):
        target[fill.voxels.coordinates] = fill.replaced[fill.shown] if part == DATA else 0
    for fill in (fill for fill in new if fill not in old):
        target[fill.voxels.coordinates] = shown_values(fill, part)


def lazy_level(
    level: Array, steps: Region, part: str, fills: Sequence[Fill], lazy: LazyFill | None
) -> da.Array:
    """Return a part of a lazy image's result, at the size of one of the image's levels.

    `steps` thin the full size to that level. Without a lazy fill, a block of the result reads only
    the same block of the level.
    """
    level = as_dask(level)
    dtype = dtype_of(part, level)
    below = getattr(lazy.result, part) if lazy else None
    if lazy and part in lazy.overviews and lazy.overviews[part].shape == level.shape:
        below = da.from_array(lazy.overviews[part], name=False)
    elif below is not None:
        below = below[steps]
    elif part == DATA:
        below = level
    else:
        below = da.zeros(level.shape, dtype=dtype, chunks=level.chunks)
    if not fills and not (lazy and lazy.erased):
        return below
    edges = [np.cumsum([0, *sizes]).tolist() for sizes in below.chunks]
    paste = partial(_paste, level, [step.step for step in steps], edges, part, tuple(fills), lazy)
    name, meta = f"repaired-{uuid.uuid4().hex}", np.zeros((0,) * below.ndim, dtype)

    def block(values: np.ndarray, block_id: tuple[int, ...]) -> np.ndarray:
        return paste(values, block_id)

    return below.map_blocks(block, name=name, dtype=dtype, meta=meta)


def _paste(
    level: da.Array,
    steps: list[int],
    edges: list[list[int]],
    part: str,
    fills: tuple[Fill, ...],
    lazy: LazyFill | None,
    block: np.ndarray,
    index: tuple[int, ...],
) -> np.ndarray:
    own = tuple(slice(edge[i], edge[i + 1]) for edge, i in zip(edges, index, strict=True))
    region = tuple(slice(s.start * n, s.stop * n) for s, n in zip(own, steps, strict=True))
    block = np.array(block)
    if lazy and lazy.erased and len(lazy.erased.within(region)[0]):
        measured = np.asarray(level[own].compute(scheduler="synchronous", callbacks=()))
        erased = _thinned(lazy.erased, region, steps, block.shape)
        erased = erased & ~find_missing(measured, None, lazy.keywords.get("missing_value"))
        block[erased] = measured[erased] if part == DATA else 0
    for fill in fills:
        positions, places = fill.voxels.within(region)
        if len(positions):  # a voxel of a coarse level takes any one of the values that it covers
            thinned = tuple(along // step for along, step in zip(places, steps, strict=True))
            block[thinned] = shown_values(fill, part)[positions]
    return block


def _thinned(
    voxels: Voxels, region: Region, steps: list[int], shape: tuple[int, ...]
) -> np.ndarray:
    return np.broadcast_to(voxels.mask(region)[tuple(slice(None, None, n) for n in steps)], shape)
