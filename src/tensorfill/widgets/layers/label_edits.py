"""What Fill labels does to napari's layers and sliders."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from napari import Viewer
from napari.layers import Image, Labels

from tensorfill.aliases import Array, Shape
from tensorfill.errors import InputError
from tensorfill.labels.stack import Slice
from tensorfill.widgets.layers.grids import Grid, viewer_point, voxel_in_view
from tensorfill.widgets.layers.source import ROLE, levels_of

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


def is_editable(layer: Labels) -> bool:
    """Tell whether the labels are in memory, where painting changes no file."""
    data = layer.data
    return type(data) is np.ndarray and data.flags.writeable and not _is_mapped(data)


def _is_mapped(array: object) -> bool:
    return isinstance(array, np.memmap) or (
        isinstance(array, np.ndarray) and _is_mapped(array.base)
    )


def editable_copy(layer: Labels, data: np.ndarray) -> Labels:
    return Labels(
        data,
        name=f"{layer.name} filled",
        **_settings(layer, "colormap", "opacity", "features", "metadata"),
    )


def uncertainty_layer(layer: Labels, chances: np.ndarray, visible: bool) -> Image:
    look = {"colormap": _UNCERTAINTY_COLOURS, "contrast_limits": (0, 0.5), "rgb": False}
    own = {"name": f"{layer.name} uncertainty", "metadata": {ROLE: "uncertainty"}}
    return Image(chances, visible=visible, **look, **own, **_settings(layer))


def _settings(layer: Labels, *more: str) -> dict[str, object]:
    state = layer.as_layer_data_tuple()[1]
    return {name: state[name] for name in (*_PLACEMENT, *more)}


def image_under(layer: Labels, image: Image) -> Array:
    """Return the level of an image that has the labels' grid."""
    shape = tuple(levels_of(layer)[0].shape)
    levels = levels_of(image)
    for number, level in enumerate(levels):
        fits = tuple(level.shape[: -1 if image.rgb else None]) == shape
        if fits and (number or Grid.of(layer).coincides(Grid.of(image), shape)):
            return level
    raise InputError(
        f"“{image.name}” does not have the shape, scale and position of “{layer.name}”. Choose"
        " another image, or untick Follow the image."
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


def slice_in_view(viewer: Viewer, layer: Labels) -> tuple[Shape, Shape]:
    """Return a voxel of the slice in view, and the axes whose sliders choose it."""
    dims, extra = viewer.dims, viewer.dims.ndim - layer.ndim
    voxel = np.rint(voxel_in_view(viewer, layer)).clip(0, np.array(layer.data.shape) - 1)
    return tuple(map(int, voxel)), tuple(k - extra for k in dims.not_displayed if k >= extra)
