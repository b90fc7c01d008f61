"""What Fill labels does to napari's layers and sliders."""

from __future__ import annotations

from dataclasses import dataclass

import dask.array as da
import numpy as np
from napari import Viewer
from napari.layers import Image, Labels

from tensorfill.aliases import Array, Shape
from tensorfill.errors import InputError
from tensorfill.inputs.arrays import is_lazy
from tensorfill.labels.stack import Slice, series_axes
from tensorfill.widgets.layers.grids import Grid, is_identity, viewer_point, voxel_in_view
from tensorfill.widgets.layers.source import ROLE, levels_of

MOST_VOXELS = 1 << 29  # that are held in memory, to be painted
_PLACEMENT = ("scale", "translate", "rotate", "shear", "affine", "units", "axis_labels")
_UNCERTAINTY_COLOURS = {"name": "uncertainty", "colors": [(1, 1, 0, 0), (1, 1, 0, 0.9)]}


@dataclass(frozen=True)
class Change:
    """The voxels in which two arrays differ, with their values in each."""

    places: tuple[np.ndarray, ...]
    old: np.ndarray
    new: np.ndarray

    @classmethod
    def between(cls, old: np.ndarray, new: np.ndarray) -> Change:
        flat = np.flatnonzero(old != new)
        small = np.int16 if max(old.shape) < 2**15 else np.int64  # napari keeps these, for undo
        places: tuple[np.ndarray, ...] = tuple(
            along.astype(small) for along in np.unravel_index(flat, old.shape)
        )
        return cls(places, old[places], new[places])

    def apply(self, layer: Labels) -> None:
        """Make the change one step of the layer's own undo. What was painted meanwhile stays."""
        free = layer.data[self.places] == self.old
        layer.data_setitem(tuple(along[free] for along in self.places), self.new[free], False)
        layer.refresh()


def is_in_memory(data: object) -> bool:
    """Tell whether labels can be painted, and that changes no file."""
    return type(data) is np.ndarray and data.flags.writeable and not _is_mapped(data)


def _is_mapped(array: object) -> bool:
    return isinstance(array, np.memmap) or (
        isinstance(array, np.ndarray) and _is_mapped(array.base)
    )


def editable_copy(layer: Labels, data: np.ndarray) -> Labels:
    look = _settings(layer, "colormap", "opacity", "features")
    return Labels(data, name=f"{layer.name} filled", metadata=dict(layer.metadata), **look)


def uncertainty_layer(layer: Labels, chances: np.ndarray, visible: bool) -> Image:
    look = {"colormap": _UNCERTAINTY_COLOURS, "contrast_limits": (0, 0.5), "rgb": False}
    own = {"name": f"{layer.name} uncertainty", "metadata": {ROLE: "uncertainty"}}
    return Image(chances, visible=visible, **look, **own, **_settings(layer))


def _settings(layer: Image | Labels, *more: str) -> dict[str, object]:
    state = layer.as_layer_data_tuple()[1]
    return {name: state[name] for name in (*_PLACEMENT, *more)}


def new_labels(image: Image) -> Labels:
    """Return an empty layer on an image's grid, with one label for all the channels of a voxel."""
    shape, settings = list(levels_of(image)[0].shape[: image.ndim]), _settings(image)
    if np.prod(shape) > MOST_VOXELS:
        raise InputError(f"“{image.name}” is too large to draw on in memory. Crop it first.")
    for axis in _channel_axes(image):
        shape[axis] = 1
    return Labels(np.zeros(shape, np.uint16), name=f"{image.name} labels", **settings)


def separate_axes(layer: Labels) -> Shape:
    """Return the axes along which each volume is a segmentation of its own."""
    return tuple(axis for axis in _channel_axes(layer) if axis in series_axes(layer.data.shape))


def _channel_axes(layer: Image | Labels) -> Shape:
    return tuple(axis for axis, name in enumerate(layer.axis_labels) if str(name).lower() == "c")


def image_under(layer: Labels, image: Image) -> Array:
    """Return what of an image lies under the labels, with any channels on a last axis."""
    shape, levels = tuple(levels_of(layer)[0].shape), levels_of(image)
    matrix = Grid.of(layer).indices_in(Grid.of(image))
    start = np.rint(matrix[:-1, -1]).astype(int)
    matrix[:-1, -1] -= start
    fits = is_identity(matrix, shape)
    for number, level in enumerate(levels):
        if tuple(level.shape[: image.ndim]) == shape and (number or (fits and not start.any())):
            return level
    channels = [] if image.rgb else list(_channel_axes(image)[:1])
    region = [slice(None)] * image.ndim
    for axis in range(-len(start), 0):
        if axis + image.ndim not in channels:
            region[axis] = slice(start[axis], start[axis] + shape[axis])
            fits &= 0 <= start[axis] <= levels[0].shape[axis + image.ndim] - shape[axis]
    part = (da.asarray(levels[0]) if is_lazy(levels[0]) else levels[0])[tuple(region)]
    for axis in channels:
        part = np.swapaxes(part[..., None], axis, -1)
    extra = max(image.ndim - layer.ndim, 0)
    if fits and all(size == 1 for size in part.shape[:extra]):
        return np.broadcast_to(part[(0,) * extra], (*shape, *part.shape[image.ndim :]))
    raise InputError(
        f"“{image.name}” does not have the shape, scale and position of “{layer.name}”. Choose"
        " another image, or untick Follow the image under More."
    )


def show_slice(viewer: Viewer, layer: Labels, place: Slice) -> None:
    """Move the sliders to a slice, turning the view if it shows another plane."""
    dims, extra = viewer.dims, viewer.dims.ndim - layer.ndim
    dims.ndisplay = 2
    if (axis := place.axis + extra) in dims.displayed and layer.ndim > 2:
        others = [k for k in range(dims.ndim) if k != axis]
        dims.order = (*others[:-2], axis, *others[-2:])
    voxel = voxel_in_view(viewer, layer)
    for along, index in place.fixed:
        voxel[along] = index
    dims.point = viewer_point(viewer, layer, voxel)
    viewer.layers.selection.active = layer


def plane_in_view(viewer: Viewer, layer: Labels) -> Shape:
    """Return the layer's axes that a slice shows. In the 3D view, those of the 2D view."""
    axes = [axis - viewer.dims.ndim + layer.ndim for axis in viewer.dims.order[-2:]]
    return tuple(axis for axis in axes if axis >= 0)


def slice_in_view(viewer: Viewer, layer: Labels) -> tuple[Shape, Shape]:
    """Return a voxel of the slice in view, and the axes whose sliders choose it."""
    dims, extra = viewer.dims, viewer.dims.ndim - layer.ndim
    voxel = np.rint(voxel_in_view(viewer, layer)).clip(0, np.array(layer.data.shape) - 1)
    return tuple(map(int, voxel)), tuple(k - extra for k in dims.not_displayed if k >= extra)
