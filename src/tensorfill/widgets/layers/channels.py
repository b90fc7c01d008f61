"""Tell which Image layers are the channels of one image."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import dask.array as da
import numpy as np
from napari.layers import Image, Layer

from tensorfill.aliases import Array
from tensorfill.inputs.axes import UNKNOWN
from tensorfill.widgets.layers.grids import Grid
from tensorfill.widgets.layers.source import ROLE, Source

# How napari blends the channels that it splits off, all but the lowest.
_SEE_THROUGH = ("additive", "minimum", "multiplicative")


def channels_of(image: Image, layers: Iterable[Layer]) -> list[Image]:
    """Return the image's channels from the lowest up, or only the image if it has no others.

    Channels lie on one grid, come from one file, and shine through each other. A layer that
    hides those below it is the first channel of another image.
    """
    runs: list[list[Image]] = []
    for layer in layers:
        if isinstance(layer, Image) and _alike(layer, image):
            if not runs or layer.blending not in _SEE_THROUGH:
                runs.append([])
            runs[-1].append(layer)
    return next((run for run in runs if image in run), [image])


def stacked(arrays: Sequence[Array]) -> Array:
    """Return several channels as one array with the channels first, and a single one as it is."""
    if len(arrays) == 1:
        return arrays[0]
    if all(isinstance(array, np.ndarray) for array in arrays):
        return np.stack([np.asarray(array) for array in arrays])
    return da.stack([as_dask(array) for array in arrays])


def as_dask(array: Array) -> da.Array:
    """Wrap an array in the chunks that it is stored in, so that a plane reads only its own."""
    if isinstance(array, da.Array):
        return array
    return da.from_array(array, getattr(array, "chunks", "auto"), name=False)


def stacked_axes(channel: Source) -> str:
    """Return the API's `axes` for a stack of such channels."""
    own = channel.axes or UNKNOWN * (len(channel.grid) - 2) + "YX"
    return (UNKNOWN if "C" in own else "C") + own


def _alike(layer: Image, image: Image) -> bool:
    def facts(one: Image) -> tuple[object, ...]:
        return one.data.shape, one.dtype, one.multiscale, one.source.path, one.metadata.get(ROLE)

    if layer.rgb or image.rgb or facts(layer) != facts(image):
        return False
    return layer is image or Grid.of(layer).coincides(Grid.of(image), image.data.shape)
