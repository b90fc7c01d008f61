"""Find the file in whose space a layer lies.

napari shows a scan by its voxel size and origin alone. Its orientation, or a map's projection, stay
with the opened file, so a layer that is drawn on it must be saved with that file's.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import dask.array as da
import numpy as np
from napari import Viewer
from napari.layers import Image, Labels, Layer

from tensorfill import formats
from tensorfill.aliases import Shape
from tensorfill.formats.conversion import unit_name
from tensorfill.inputs.axes import UNKNOWN
from tensorfill.widgets.layers.grids import Grid, corners, is_identity

FILE = "file"  # the key in a layer's metadata of the opened file, whose header it is to keep


@dataclass(frozen=True)
class _Scan:
    """An opened file, with the matrix from a layer's indices to those of the file's last axes."""

    file: formats.Image
    shape: Shape  # of those axes
    indices: np.ndarray

    def has_grid(self, shape: Shape) -> bool:
        return shape[-len(self.shape) :] == self.shape and is_identity(self.indices, shape)

    def holds(self, shape: Shape) -> bool:
        """Tell whether an array's voxels lie within the file's, give or take one of its own."""
        reached = corners(self.indices, [(0, size - 1) for size in shape[-len(self.shape) :]])
        slack = 1 + np.abs(self.indices[:-1, :-1]).sum(axis=1)
        return bool(((reached > -slack) & (reached < np.add(self.shape, slack) - 1)).all())


def open_layers() -> list[Layer]:
    return [layer for viewer in list(Viewer._instances) for layer in viewer.layers]


def file_of(layer: Image | Labels) -> formats.Image | None:
    """Return the layer's own file, or else the space of the open file that it lies on.

    The result has the layer's shape, unless that of its own file differs and nothing is under it.
    """
    own, shape = _file(layer), _grid_shape(layer)
    is_whole = own is not None and own.shape == tuple(layer.data.shape)
    if own is not None and is_whole and own.affine is not None:
        return own
    for scan in sorted(_scans_under(layer), key=lambda scan: not scan.has_grid(shape)):
        # A file with no orientation keeps its own header, unless it is a scan's mask or the like.
        if not is_whole or (scan.has_grid(shape) and scan.file.affine is not None):
            return _in_space_of(scan, layer, own if is_whole else None)
    return own


def _file(layer: Layer) -> formats.Image | None:
    file = layer.metadata.get(FILE)
    return file if isinstance(file, formats.Image) else None


def _grid_shape(layer: Image | Labels) -> Shape:
    return tuple(layer.data.shape[: layer.ndim])


def _scans_under(layer: Image | Labels) -> Iterator[_Scan]:
    """Yield them with the likeliest first. napari names new labels after their image."""
    viewers = [viewer for viewer in list(Viewer._instances) if layer in viewer.layers]
    others = [one for viewer in viewers for one in viewer.layers if isinstance(one, Image | Labels)]
    files = {one: file for one in [*others[::-1], layer] if (file := _file(one)) is not None}

    def likelihood(one: Layer) -> tuple[bool, ...]:
        is_named = layer.name.startswith(f"{one.name} ")
        return is_named, files[one].affine is not None, isinstance(one, Image), one.visible

    shape = _grid_shape(layer)
    for other in sorted(files, key=likelihood, reverse=True):
        file, own, theirs = files[other], Grid.of(layer), Grid.of(other)
        indices = own.indices_in(theirs)
        ndim = len(indices) - 1
        last = file.shape[: -1 if getattr(other, "rgb", False) else None][-ndim:]
        if last != _grid_shape(other)[-ndim:]:
            continue  # it was cut from its file, and nothing says where
        if isinstance(layer, Labels) and shape[-ndim:] == last and _is_unplaced(layer, other):
            indices = np.eye(ndim + 1)
        scan = _Scan(file, last, indices)
        same_kind = all(
            a.is_compatible_with(b) or unit_name(a) is None
            for a, b in zip(own.units[::-1], theirs.units[::-1], strict=False)
        )
        if same_kind and scan.holds(shape):
            yield scan


def _is_unplaced(labels: Labels, image: Layer) -> bool:
    """Labels of an image's shape that were added without its position are meant voxel by voxel."""
    ndim = min(labels.ndim, image.ndim)
    is_scaled = not any(np.allclose(labels.scale[-ndim:], s) for s in (1, image.scale[-ndim:]))
    return not (is_scaled or np.any(labels.translate))


def _in_space_of(scan: _Scan, layer: Image | Labels, own: formats.Image | None) -> formats.Image:
    """Describe a layer's grid as a file would that lies in a scan's space."""
    file, shape, ndim = scan.file, tuple(layer.data.shape), len(scan.shape)
    blank = da.zeros(shape, dtype=layer.dtype, chunks=-1)
    if own is None and shape == file.shape and scan.has_grid(_grid_shape(layer)):
        return file.derived(blank)
    stop = len(file.shape) - (file.shape[-ndim:] != scan.shape)  # before the colours of RGB
    shared, before, after = slice(stop - ndim, stop), layer.ndim - ndim, len(shape) - layer.ndim
    letters = (file.axes or UNKNOWN * len(file.shape))[shared]
    scale = np.array(file.scale or np.ones(stop))[shared]
    start = np.array(file.translation or np.zeros(stop))[shared] + scale * scan.indices[:-1, -1]
    steps = np.linalg.norm(scale[:, None] * scan.indices[:-1, :-1], axis=0)
    units = (file.units or (None,) * stop)[shared]
    # A GeoTIFF's tags place a plane, however many bands it has. No other header fits another shape.
    kept = ["tiff tags"] * scan.has_grid(_grid_shape(layer))
    native = {key: file.native[key] for key in kept if key in file.native}
    return replace(
        own or formats.Image(blank, details=file.details),
        native={} if own else {**native, "derived": True},
        axes=UNKNOWN * before + letters + "S" * after if file.axes else None,
        scale=(*layer.scale[:before], *steps, *[1.0] * after),
        translation=(*layer.translate[:before], *start, *[0.0] * after),
        units=(*map(unit_name, layer.units[:before]), *units, *[None] * after),
        affine=None if file.affine is None else file.affine @ _along_xyz(scan.indices, letters),
        files=(*(own.files if own else ()), *file.files),
    )


def _along_xyz(indices: np.ndarray, letters: str) -> np.ndarray:
    """Restate a map of indices along some axes in the order of an affine's columns."""
    columns = [*(n for n, letter in enumerate("XYZ") if letter in letters), 3]
    axes = [*(letters.index(letter) for letter in "XYZ" if letter in letters), len(letters)]
    matrix = np.eye(4)
    matrix[np.ix_(columns, columns)] = indices[np.ix_(axes, axes)]
    return matrix
