"""An Image layer as it was when a run began, and the new layers that overlay it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import dask.array as da
import numpy as np
from napari import Viewer
from napari.layers import Image, Layer

from tensorfill import formats
from tensorfill.aliases import Array, Region, Shape
from tensorfill.inputs import xarrays
from tensorfill.inputs.arrays import is_lazy
from tensorfill.inputs.axes import UNKNOWN, axes_from_names
from tensorfill.inputs.coordinates import NO_COORDINATES, Coordinates
from tensorfill.runs.sources import locations
from tensorfill.widgets.layers.grids import Grid
from tensorfill.widgets.layers.scans import FILE, file_of

Arguments = dict[str, Any]  # keywords, for a layer or for a function of the API
# What napari calls a LayerDataTuple: an array or a pyramid, the layer's arguments and its type.
NewLayer = tuple[Any, Arguments, str]

ROLE = "tensorfill"  # the key in a result layer's metadata that says what the layer holds
ESTIMATES = "estimates"  # the key in a result's metadata of its filled voxels, to be saved with it
IDENTITY = "tensorfill_image"  # the key of a name that the reader or a sample gives an image
MADE_FOR = "tensorfill_mask_of"  # the key in a mask's metadata of that name, or of its image's id

_UNCERTAINTY_COLOURS = {
    "name": "uncertainty",
    "colors": [(0.2, 0.2, 0.7, 0), (0.2, 0.2, 0.7, 1), (0.85, 0.25, 0.45, 1), (1, 0.95, 0.3, 1)],
    "controls": [0, 0.004, 0.5, 1],
}


@dataclass(frozen=True)
class Source:
    """What a worker needs of an Image layer, so that it never touches the layer itself."""

    name: str
    levels: list[Array]
    multiscale: bool
    rgb: bool
    axes: str | None
    place: Grid
    placement: Arguments
    look: Arguments
    file: formats.Image | None
    joined: formats.Image | None  # the whole file, which a channel that was split off still has
    coords: Coordinates
    paths: tuple[str, ...]  # where the data are read from, which no result may replace
    identity: str

    @classmethod
    def of(cls, layer: Image) -> Source:
        placement = {
            "scale": tuple(layer.scale),
            "translate": tuple(layer.translate),
            "rotate": np.array(layer.rotate),
            "shear": np.array(layer.shear),
            "affine": np.array(layer.affine.affine_matrix),
            "units": tuple(layer.units),
            "axis_labels": tuple(layer.axis_labels),
        }
        kept = "colormap gamma blending opacity interpolation2d interpolation3d rendering"
        look = {name: getattr(layer, name) for name in kept.split()}
        look["contrast_limits"] = tuple(layer.contrast_limits)
        levels, file = levels_of(layer), file_of(layer)
        axes, joined = axis_hint(layer.axis_labels, layer.rgb), layer.metadata.get(FILE)
        return cls(
            name=layer.name,
            levels=levels,
            multiscale=layer.multiscale,
            rgb=layer.rgb,
            axes=axes,
            place=Grid.of(layer),
            placement=placement,
            look=look,
            file=file,
            joined=joined if isinstance(joined, formats.Image) else None,
            coords=_coordinates(layer, (file, joined), axes),
            paths=paths_of(layer),
            identity=str(layer.unique_id),
        )

    @property
    def data(self) -> Array:
        """The array at full resolution."""
        return self.levels[0]

    @property
    def lazy(self) -> bool:
        return is_lazy(self.data)

    @property
    def grid(self) -> Shape:
        """The shape that napari shows, which has no RGB axis."""
        return tuple(self.data.shape[: -1 if self.rgb else None])

    def crop(self, region: Region) -> Source:
        """Return the frame for layers that show only a region. It holds no data."""
        to_physical = np.linalg.solve(self.placement["affine"], self.place.to_world)
        corner = to_physical @ [*(part.start for part in region), 1]
        placement = {**self.placement, "translate": tuple(corner[:-1])}
        return replace(self, levels=[], multiscale=False, placement=placement)

    def image(self, data: Array | list[Array], role: str, **metadata: object) -> NewLayer:
        """Describe an Image layer that overlays the source and looks like it."""
        levels = self.pyramid(data)
        own = {"rgb": self.rgb, "multiscale": len(levels) > 1, **self.look}
        metadata |= {FILE: self.file} if self.file is not None else {}
        return layer_data(levels), {**self._common(role, metadata), **own}, "image"

    def labels(self, data: Array, role: str, **metadata: object) -> NewLayer:
        """Describe a Labels layer on the source's grid. Only a single scale can be painted on."""
        own = {"multiscale": False}
        return data, {**self._common(role, metadata), **own}, "labels"

    def overview(
        self, marks: np.ndarray | da.Array | list[Array], role: str, **metadata: object
    ) -> NewLayer:
        """Describe a hidden Labels layer that shows a mask, with the source's levels."""
        given = marks if isinstance(marks, list) else self.without_colour(marks).astype(np.uint8)
        levels = self.pyramid(given)
        own = {"multiscale": len(levels) > 1, "visible": False, "opacity": 0.5}
        return layer_data(levels), {**self._common(role, metadata), **own}, "labels"

    def uncertainty(self, errors: Array | list[Array]) -> NewLayer:
        """Describe a hidden Image layer of expected errors, which is clear where they are 0."""
        levels = self.pyramid(errors)
        own = {
            "multiscale": len(levels) > 1,
            "rgb": False,
            "visible": False,
            "colormap": _UNCERTAINTY_COLOURS,
            "contrast_limits": (0.0, 1.0),
        }
        return layer_data(levels), {**self._common("uncertainty", {}), **own}, "image"

    def without_colour(self, marks: np.ndarray | da.Array) -> np.ndarray | da.Array:
        """Mark a pixel if any of its colours is marked."""
        return marks.max(axis=-1) if self.rgb else marks

    def _common(self, role: str, metadata: dict[str, object]) -> Arguments:
        name, file = f"{self.name} {role}", self.file
        if isinstance(file, formats.Image):  # so that a saved mask too keeps a scan's orientation
            metadata = {FILE: file.derived(file.data), **metadata}
        return {"name": name, "metadata": {ROLE: role, **metadata}, **self.placement}

    def thinnings(self) -> list[tuple[Array, Region]]:
        """Return the levels that whole steps can match, each with those steps through the data."""
        found = [(self.data, tuple(slice(0, size, 1) for size in self.data.shape))]
        for level in self.levels[1:]:
            sizes = list(zip(self.data.shape, level.shape, strict=True))
            steps = [max(1, round(full / size)) for full, size in sizes]
            fits = all(abs(f / step - n) <= 1 for (f, n), step in zip(sizes, steps, strict=True))
            if fits and math.prod(level.shape) < math.prod(found[-1][0].shape):
                cuts = (slice(0, n * step, step) for (_, n), step in zip(sizes, steps, strict=True))
                found.append((level, tuple(cuts)))
        return found

    def pyramid(self, data: Array | list[Array]) -> list[Array]:
        """Thin an array to the source's levels, as views of it. A list is a pyramid already."""
        if isinstance(data, list):
            return data
        coarser = self.thinnings()[1:] if self.multiscale else []
        return [data, *(data[steps[: data.ndim]] for _, steps in coarser)]


def _coordinates(layer: Image, files: Sequence[object], axes: str | None) -> Coordinates:
    """Return where a layer's planes lie, by its xarray or its file."""
    data = layer.data[0] if layer.multiscale else layer.data
    shape, own = tuple(data.shape), dict[int, object]()
    for file in files:
        if isinstance(file, formats.Image) and file.coords:
            is_split = len(file.shape) > len(shape)
            kept = [n for n, a in enumerate(file.axes or "") if a != "C" or not is_split]
            if tuple(file.shape[axis] for axis in kept) == shape:
                own |= {n: file.coords[axis] for n, axis in enumerate(kept) if axis in file.coords}
    if xarrays.is_data_array(data):
        own |= xarrays.own_coordinates(data)
    return NO_COORDINATES.with_own(own, shape, axes)


def add_unselected(viewer: Viewer, layer: Layer, index: int | None = None) -> None:
    """Add a layer, by default on top, and leave the selection and so the brush as they are."""
    viewer.layers._activate_on_insert = False
    try:
        viewer.layers.insert(len(viewer.layers) if index is None else index, layer)
    finally:
        viewer.layers._activate_on_insert = True


def layer_data(levels: Sequence[Array]) -> Array | list[Array]:
    """Return what a layer takes as its data: a pyramid as a list, and one level as it is."""
    return list(levels) if len(levels) > 1 else levels[0]


def is_made_for(mask: Layer, image: Layer) -> bool:
    owner = mask.metadata.get(MADE_FOR)
    return owner is not None and owner in (str(image.unique_id), image.metadata.get(IDENTITY))


def levels_of(layer: Layer) -> list[Array]:
    """Return a layer's arrays, finest first, as NumPy, dask or zarr. Nothing is read."""
    levels = list(layer.data) if layer.multiscale else [layer.data]
    bare = [level.data if hasattr(level, "dims") else level for level in levels]
    return [
        a if isinstance(a, np.ndarray) or is_lazy(a) else da.from_array(a, name=False) for a in bare
    ]


def paths_of(layer: Layer) -> tuple[str, ...]:
    """Return the files and stores behind an Image or Labels layer, as far as they can be told."""
    return tuple(locations(layer.source.path, levels_of(layer)[0]))


def axis_hint(labels: Sequence[str], rgb: bool) -> str | None:
    """Turn a layer's axis labels into the API's `axes`."""
    letters = axes_from_names([*labels, "rgb"] if rgb else labels)
    return letters if letters.strip(UNKNOWN) else None
