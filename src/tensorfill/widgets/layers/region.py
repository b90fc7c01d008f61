"""Find the part of a layer that is in view."""

from __future__ import annotations

import math

import numpy as np
from napari import Viewer
from napari.layers import Image

from tensorfill.aliases import Region
from tensorfill.errors import InputError
from tensorfill.widgets.layers.grids import voxel_in_view

# A fill draws on its surroundings, so these come too.
_VOXELS_AROUND, _PLANES_AROUND = 4, (6, 3, 1, 0)
_MOST_VOXELS = 1 << 23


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
