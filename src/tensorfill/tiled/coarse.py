"""Fill what a tile cannot fill by itself: chiefly a wide gap, from a coarser view around it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.ndimage

from tensorfill.aliases import Region, Shape
from tensorfill.in_memory import completion
from tensorfill.in_memory.request import Request
from tensorfill.inputs.damaged import Damaged
from tensorfill.inputs.units import working_dtype
from tensorfill.regions import inside, shape_of, split, volume
from tensorfill.results import ProgressCallback
from tensorfill.tiled.source import Source
from tensorfill.tiled.tiles import Tiling

WARNING = (
    "A gap is wider than the tiles' overlap, so its middle was filled from a coarser view of its"
    " surroundings. It has no fine detail there, and its error is only a guess."
)
SLICE_WARNING = (
    "A gap leaves an empty slice in a tile, which {} cannot fill. It was interpolated from its"
    " neighbours. Use method='auto' for such gaps."
)
# How far one tile looks. Reading this much takes about as long as solving the tile.
_MOST_WINDOWS, _ALWAYS_AFFORDABLE = 128, 1 << 24
_LEAST_READ = 1 << 18


def wide_gaps(
    missing: np.ndarray, tiling: Tiling, window: Region, kept: Region, rims: bool
) -> np.ndarray | None:
    """Find the middles of the gaps that run out of a window, with or without their rims."""
    void = np.asarray(missing.all(axis=tiling.whole_axes, keepdims=True))
    if not _may_be_deep(void, tiling.context):
        return None
    box = [2 * c + 1 if size > 1 else 1 for c, size in zip(tiling.context, void.shape, strict=True)]
    deep = scipy.ndimage.minimum_filter(void, box, mode="nearest")
    if not deep.any():
        return None
    labels = scipy.ndimage.label(deep)[0]
    leaving = {
        label
        for axis, end in _open_faces(window, tiling.shape)
        for label in np.unique(labels.take(end, axis))
    }
    kept = _flattened(inside(kept, window), tiling)
    wide = np.isin(labels, [label for label in np.unique(labels[kept]) if label in leaving - {0}])
    if not wide.any():
        return None
    return scipy.ndimage.maximum_filter(wide, box, mode="nearest") & void if rims else wide


def _may_be_deep(void: np.ndarray, context: Shape) -> bool:
    """A quick look: a gap that is longer than the context covers two neighbours on this lattice."""
    lattice = void[tuple(slice(None, None, (length + 1) // 2) for length in context)]
    for axis in (axis for axis, size in enumerate(lattice.shape) if size > 1):
        lines = np.moveaxis(lattice, axis, 0)
        lattice = np.moveaxis(lines[1:] & lines[:-1], 0, axis)
    return bool(lattice.any())


def empty_slices(missing: np.ndarray, tiling: Tiling) -> np.ndarray:
    """Find the slices with no data in a window, though the array may have some beyond it."""
    axes = set(range(missing.ndim))
    cut = axes - set(tiling.whole_axes)
    empty = np.zeros((1,) * missing.ndim, bool)
    for axis in (axis for axis in axes if cut - {axis}):
        empty = empty | missing.all(axis=tuple(axes - {axis}), keepdims=True)
    return empty


def smooth_fill(damaged: Damaged, progress: ProgressCallback | None) -> np.ndarray:
    if not damaged.gaps.any():
        return damaged.data
    smooth = Request.parse("complete", "smooth", {})
    found = completion.estimate_gaps(damaged, smooth, None, progress)
    return completion.merge(damaged, found.values)


def _open_faces(region: Region, shape: Shape) -> list[tuple[int, int]]:
    """List (axis, 0 or -1) for each face of a region that has more of the array beyond it."""
    return [
        (axis, end)
        for axis, (span, size) in enumerate(zip(region, shape, strict=True))
        for end, is_open in ((0, span.start > 0), (-1, span.stop < size))
        if is_open
    ]


def _flattened(region: Region, tiling: Tiling) -> Region:
    return tuple(slice(None) if n in tiling.whole_axes else s for n, s in enumerate(region))


@dataclass(frozen=True)
class _View:
    """The means of a region's observed entries, over cells of the shape `cell`."""

    region: Region
    cell: Shape
    means: np.ndarray
    missing: np.ndarray

    def cells(self, part: Region) -> Region:
        return tuple(
            slice(span.start // size, -(-span.stop // size))
            for span, size in zip(inside(part, self.region), self.cell, strict=True)
        )


def coarse_fill(
    source: Source,
    tiling: Tiling,
    window: Region,
    refuge: Region,
    progress: ProgressCallback | None,
) -> np.ndarray:
    """Return a smooth estimate of a window. `refuge` is a region known to hold observed data."""
    view, zoom = None, 2
    affordable = max(_MOST_WINDOWS * volume(window), _ALWAYS_AFFORDABLE)
    while view is None or not _sees_enough(view, window, tiling):
        region, cell = _zoom_out(window, tiling.shape, zoom)
        if view is not None and volume(region) > affordable:
            break
        view, zoom = _read_view(source, region, cell, tiling.window_shape), 2 * zoom
    if view.missing.all():
        return np.broadcast_to(_typical(source, refuge, tiling), shape_of(window))
    means = smooth_fill(Damaged(view.means, view.missing), progress)
    return _enlarge(replace(view, means=means), window)


def _zoom_out(window: Region, shape: Shape, zoom: int) -> tuple[Region, Shape]:
    region, cell = [], []
    for span, length, size in zip(window, shape_of(window), shape, strict=True):
        reach = (zoom - 1) * length // 2
        start, stop = max(0, span.start - reach), min(size, span.stop + reach)
        cell.append(-(-(stop - start) // length))
        region.append(slice(start // cell[-1] * cell[-1], stop))
    return tuple(region), tuple(cell)


def _sees_enough(view: _View, window: Region, tiling: Tiling) -> bool:
    """Tell whether the view ends at least twice as far off as the gap is deep."""
    margins = [
        view.region[axis].stop - window[axis].stop
        if end
        else window[axis].start - view.region[axis].start
        for axis, end in _open_faces(view.region, tiling.shape)
    ]
    void = view.missing.all(axis=tiling.whole_axes, keepdims=True)
    if not margins or void.all():
        return not margins
    depths = scipy.ndimage.distance_transform_cdt(void, "taxicab")
    depth = depths[_flattened(view.cells(window), tiling)].max() * max(view.cell)
    return bool(2 * depth <= min(margins))


def _read_view(source: Source, region: Region, cell: Shape, window: Shape) -> _View:
    shape = tuple(-(-n // size) for n, size in zip(shape_of(region), cell, strict=True))
    view = _View(region, cell, np.zeros(shape, working_dtype(source.dtype)), np.ones(shape, bool))
    growth = max(1.0, _LEAST_READ / math.prod(window)) ** (1 / len(window))
    step = [max(1, int(n * growth) // size) * size for n, size in zip(window, cell, strict=True)]
    for piece in split(region, step):
        read = source.read(piece)
        data, missing = read.data, read.unusable
        if not missing.all():
            counts = _cell_sums(~missing, cell, np.float32)
            exact = np.result_type(view.means, np.float64)
            sums = _cell_sums(np.where(missing, data.dtype.type(0), data), cell, exact)
            view.means[view.cells(piece)] = sums / np.maximum(counts, 1)
            view.missing[view.cells(piece)] = counts == 0
    return view


def _cell_sums(values: np.ndarray, cell: Shape, dtype: np.typing.DTypeLike) -> np.ndarray:
    sums = values.astype(dtype)
    for axis, size in enumerate(cell):
        if size > 1:
            sums = np.add.reduceat(sums, range(0, sums.shape[axis], size), axis)
    return sums


def _enlarge(view: _View, window: Region) -> np.ndarray:
    """Interpolate linearly between the cells' centres."""
    values = view.means
    for axis, (span, size) in enumerate(zip(inside(window, view.region), view.cell, strict=True)):
        last = values.shape[axis] - 1
        places = np.clip((np.arange(span.start, span.stop) + 0.5) / size - 0.5, 0, last)
        below = places.astype(int)
        share = (places - below).reshape(-1, *[1] * (values.ndim - axis - 1))
        low, high = values.take(below, axis), values.take(np.minimum(below + 1, last), axis)
        values = low + share.astype(values.real.dtype) * (high - low)
    return values


def _typical(source: Source, refuge: Region, tiling: Tiling) -> np.ndarray:
    """Return the mean spectrum or colour of a region, for a tile with no data within reach."""
    spans = zip(refuge, tiling.shape, strict=True)
    region = tuple(slice(0, n) if a in tiling.whole_axes else s for a, (s, n) in enumerate(spans))
    read = source.read(region)
    values = np.ma.array(read.data.astype(working_dtype(source.dtype)), mask=read.unusable)
    cut = tuple(axis for axis in range(values.ndim) if axis not in tiling.whole_axes)
    return values.mean(axis=cut, keepdims=True).filled(values.mean())
