"""Where a scan's voxels lie in the world.

`Image.affine` is a 4x4 matrix that takes (index along X, along Y, along Z, 1) to the centre of that
voxel. The columns go by the axes' letters, not by their order in the array, and an absent axis has
the index 0. The world is NIfTI's RAS: x to the subject's right, y to the front and z up, in the
unit of the image's X axis. The matrix may shear, as a tilted gantry does.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from tensorfill.formats.conversion import factor
from tensorfill.formats.image import Image

# DICOM's and ITK's world has x to the left and y to the back. This converts either way.
LPS = np.diag([-1.0, -1.0, 1.0, 1.0])


def placed(image: Image, affine: ArrayLike, unit: str | None) -> Image:
    """Give an image an affine, and the scale, translation and units of X, Y and Z that follow."""
    matrix, ndim = np.array(affine, float), len(image.shape)
    scale = list(image.scale or (1.0,) * ndim)
    translation = list(image.translation or (0.0,) * ndim)
    units = list(image.units or (None,) * ndim)
    for column, letter in enumerate("XYZ"):
        if (axis := (image.axes or "").find(letter)) >= 0:
            scale[axis] = float(f"{np.linalg.norm(matrix[:3, column]):.12g}") or 1.0
            translation[axis], units[axis] = matrix[column, 3], unit
    start = tuple(translation) if any(translation) else None
    return replace(image, affine=matrix, scale=tuple(scale), translation=start, units=tuple(units))


def affine_in(image: Image, unit: str | None) -> np.ndarray:
    """Return the affine in a unit. An image that has none gets one from scale and translation."""
    if image.affine is not None:
        return np.diag([*[factor(image.along("X")[2], unit)] * 3, 1.0]) @ image.affine
    matrix = np.eye(4)
    for column, letter in enumerate("XYZ"):
        scale, start, own = image.along(letter)
        matrix[column, [column, 3]] = np.multiply([scale or 1.0, start or 0.0], factor(own, unit))
    return matrix


def is_oriented(image: Image) -> bool:
    """Tell whether the affine flips, rotates or shears, which scale and translation cannot say."""
    return image.affine is not None and not np.allclose(
        _directions(image.affine), np.eye(3), 0, 1e-6
    )


def is_sheared(affine: np.ndarray) -> bool:
    """Tell whether the voxels' edges are not at right angles."""
    directions = _directions(affine)
    return not np.allclose(directions.T @ directions, np.eye(3), 0, 1e-4)


def _directions(affine: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(affine[:3, :3], axis=0)
    return affine[:3, :3] / np.where(lengths > 0, lengths, 1)
