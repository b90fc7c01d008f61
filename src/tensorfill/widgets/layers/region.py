"""Find the part of a layer that is in view."""

from __future__ import annotations

import math

import numpy as np
from napari import Viewer
from napari.layers import Image, Labels, Layer

from tensorfill.aliases import Region, Shape
from tensorfill.errors import InputError
from tensorfill.regions import common, volume, whole
from tensorfill.widgets.layers.grids import voxel_in_view

# A fill draws on its surroundings, so these come too.
_VOXELS_AROUND, _PLANES_AROUND = 4, (6, 3, 1, 0)
_MOST_VOXELS = 1 << 23


def shown_axes(viewer: Viewer, layer: Layer) -> Shape:
    """Return the two axes of a layer that make the plane in view."""
    dims = viewer.dims
    order = [axis - dims.ndim + layer.ndim for axis in dims.order if axis >= dims.ndim - layer.ndim]
    return tuple(sorted(order[-2:]))


def centre_of_view(viewer: Viewer, layer: Image) -> Shape:
    """Return the voxel that is nearest to the middle of the canvas."""
    factors = layer.downsample_factors[layer.data_level][: layer.ndim]
    voxel, shown = voxel_in_view(viewer, layer), list(shown_axes(viewer, layer))
    voxel[shown] = (np.mean(layer.corner_pixels, axis=0) * factors)[shown]
    last = np.array(layer.level_shapes[0][: layer.ndim]) - 1
    return tuple(np.rint(voxel).clip(0, last).astype(int).tolist())


def plane_in_view(viewer: Viewer, layer: Labels) -> Region:
    """Return the plane that the sliders choose."""
    if viewer.dims.ndisplay != 2:
        raise InputError("No one slice is in view. Switch the viewer to 2-D, and move to it.")
    voxel, shown = np.rint(voxel_in_view(viewer, layer)).astype(int), shown_axes(viewer, layer)
    spans = enumerate(zip(voxel.tolist(), layer.data.shape, strict=True))
    plane = tuple(slice(0, n) if axis in shown else slice(at, at + 1) for axis, (at, n) in spans)
    if not volume(common(plane, whole(layer.data.shape))):
        raise InputError("The image is not in view. Move the sliders to one of its planes.")
    return plane


def region_in_view(viewer: Viewer, layer: Image) -> Region:
    """Return the full-resolution indices under the canvas, with the nearest planes."""
    dims, shape = viewer.dims, np.array(layer.level_shapes[0][: layer.ndim])
    shown = np.isin(np.arange(dims.ndim), dims.displayed)[-layer.ndim :]
    point = np.rint(voxel_in_view(viewer, layer)).astype(int)
    if ((point < 0) | (point >= shape))[~shown].any():
        raise InputError(f"“{layer.name}” is not in view. Move the sliders to one of its planes.")
    factors = layer.downsample_factors[layer.data_level][: layer.ndim]
    first, last = np.add(layer.corner_pixels, [[0], [1]]) * factors
    for planes in _PLANES_AROUND:
        low = np.where(shown, first - _VOXELS_AROUND, point - planes).clip(0).astype(int)
        high = np.where(shown, last + _VOXELS_AROUND, point + planes + 1).clip(0, shape).astype(int)
        if math.prod((high - low).tolist()) <= _MOST_VOXELS:
            return tuple(map(slice, low.tolist(), high.tolist()))
    raise InputError("The view is too large to preview. Zoom in on some damage.")
