"""Turn a Labels or a Shapes layer into a mask on an image's own grid."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from typing import Any

import dask.array as da
import numpy as np
import scipy.ndimage
from napari.layers import Image, Labels, Shapes

from tensorfill.errors import InputError
from tensorfill.inputs.arrays import is_lazy
from tensorfill.results import ProgressCallback
from tensorfill.widgets.layers.blanks import blank, blocks, in_memory, read
from tensorfill.widgets.layers.outlines import Outline, draw
from tensorfill.widgets.layers.source import Source, levels_of, world_matrix

Shape = tuple[int, ...]
# Does the slow part of making a mask. It has an axis of length 1 wherever it repeats.
MaskMaker = Callable[[ProgressCallback], Any]

_MOST_DENSE_VOXELS = 1 << 26


def layer_mask(
    image: Image, mask: Labels | Shapes, *, label: int | None = None, repeat: Sequence[int] = ()
) -> Any:
    """Return what a Labels or Shapes layer marks on an image, as the API's ``missing``.

    Parameters
    ----------
    image
        The layer to fill.
    mask
        The layer that marks the gaps. It may be on another grid, if it covers the image.
    label
        The one label that marks them. By default every label does.
    repeat
        The image's axes along which a mark on any plane applies to every plane.
    """
    return mask_maker(Source.of(image), mask, label, repeat)(lambda progress: None)


def mask_maker(
    source: Source, layer: Labels | Shapes, label: int | None, repeat: Sequence[int]
) -> MaskMaker:
    """Take what is needed from a mask layer, and check that it fits the image."""
    if isinstance(layer, Shapes):
        make = _from_shapes(source, layer, repeat)
    else:
        make = _from_labels(source, layer, label, repeat)

    def make_aligned(progress: ProgressCallback) -> Any:
        marks = make(progress)
        marks = da.from_zarr(marks) if is_lazy(marks) and hasattr(marks, "attrs") else marks
        marks = marks if source.lazy else read(marks)
        marks = marks[(None,) * (len(source.grid) - marks.ndim)]
        return marks[..., None] if source.rgb else marks

    return make_aligned


def fits(mask: Shape, grid: Shape) -> bool:
    """Tell whether a mask broadcasts to a grid. napari lines up the layers' last axes."""
    pairs = zip(mask[::-1], grid[::-1], strict=False)
    return len(mask) <= len(grid) and all(size in (1, full) for size, full in pairs)


def _from_shapes(source: Source, layer: Shapes, repeat: Sequence[int]) -> MaskMaker:
    if not layer.nshapes:
        raise InputError(f"“{layer.name}” has no shapes. Draw around the damage first.")
    ndim = min(layer.ndim, len(source.grid))
    to_image = np.linalg.solve(_last(source.to_world, ndim), _last(world_matrix(layer), ndim))
    drawn = zip(layer.data, layer.shape_type, layer.edge_width, strict=True)
    outlines = [Outline.placed(corners, kind, width, to_image) for corners, kind, width in drawn]
    shape, name = _squashed(source.grid, repeat)[-ndim:], layer.name

    def make(progress: ProgressCallback) -> Any:
        marks = _blank_mask(shape, source.lazy)
        repeated = [axis - len(source.grid) + ndim for axis in repeat]
        if not sum(draw(outline, marks, repeated) for outline in outlines):
            raise InputError(f"The shapes of “{name}” miss the image. Draw around the damage.")
        return marks

    return make


def _from_labels(
    source: Source, layer: Labels, label: int | None, repeat: Sequence[int]
) -> MaskMaker:
    labels, name = levels_of(layer)[0], layer.name
    to_labels = _regridding(source, layer, tuple(labels.shape))
    skipped = len(source.grid) - labels.ndim
    repeated = tuple(axis - skipped for axis in repeat if axis >= skipped)

    def make(progress: ProgressCallback) -> Any:
        if source.lazy and not repeated and not in_memory(labels):
            marks = _chosen(da.asarray(labels), label)
        else:
            marks = _copy_marks(labels, label, repeated, source.lazy, progress)
        if marks is None:
            found = "is empty" if label is None else f"has no label {label}"
            raise InputError(f"“{name}” {found}. Paint over the damage, or choose another mask.")
        if to_labels is None:
            return marks
        return _resample(marks, to_labels, _squashed(source.grid, repeat)[skipped:])

    return make


def _copy_marks(
    labels: Any, label: int | None, repeat: Shape, lazy: bool, progress: ProgressCallback
) -> Any:
    """Copy the marks, so that painting on cannot change a run. None if there are none."""
    marks, found = _blank_mask(_squashed(labels.shape, repeat), lazy), False
    for region, block in blocks(labels, progress, "reading the mask"):
        chosen = _chosen(block, label)
        if chosen.any():
            place = tuple(slice(0, 1) if a in repeat else part for a, part in enumerate(region))
            marks[place] |= chosen.any(axis=repeat, keepdims=True)
            found = True
    return marks if found else None


def _blank_mask(shape: Shape, lazy: bool) -> Any:
    """Dense where that is cheap: `auto` then finds the tiles with gaps, and chooses on those."""
    return blank(shape, sparse=lazy and math.prod(shape) > _MOST_DENSE_VOXELS)


def _chosen(labels: Any, label: int | None) -> Any:
    return labels != 0 if label is None else labels == label


def _regridding(source: Source, layer: Labels, shape: Shape) -> np.ndarray | None:
    """Return the matrix from the image's indices to the labels', or None for voxel by voxel."""
    if layer.ndim <= len(source.grid):
        matrix = np.linalg.solve(world_matrix(layer), _last(source.to_world, layer.ndim))
        corners = _corners(matrix, [(0, size - 1) for size in source.grid[-layer.ndim :]])
        # How far the labels reach beyond the image on each side, in their own voxels.
        spare = np.concatenate([corners.min(0), np.subtract(shape, 1) - corners.max(0)])
        covers = spare.min() > -1 and not np.allclose(matrix, np.eye(len(matrix)))
        # A mask of the image's shape that was loaded without its scale is meant voxel by voxel.
        if fits(shape, source.grid) and not (covers and spare.max() < 1):
            return None
        if covers:
            return matrix
    raise InputError(
        f"“{layer.name}” has shape {shape}, which does not match {source.grid} of “{source.name}”."
        " Choose another mask, or press New mask in Fill gaps and paint on that."
    )


def _resample(marks: Any, matrix: np.ndarray, shape: Shape) -> da.Array:
    chunks = da.core.normalize_chunks("auto", shape, limit=1 << 21, dtype=np.uint8)
    sample = partial(_sample_block, marks, matrix)
    return da.map_blocks(sample, chunks=chunks, meta=np.empty((0,) * len(shape), np.uint8))


def _sample_block(marks: Any, matrix: np.ndarray, block_info: Any = None) -> np.ndarray:
    bounds = block_info[None]["array-location"]
    corners = _corners(matrix, [(start, stop - 1) for start, stop in bounds])
    last = np.subtract(marks.shape, 1)
    low = np.clip(np.floor(corners.min(0)), 0, last).astype(int)
    high = np.clip(np.ceil(corners.max(0)), 0, last).astype(int)
    part = read(marks[tuple(map(slice, low, high + 1))]).astype(np.uint8)
    shape = block_info[None]["chunk-shape"]
    return scipy.ndimage.affine_transform(
        part, matrix[:-1, :-1], corners[0] - low, shape, order=0, mode="nearest"
    )


def _corners(matrix: np.ndarray, bounds: Sequence[tuple[int, int]]) -> np.ndarray:
    return np.array(list(product(*bounds))) @ matrix[:-1, :-1].T + matrix[:-1, -1]


def _last(matrix: np.ndarray, ndim: int) -> np.ndarray:
    return matrix[-ndim - 1 :, -ndim - 1 :]


def _squashed(shape: Shape, axes: Sequence[int]) -> Shape:
    return tuple(1 if axis in axes else size for axis, size in enumerate(shape))
