"""Turn a Labels or a Shapes layer into a mask on an image's own grid."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

import dask.array as da
import numpy as np
import scipy.ndimage
from napari.layers import Image, Labels, Shapes

from tensorfill.aliases import Array, Shape
from tensorfill.defects import KINDS
from tensorfill.errors import InputError
from tensorfill.inputs.arrays import is_lazy
from tensorfill.results import ProgressCallback
from tensorfill.widgets.layers.blanks import Writable, blank, blocks, in_memory, read
from tensorfill.widgets.layers.grids import Grid, corners, is_identity
from tensorfill.widgets.layers.outlines import Outline, draw
from tensorfill.widgets.layers.source import ROLE, Source, levels_of

# Does the slow part of making a mask, on a worker. The mask has the layer's own axes, with length 1
# wherever it repeats.
MaskMaker = Callable[[ProgressCallback], Array]

SATURATED = KINDS.index("saturated") + 1  # the label by which the API knows a lower bound
_MOST_DENSE_VOXELS = 1 << 26


class EmptyMask(InputError):
    """A mask layer marks nothing on the image."""


def layer_mask(
    image: Image, mask: Labels | Shapes, *, label: int | None = None, repeat: Sequence[int] = ()
) -> Array:
    """Return what a Labels or Shapes layer marks on an image, as the API's ``missing``.

    A layer of Find defects keeps its labels, so that saturated voxels are known as such.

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
    source = Source.of(image)
    return aligned(mask_maker(source, mask, label, repeat)(lambda progress: None), source)


def mask_maker(
    source: Source, layer: Labels | Shapes, label: int | None, repeat: Sequence[int]
) -> MaskMaker:
    """Take what is needed from a mask layer, and check that it fits the image."""
    if isinstance(layer, Shapes):
        return _from_shapes(source, layer, repeat)
    return _from_labels(source, layer, label, repeat)


def plain_labels(source: Source, layer: Labels | Shapes) -> Array | None:
    """Return a layer's labels if they are in memory, and mark the image voxel by voxel."""
    if not isinstance(layer, Labels) or not in_memory(labels := levels_of(layer)[0]):
        return None
    return labels if _regridding(source, layer, tuple(labels.shape)) is None else None


def aligned(marks: Array, source: Source) -> Array:
    """Give a mask as many axes as the image's data. It stays lazy only for a lazy image."""
    marks = da.from_zarr(marks) if is_lazy(marks) and hasattr(marks, "attrs") else marks
    marks = marks if source.lazy else read(marks)
    marks = marks[(None,) * (len(source.grid) - marks.ndim)]
    return marks[..., None] if source.rgb else marks


def keeps_kinds(layer: Labels | Shapes, repeat: Sequence[int]) -> bool:
    """Tell whether a mask's labels are kinds of defect. Any other mask's become 1."""
    return layer.metadata.get(ROLE) == "defects" and not repeat


def fits(mask: Shape, grid: Shape) -> bool:
    """Tell whether a mask broadcasts to a grid. napari lines up the layers' last axes."""
    pairs = zip(mask[::-1], grid[::-1], strict=False)
    return len(mask) <= len(grid) and all(size in (1, full) for size, full in pairs)


def _from_shapes(source: Source, layer: Shapes, repeat: Sequence[int]) -> MaskMaker:
    ndim = min(layer.ndim, len(source.grid))
    to_image = Grid.of(layer).indices_in(source.place)
    drawn = zip(layer.data, layer.shape_type, layer.edge_width, strict=True)
    outlines = [Outline.placed(points, kind, width, to_image) for points, kind, width in drawn]
    shape, name = _squashed(source.grid, repeat)[-ndim:], layer.name

    def make(progress: ProgressCallback) -> Array:
        if not outlines:
            raise EmptyMask(f"“{name}” has no shapes. Draw around the damage first.")
        marks = _blank_mask(shape, source.lazy)
        repeated = [axis - len(source.grid) + ndim for axis in repeat]
        if not sum(draw(outline, marks, repeated) for outline in outlines):
            raise EmptyMask(f"The shapes of “{name}” miss the image. Draw around the damage.")
        return marks

    return make


def _from_labels(
    source: Source, layer: Labels, label: int | None, repeat: Sequence[int]
) -> MaskMaker:
    labels, name = levels_of(layer)[0], layer.name
    to_labels = _regridding(source, layer, tuple(labels.shape))
    choose = partial(_chosen, label, keeps_kinds(layer, repeat))
    skipped = len(source.grid) - labels.ndim
    repeated = tuple(axis - skipped for axis in repeat if axis >= skipped)

    def make(progress: ProgressCallback) -> Array:
        marks: Array | None
        if source.lazy and not repeated and not in_memory(labels):
            marks = choose(da.asarray(labels))
        else:
            marks = _copy_marks(labels, choose, repeated, source.lazy, progress)
        if marks is None:
            found = "is empty" if label is None else f"has no label {label}"
            raise EmptyMask(f"“{name}” {found}. Paint over the damage, or choose another mask.")
        if to_labels is None:
            return marks
        return _resample(marks, to_labels, _squashed(source.grid, repeat)[skipped:])

    return make


def _copy_marks(
    labels: Array,
    choose: Callable[[Array], np.ndarray],
    repeat: Shape,
    lazy: bool,
    progress: ProgressCallback,
) -> Writable | None:
    """Copy the marks, so that painting on cannot change a run. None if there are none."""
    marks, found = _blank_mask(_squashed(labels.shape, repeat), lazy), False
    takes_zeros = choose(np.zeros(1, np.uint8)).any()
    for region, block in blocks(labels, progress, "reading the mask"):
        if (takes_zeros or np.count_nonzero(block)) and (chosen := choose(block)).any():
            place = tuple(slice(0, 1) if a in repeat else part for a, part in enumerate(region))
            marks[place] |= chosen.any(axis=repeat, keepdims=True) if repeat else chosen
            found = True
    return marks if found else None


def _blank_mask(shape: Shape, lazy: bool) -> Writable:
    """Dense where that is cheap: `auto` then finds the tiles with gaps, and chooses on those."""
    return blank(shape, sparse=lazy and math.prod(shape) > _MOST_DENSE_VOXELS)


def _chosen(label: int | None, kinds: bool, labels: np.ndarray) -> np.ndarray:
    chosen = labels != 0 if label is None else labels == label
    return (labels * chosen).astype(np.uint8) if kinds else chosen


def _regridding(source: Source, layer: Labels, shape: Shape) -> np.ndarray | None:
    """Return the matrix from the image's indices to the labels', or None for voxel by voxel."""
    if layer.ndim <= len(source.grid):
        matrix = source.place.indices_in(Grid.of(layer))
        reached = corners(matrix, [(0, size - 1) for size in source.grid[-layer.ndim :]])
        # How far the labels reach beyond the image on each side, in their own voxels.
        spare = np.concatenate([reached.min(0), np.subtract(shape, 1) - reached.max(0)])
        covers = spare.min() > -1 and not is_identity(matrix, source.grid)
        # A mask of the image's shape that was loaded without its scale is meant voxel by voxel.
        if fits(shape, source.grid) and not (covers and spare.max() < 1):
            return None
        if covers:
            return matrix
    raise InputError(
        f"“{layer.name}” has shape {shape}, which does not match {source.grid} of “{source.name}”."
        " Choose another mask, or press New mask in Fill gaps and paint on that."
    )


def _resample(marks: Array, matrix: np.ndarray, shape: Shape) -> da.Array:
    chunks = da.core.normalize_chunks("auto", shape, limit=1 << 21, dtype=np.uint8)
    sample = partial(_sample_block, marks, matrix)
    return da.map_blocks(sample, chunks=chunks, meta=np.empty((0,) * len(shape), np.uint8))


def _sample_block(marks: Array, matrix: np.ndarray, block_info: dict[None, dict]) -> np.ndarray:
    bounds = block_info[None]["array-location"]
    reached = corners(matrix, [(start, stop - 1) for start, stop in bounds])
    last = np.subtract(marks.shape, 1)
    low = np.clip(np.floor(reached.min(0)), 0, last).astype(int)
    high = np.clip(np.ceil(reached.max(0)), 0, last).astype(int)
    part = read(marks[tuple(map(slice, low, high + 1))]).astype(np.uint8)
    shape = block_info[None]["chunk-shape"]
    return scipy.ndimage.affine_transform(
        part, matrix[:-1, :-1], reached[0] - low, shape, order=0, mode="nearest"
    )


def _squashed(shape: Shape, axes: Sequence[int]) -> Shape:
    return tuple(1 if axis in axes else size for axis, size in enumerate(shape))
