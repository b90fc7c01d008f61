"""Lay a mask on an image by where the two lie, as a viewer would show them."""

from __future__ import annotations

from typing import NamedTuple

import dask.array as da
import numpy as np

from tensorfill.errors import InputError
from tensorfill.formats.conversion import factor
from tensorfill.formats.geometry import affine_in
from tensorfill.formats.georeferencing import MapGrid, map_grid
from tensorfill.formats.image import Image

_LETTERS = "XYZ"  # of an affine's columns
_SLACK = 0.1  # voxels by which the grids may part anywhere; headers hold rounded numbers
_COARSEST = 64  # times the image's pixel
_SAME_PLANE = 0.01  # of the step between coordinates
_WITH_COORDINATES = ("NetCDF", "zarr", "HDF5")  # formats whose affine is that of a map
_WITH_AN_ORIGIN = ("OME-Zarr", "MRC")  # formats in which no translation means one of 0


class _Placed(NamedTuple):
    """The affines of a mask and an image in one world, and the axes for which they hold."""

    own: np.ndarray
    wanted: np.ndarray
    letters: str
    on_a_map: bool = False


def on_grid_of(mask: Image, like: Image) -> Image:
    """Return the mask with its planes as in `like`, along the axes where both say where they lie.

    The mask may be stored flipped or transposed, and be a crop of the image or the image of it. On
    a map it may also be shifted by whole pixels, and be coarser by a whole factor.
    """
    if not (mask.axes and like.axes):
        return mask
    placed = _placed(mask, like)
    if placed and min(abs(np.linalg.det(placed.own)), abs(np.linalg.det(placed.wanted))) == 0:
        placed = None
    mask = _by_coordinates(mask, like, placed.letters if placed else "")
    return _by_affines(mask, like, placed) if placed else mask


def _placed(mask: Image, like: Image) -> _Placed | None:
    grids = [map_grid(image) for image in (mask, like)]
    if any(grids):
        own, wanted = (g or _as_map(image) for g, image in zip(grids, (mask, like), strict=True))
        if own is None or wanted is None:
            return None
        if own.epsg and wanted.epsg and own.epsg != wanted.epsg:
            raise _other_grid(mask, f"it is in EPSG:{own.epsg}, and the data in EPSG:{wanted.epsg}")
        return _Placed(_in_space(own), _in_space(wanted), "XY", on_a_map=True)
    unit = like.along("X")[2]
    affines = affine_in(mask, unit), affine_in(like, unit)
    has_depth = all(
        image.along("Z") not in ((1.0, 0.0, None), (1.0, None, None)) for image in (mask, like)
    )
    has_depth &= not any((image.axes or "").find("Z") in image.coords for image in (mask, like))
    if mask.affine is not None and like.affine is not None:
        if mask.format in _WITH_COORDINATES and like.format in _WITH_COORDINATES:
            return _Placed(*affines, "XY" + "Z" * has_depth, on_a_map=True)
        return _Placed(*affines, _LETTERS)
    has_origin = like.translation or (like.scale and like.format in _WITH_AN_ORIGIN)
    if mask.affine is not None or like.affine is not None or not has_origin:
        return None
    letters = "".join(
        letter
        for letter in "XY" + "Z" * has_depth
        if not any((image.axes or "").find(letter) in image.coords for image in (mask, like))
    )
    is_somewhere = any(mask.along(letter)[1] for letter in letters)
    return _Placed(*affines, letters) if is_somewhere else None


def _as_map(image: Image) -> MapGrid | None:
    """Return the grid of a dataset's coordinates, unless they only count the pixels."""
    if image.format not in _WITH_COORDINATES or image.affine is None:
        return None
    matrix = affine_in(image, "meter")[:2, [0, 1, 3]]
    return None if np.array_equal(matrix, np.eye(2, 3)) else MapGrid(matrix)


def _in_space(grid: MapGrid) -> np.ndarray:
    affine = np.eye(4)
    affine[:2, [0, 1, 3]] = grid.matrix
    return affine


def _by_coordinates(mask: Image, like: Image, but: str) -> Image:
    """Pick the mask's planes by their dates or uneven positions, where both list them."""
    data = mask.data
    for axis, own in mask.coords.items():
        letter = (mask.axes or "")[axis]
        wanted = like.coords.get((like.axes or "").find(letter))
        if (
            wanted is None
            or letter in f"{but}Q"
            or len(own) == 1
            or own.dtype.kind != wanted.dtype.kind
        ):
            continue
        if own.dtype.kind != "M":
            own = own * factor(mask.along(letter)[2], like.along(letter)[2])
        elif (own == own.astype("M8[D]")).all():  # A day's mask serves at any hour of it.
            wanted = wanted.astype("M8[D]")
        if not np.array_equal(own, wanted, equal_nan=True):
            data = da.take(data, _planes_at(mask, own, wanted), axis)
    return mask if data is mask.data else _with_data(mask, data)


def _planes_at(mask: Image, own: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    order = np.argsort(own)
    rising = own[order]
    steps = np.diff(rising)
    nearest = order[np.searchsorted(rising[:-1] + steps / 2, wanted)]
    is_there = np.abs(own[nearest] - wanted) <= _SAME_PLANE * steps.min()
    if not is_there.all():
        raise _other_grid(mask, f"it has no plane at the data's {wanted[is_there.argmin()]}")
    return nearest


def _with_data(mask: Image, data: da.Array) -> Image:
    return Image(data, mask.axes, path=mask.path)


def _by_affines(mask: Image, like: Image, placed: _Placed) -> Image:
    into = np.linalg.solve(placed.wanted, placed.own)  # from the mask's indices to the image's
    for column, letter in enumerate(_LETTERS):
        if letter not in placed.letters:
            into[column], into[:3, column] = np.eye(4)[column], np.eye(3)[column]
    if placed.on_a_map:
        mask, into = _refined(mask, into)
    sizes, room, steps, starts = _sizes(mask), _sizes(like), into[:3, :3], into[:3, 3]
    pairs = _pair_axes(steps, sizes)
    if pairs is None:
        raise _other_grid(mask, _how_they_differ(placed))
    data, letters, overhangs, covered = mask.data, list(mask.axes or ""), set(), 1.0
    for column, row in pairs.items():
        axis = (mask.axes or "").find(_LETTERS[column])
        if axis < 0 or _LETTERS[column] not in placed.letters:  # One plane serves for a stack.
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
        covered *= max(0, size + min(before, 0) + min(after, 0)) / room[row]
        if not covered or (overhangs >= {-1, 1} and not placed.on_a_map):
            raise _other_grid(mask, f"it covers another part of space, along {letters[axis]}")
        data = _fitted(data, axis, before, after)
    laid = Image(data, "".join(letters))
    if not overhangs >= {-1, 1}:
        return laid
    return laid.warning(
        f"By its position, {_name(mask)} covers only {int(100 * covered)}% of the data, and marks"
        " nothing in the rest."
    )


def _refined(mask: Image, into: np.ndarray) -> tuple[Image, np.ndarray]:
    """Split each pixel of a coarser mask, such as Sentinel-2's classes, into the image's."""
    for column, letter in enumerate("XY"):
        axis, times = (mask.axes or "").find(letter), round(np.abs(into[:3, column]).max())
        if axis >= 0 and 1 < times <= _COARSEST:
            finer = np.eye(4)
            finer[column, [column, 3]] = 1 / times, (1 / times - 1) / 2
            mask, into = _with_data(mask, da.repeat(mask.data, times, axis)), into @ finer
    return mask, into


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


def _how_they_differ(placed: _Placed) -> str:
    columns = [_LETTERS.index(letter) for letter in placed.letters]
    lengths = [
        np.linalg.norm(affine[:3, columns], axis=0) for affine in (placed.own, placed.wanted)
    ]
    if np.allclose(np.sort(lengths[0]), np.sort(lengths[1]), rtol=1e-5, atol=0):
        return "its affine is rotated against the data's"
    ours, theirs = (" x ".join(f"{side:.7g}" for side in voxel) for voxel in lengths)
    return f"by their affines, its voxels measure {ours} and the data's {theirs}"


def _name(mask: Image) -> str:
    return f"the mask {mask.path}" if mask.path else "the mask"


def _other_grid(mask: Image, cause: str) -> InputError:
    return InputError(
        f"T{_name(mask)[1:]} is on another grid: {cause}. Resample it to the data's grid, or save"
        " it with the data's position if only its header is wrong."
    )
