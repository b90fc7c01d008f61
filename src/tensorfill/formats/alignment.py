"""Lay a mask on a scan by their affines, as a viewer would show the two."""

from __future__ import annotations

import dask.array as da
import numpy as np

from tensorfill.errors import InputError
from tensorfill.formats.geometry import affine_in
from tensorfill.formats.image import Image

_LETTERS = "XYZ"  # of an affine's columns
_SLACK = 0.1  # voxels by which the grids may part anywhere; headers hold rounded numbers


def on_grid_of(mask: Image, like: Image) -> Image:
    """Return the mask with its X, Y and Z as in `like`, if both say where they lie.

    The mask may be stored flipped or transposed, and be a crop of the scan or the scan of it.
    """
    if mask.affine is None or like.affine is None or not (mask.axes and like.axes):
        return mask
    unit = like.along("X")[2]
    own, wanted = affine_in(mask, unit), affine_in(like, unit)
    if min(abs(np.linalg.det(own)), abs(np.linalg.det(wanted))) == 0:
        return mask
    sizes, room = _sizes(mask), _sizes(like)
    into = np.linalg.solve(wanted, own)  # from the mask's indices to the scan's
    steps, starts = into[:3, :3], into[:3, 3]
    pairs = _pair_axes(steps, sizes)
    if pairs is None:
        raise _other_grid(mask, _how_they_differ(own, wanted))
    data, letters, overhangs = mask.data, list(mask.axes), set()
    for column, row in pairs.items():
        axis = mask.axes.find(_LETTERS[column])
        if axis < 0:  # One plane serves for a whole stack.
            continue
        letters[axis], size, first = _LETTERS[row], sizes[column], round(starts[row])
        if abs(starts[row] - first) > _SLACK:
            raise _other_grid(
                mask, f"it is shifted by {starts[row]:.3g} voxels along {letters[axis]}"
            )
        if steps[row, column] < 0:
            data, first = da.flip(data, axis), first - size + 1
        if size == 1 and first == 0 and letters[axis] == "Z":
            continue
        before, after = first, room[row] - first - size
        overhangs |= set(np.sign([before, after]))
        if overhangs >= {-1, 1}:
            raise _other_grid(mask, f"it covers another part of space, along {letters[axis]}")
        data = _fitted(data, axis, before, after)
    return Image(data, "".join(letters))


def _sizes(image: Image) -> list[int]:
    named = dict(zip(image.axes or "", image.shape, strict=True))
    return [named.get(letter, 1) for letter in _LETTERS]


def _pair_axes(steps: np.ndarray, sizes: list[int]) -> dict[int, int] | None:
    """Find the scan's axis along which each of the mask's runs, a voxel to a step."""
    rows = np.abs(steps).argmax(axis=0)
    exact = np.zeros((3, 3))
    exact[rows, range(3)] = np.sign(steps[rows, range(3)])
    drift = np.abs(steps - exact) @ (np.array(sizes) - 1)
    return (
        dict(enumerate(map(int, rows))) if len(set(rows)) == 3 and drift.max() <= _SLACK else None
    )


def _fitted(data: da.Array, axis: int, before: int, after: int) -> da.Array:
    """Add unmarked voxels at the ends of an axis, or for negative numbers take some away."""
    kept = slice(max(-before, 0), data.shape[axis] + min(after, 0))
    data = data[(slice(None),) * axis + (kept,)]
    widths = [(0, 0)] * data.ndim
    widths[axis] = max(before, 0), max(after, 0)
    return da.pad(data, widths) if any(widths[axis]) else data


def _how_they_differ(own: np.ndarray, wanted: np.ndarray) -> str:
    lengths = [np.linalg.norm(affine[:3, :3], axis=0) for affine in (own, wanted)]
    if np.allclose(np.sort(lengths[0]), np.sort(lengths[1]), rtol=1e-4):
        return "its affine is rotated against the data's"
    ours, theirs = (" x ".join(f"{side:.4g}" for side in voxel) for voxel in lengths)
    return f"by their affines, its voxels measure {ours} and the data's {theirs}"


def _other_grid(mask: Image, cause: str) -> InputError:
    return InputError(
        f"The mask{f' {mask.path}' if mask.path else ''} is on another grid: {cause}. Resample it"
        " to the data's grid, or save it with the data's affine if only its header is wrong."
    )
