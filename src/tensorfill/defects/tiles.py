"""Search tile by tile. The shape alone sets the tiles, so lazy and in-memory results are equal."""

from __future__ import annotations

import math
import threading
from itertools import pairwise, product
from typing import TYPE_CHECKING

import numpy as np

from tensorfill.aliases import Array, Region
from tensorfill.defects.scaling import Scaling, magnitudes
from tensorfill.defects.search import Search
from tensorfill.inputs.image_plane import Plane, image_plane
from tensorfill.inputs.masks import find_missing
from tensorfill.results import Progress, ProgressCallback
from tensorfill.threads import one_blas_thread

if TYPE_CHECKING:
    import dask.array as da

TILE_VOXELS = 1 << 22
_TILE_PIXELS = 1 << 19  # of one plane, whose analysis takes 25 copies of it
_SAMPLE_VOXELS = 1 << 18
_HALO = 6  # voxels around a tile that every detector sees
_WIDE_HALO = 48  # in the plane, for those that need both ends of a band or a cluster
# A search is many short NumPy calls, so threads lose more in contending for the GIL than they gain.
_one_at_a_time = threading.Lock()


def find_in_memory(
    data: np.ndarray, search: Search, progress: ProgressCallback | None
) -> np.ndarray:
    """Search a NumPy or masked array."""
    plane = _plane_of(data[_centre(data.shape)], data.shape, search)
    found: np.ndarray = np.empty(data.shape, search.dtype)
    cuts = _cuts(data.shape, search.axes)
    cores, halos = list(product(*cuts)), _halos(cuts, data.shape, search.axes)
    for done, core in enumerate(cores):

        def report(share: float, done: int = done) -> None:
            if progress is not None:
                progress(Progress((done + share) / len(cores), "finding defects"))

        report(0.0)
        with one_blas_thread():
            block = _widened(core, halos)
            inner = _within(core, block)
            found[core] = search.run(data[block], _near(inner), plane, report)[inner]
        report(1.0)
    return found


def find_lazily(data: Array, search: Search) -> da.Array:
    """Return a dask array for a dask or zarr array, without reading it."""
    import dask
    import dask.array as da

    array = (
        data if isinstance(data, da.Array) else da.from_array(data, getattr(data, "chunks", "auto"))
    )
    plane = dask.delayed(_plane_of, pure=True)(array[_centre(array.shape)], array.shape, search)
    cuts = _cuts(array.shape, search.axes)
    chunks = tuple(tuple(cut.stop - cut.start for cut in axis) for axis in cuts)
    depths = dict(enumerate(_halos(cuts, array.shape, search.axes)))
    blocks = da.overlap.overlap(array.rechunk(chunks), depths, "none", allow_rechunk=False)
    found = blocks.map_blocks(
        _search_block,
        plane,
        search,
        cuts=cuts,
        halos=list(depths.values()),
        dtype=search.dtype,
        meta=np.empty((0,) * array.ndim, search.dtype),
    )
    return da.overlap.trim_internal(found, depths, "none")


def _search_block(
    block: np.ndarray,
    plane: Plane,
    search: Search,
    cuts: list[list[slice]],
    halos: list[int],
    block_id: tuple[int, ...] = (),
) -> np.ndarray:
    core = tuple(axis[index] for axis, index in zip(cuts, block_id, strict=True))
    with _one_at_a_time, one_blas_thread():
        return search.run(block, _near(_within(core, _widened(core, halos))), plane)


def _plane_of(sample: np.ndarray, shape: tuple[int, ...], search: Search) -> Plane:
    raw, missing = magnitudes(sample), find_missing(sample, None, search.missing_value)
    return image_plane(shape, search.axes, Scaling.of(raw, missing).apply(raw, missing))


def _centre(shape: tuple[int, ...]) -> Region:
    side = max(shape)
    while math.prod(min(size, side) for size in shape) > _SAMPLE_VOXELS:
        side = side * 9 // 10
    return tuple(slice(max(size - side, 0) // 2, (size + side) // 2) for size in shape)


def _cuts(shape: tuple[int, ...], axes: str) -> list[list[slice]]:
    """Cut each axis evenly, into tiles about eight times as wide in the plane as across it."""
    plane = image_plane(shape, axes)
    counts = [1] * len(shape)
    while math.prod(shape[axis] / counts[axis] for axis in plane) > _TILE_PIXELS:
        counts[max(plane, key=lambda axis: shape[axis] / counts[axis])] += 1
    while math.prod(shape) > TILE_VOXELS * math.prod(counts):
        lengths = {
            axis: size / counts[axis] * (1 if axis in plane else 8)
            for axis, size in enumerate(shape)
            if size // (counts[axis] + 1) >= 2 * _HALO
        }
        if not lengths:
            break
        counts[max(lengths, key=lengths.__getitem__)] += 1
    return [
        [slice(*ends) for ends in pairwise(size * part // count for part in range(count + 1))]
        for size, count in zip(shape, counts, strict=True)
    ]


def _halos(cuts: list[list[slice]], shape: tuple[int, ...], axes: str) -> list[int]:
    """Return how far a tile's block reaches along each axis: no further than the next tile ends."""
    plane = image_plane(shape, axes)
    return [
        min(_WIDE_HALO if axis in plane else _HALO, along[0].stop) * (len(along) > 1)
        for axis, along in enumerate(cuts)
    ]


def _widened(core: Region, halos: list[int]) -> Region:
    sides = zip(core, halos, strict=True)
    return tuple(slice(max(cut.start - halo, 0), cut.stop + halo) for cut, halo in sides)


def _near(core: Region) -> Region:
    return _widened(core, [_HALO] * len(core))


def _within(core: Region, block: Region) -> Region:
    """Return where the core lies in its block."""
    sides = zip(core, block, strict=True)
    return tuple(slice(cut.start - whole.start, cut.stop - whole.start) for cut, whole in sides)
