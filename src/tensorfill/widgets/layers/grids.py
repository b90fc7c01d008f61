"""Where a layer's voxels lie, beside another layer's and beside the viewer's sliders.

A layer's `data_to_world` is in its own units, and the viewer's sliders and camera are in the
smallest units of all its layers. So positions are compared only through this module.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import pint
from napari import Viewer
from napari.layers import Layer
from numpy.typing import ArrayLike

from tensorfill.aliases import Shape

_SAME_PLACE = 0.01  # voxels: headers round positions to float32


@dataclass(frozen=True)
class Grid:
    """`to_world` is the homogeneous matrix from indices to positions in the `units`."""

    to_world: np.ndarray
    units: tuple[pint.Unit, ...]

    @classmethod
    def of(cls, layer: Layer) -> Grid:
        matrix = np.eye(layer.ndim + 1)
        matrix[:-1, -1] = layer.data_to_world(np.zeros(layer.ndim))
        for axis, step in enumerate(np.eye(layer.ndim)):
            matrix[:-1, axis] = layer.data_to_world(step) - matrix[:-1, -1]
        return cls(matrix, tuple(layer.units))

    def indices_in(self, other: Grid) -> np.ndarray:
        """Return the matrix from this grid's indices to another's. napari lines up last axes."""
        ndim = min(len(self.units), len(other.units))
        own, theirs = (grid.to_world[-ndim - 1 :, -ndim - 1 :] for grid in (self, other))
        factors = _factors(self.units[-ndim:], other.units[-ndim:])
        return np.linalg.solve(theirs, np.diag([*factors, 1]) @ own)

    def coincides(self, other: Grid, shape: Shape) -> bool:
        """Tell whether an array of this shape has its voxels in the same places on both grids."""
        return is_identity(self.indices_in(other), shape)


def is_identity(matrix: np.ndarray, shape: Shape) -> bool:
    """Tell whether a map of indices leaves every voxel of an array's last axes where it is."""
    bounds = [(0, size) for size in shape[1 - len(matrix) :]]
    return bool(np.abs(corners(matrix - np.eye(len(matrix)), bounds)).max() < _SAME_PLACE)


def corners(matrix: np.ndarray, bounds: Sequence[tuple[float, float]]) -> np.ndarray:
    """Return where a homogeneous matrix takes the corners of a box."""
    return np.array(list(product(*bounds))) @ matrix[:-1, :-1].T + matrix[:-1, -1]


def voxel_in_view(viewer: Viewer, layer: Layer) -> np.ndarray:
    """Return the layer's indices at the viewer's sliders, neither rounded nor clipped."""
    point = np.array(viewer.dims.point[-layer.ndim :], float)
    return np.array(layer.world_to_data(point / _to_viewer(viewer, layer)), float)


def viewer_point(viewer: Viewer, layer: Layer, voxel: ArrayLike) -> tuple[float, ...]:
    """Return the `dims.point` that shows a voxel. Sliders that the layer lacks stay."""
    point = np.array(viewer.dims.point, float)
    point[-layer.ndim :] = layer.data_to_world(voxel) * _to_viewer(viewer, layer)
    return tuple(point.tolist())


def _to_viewer(viewer: Viewer, layer: Layer) -> np.ndarray:
    # None if the layers' units do not go together, and absent in older naparis.
    units = getattr(viewer.dims, "units", None) or layer.units
    return _factors(layer.units, units[-layer.ndim :])


def _factors(units: Sequence[pint.Unit], to: Sequence[pint.Unit]) -> np.ndarray:
    """Units of different kinds, such as pixels and millimetres, count as the same."""
    if tuple(units) == tuple(to):  # as they mostly are, and pint is slow
        return np.ones(len(to))
    pairs = zip(units, to, strict=True)
    return np.array([(1.0 * a).m_as(b) if a.is_compatible_with(b) else 1.0 for a, b in pairs])
