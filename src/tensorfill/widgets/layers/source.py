"""An Image layer as it was when a run began, and the new layers that overlay it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import dask.array as da
import numpy as np
from napari.layers import Image, Layer

from tensorfill.inputs.arrays import is_lazy
from tensorfill.inputs.axes import UNKNOWN, axes_from_names
from tensorfill.runs.targets import locations

# What napari calls a LayerDataTuple: the data, the layer's arguments and its type.
NewLayer = tuple[Any, dict[str, Any], str]

ROLE = "tensorfill"  # the key in a result layer's metadata that says what the layer holds
FILE = "file"  # the key of the opened file, whose header a saved result is to keep


@dataclass(frozen=True)
class Source:
    """What a worker needs of an Image layer, so that it never touches the layer itself."""

    name: str
    levels: list[Any]
    multiscale: bool
    rgb: bool
    axes: str | None
    to_world: np.ndarray
    placement: dict[str, Any]
    look: dict[str, Any]
    file: Any
    paths: tuple[str, ...]  # where the data are read from, which no result may replace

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
        kept = ("colormap", "gamma", "interpolation2d", "interpolation3d", "rendering")
        look = {name: getattr(layer, name) for name in kept}
        look["contrast_limits"] = tuple(layer.contrast_limits)
        levels = levels_of(layer)
        return cls(
            name=layer.name,
            levels=levels,
            multiscale=layer.multiscale,
            rgb=layer.rgb,
            axes=axis_hint(layer.axis_labels, layer.rgb),
            to_world=world_matrix(layer),
            placement=placement,
            look=look,
            file=layer.metadata.get(FILE),
            paths=paths_of(layer),
        )

    @property
    def data(self) -> Any:
        """The array at full resolution."""
        return self.levels[0]

    @property
    def lazy(self) -> bool:
        return is_lazy(self.data)

    @property
    def grid(self) -> tuple[int, ...]:
        """The shape that napari shows, which has no RGB axis."""
        return tuple(self.data.shape[: -1 if self.rgb else None])

    def crop(self, region: tuple[slice, ...]) -> Source:
        """Return the frame for layers that show only a region. It holds no data."""
        to_physical = np.linalg.solve(self.placement["affine"], self.to_world)
        corner = to_physical @ [*(part.start for part in region), 1]
        placement = {**self.placement, "translate": tuple(corner[:-1])}
        return replace(self, levels=[], multiscale=False, placement=placement)

    def image(self, data: Any, role: str, **metadata: Any) -> NewLayer:
        """Describe an Image layer that overlays the source and looks like it."""
        data = self._pyramid(data) if self.multiscale else data
        own = {"rgb": self.rgb, "multiscale": isinstance(data, list), **self.look}
        metadata |= {FILE: self.file} if self.file is not None else {}
        return data, {**self._common(role, metadata), **own}, "image"

    def labels(self, data: Any, role: str, **metadata: Any) -> NewLayer:
        """Describe a Labels layer on the source's grid. Only a single scale can be painted on."""
        own = {"multiscale": False}
        return data, {**self._common(role, metadata), **own}, "labels"

    def overview(self, marks: Any, role: str, **metadata: Any) -> NewLayer:
        """Describe a hidden Labels layer that shows a mask, with the source's levels."""
        data = self.without_colour(marks).astype(np.uint8)
        data = self._pyramid(data) if self.multiscale else data
        own = {"multiscale": isinstance(data, list), "visible": False, "opacity": 0.5}
        return data, {**self._common(role, metadata), **own}, "labels"

    def without_colour(self, marks: Any) -> Any:
        """Mark a pixel if any of its colours is marked."""
        return marks.max(axis=-1) if self.rgb else marks

    def _common(self, role: str, metadata: dict[str, Any]) -> dict[str, Any]:
        name = f"{self.name} {role}"
        return {"name": name, "metadata": {ROLE: role, **metadata}, **self.placement}

    def _pyramid(self, data: Any) -> Any:
        """Thin an array to the source's levels, as far as whole steps can match them."""
        levels = [data]
        for level in self.levels[1:]:
            sizes = list(zip(data.shape, level.shape, strict=False))
            steps = [max(1, round(full / size)) for full, size in sizes]
            if all(abs(f / step - n) <= 1 for (f, n), step in zip(sizes, steps, strict=True)):
                cuts = (slice(0, n * step, step) for (_, n), step in zip(sizes, steps, strict=True))
                thinned = data[tuple(cuts)]
                if thinned.size < levels[-1].size:
                    levels.append(thinned)
        return levels if len(levels) > 1 else data


def levels_of(layer: Layer) -> list[Any]:
    """Return a layer's arrays, finest first, as NumPy, dask or zarr. Nothing is read."""
    levels = list(layer.data) if layer.multiscale else [layer.data]
    bare = [level.data if hasattr(level, "dims") else level for level in levels]
    return [
        a if isinstance(a, np.ndarray) or is_lazy(a) else da.from_array(a, name=False) for a in bare
    ]


def paths_of(layer: Layer) -> tuple[str, ...]:
    """Return the files and stores behind an Image or Labels layer, as far as they can be told."""
    return tuple(locations(layer.source.path, levels_of(layer)[0]))


def world_matrix(layer: Layer) -> np.ndarray:
    """Return the homogeneous matrix that takes a layer's indices to the world."""
    matrix = np.eye(layer.ndim + 1)
    matrix[:-1, -1] = layer.data_to_world(np.zeros(layer.ndim))
    for axis, step in enumerate(np.eye(layer.ndim)):
        matrix[:-1, axis] = layer.data_to_world(step) - matrix[:-1, -1]
    return matrix


def axis_hint(labels: Sequence[str], rgb: bool) -> str | None:
    """Turn a layer's axis labels into the API's `axes`."""
    letters = axes_from_names([*labels, "rgb"] if rgb else labels)
    return letters if letters.strip(UNKNOWN) else None
