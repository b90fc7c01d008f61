"""Show the channels of one grey layer together, each as a layer in its own colour."""

from __future__ import annotations

import re
from itertools import cycle

import numpy as np
from napari import Viewer
from napari.layers import Image, Labels, Layer
from napari.utils import Colormap

from tensorfill import formats
from tensorfill.widgets.layers.blanks import blank, blocks
from tensorfill.widgets.layers.channels import as_dask
from tensorfill.widgets.layers.contrast import value_range
from tensorfill.widgets.layers.source import (
    MADE_FOR,
    ROLE,
    Source,
    axis_hint,
    is_made_for,
    layer_data,
)

_USUAL_COLOURS = ("magenta", "green", "cyan", "blue", "yellow", "red", "bop orange", "gray")
MOST_CHANNELS = len(_USUAL_COLOURS)  # more are the bands of a spectrum
_OME_COLOUR = re.compile(r'<(?:\w+:)?Channel\s[^>]*?\bColor="(-?[0-9]{1,10})"')


def channel_axis(image: Image) -> int | None:
    """Return the axis that a layer's labels call its channels, if it has several."""
    axis = (axis_hint(image.axis_labels, image.rgb) or "").find("C")
    return (
        axis
        if axis >= 0 and image.ndim > 2 and not image.rgb and image.data.shape[axis] > 1
        else None
    )


def split_channels(viewer: Viewer, image: Image) -> list[Layer]:
    """Put a layer for each channel in an image's place, and return them and its painted masks."""
    source, axis = Source.of(image), channel_axis(image)
    assert axis is not None
    kept = [other for other in range(image.ndim) if other != axis]
    place = _without_axis(source, kept)
    count, marker = source.grid[axis], image.metadata.get("missing_value")
    names = image.metadata.get("channel_names") or [f"channel {n}" for n in range(count)]
    colours = _colours(source.joined, count)
    arrays = list(map(as_dask, source.levels)) if source.lazy else source.levels
    made: list[Layer] = []
    for number, (name, colour) in enumerate(zip(names, cycle(colours))):
        index = (*[slice(None)] * axis, number)
        levels = [level[index] for level in arrays]
        channel = Image(
            layer_data(levels),
            name=f"{image.name} {name}",
            multiscale=image.multiscale,
            rgb=False,
            colormap=colour,
            blending="additive" if number else "translucent",
            contrast_limits=value_range(levels[-1], marker),
            metadata=dict(image.metadata),
            **place,
        )
        made.append(channel)
    masks = [one for one in viewer.layers if _is_painted_on(one, image)]
    for channel in made:
        viewer.layers.insert(viewer.layers.index(image), channel)
    for layer in (image, *masks):
        viewer.layers.remove(layer)
    for mask in masks:
        made.append(viewer.add_layer(_flattened(mask, axis, made[0], place)))
        made[-1].mode = "paint"
    return made


def _without_axis(source: Source, kept: list[int]) -> dict[str, object]:
    given, square = source.placement, [*kept, len(source.grid)]
    per_axis = ("scale", "translate", "units", "axis_labels")
    return {
        **{key: [given[key][axis] for axis in kept] for key in per_axis},
        "rotate": given["rotate"][np.ix_(kept, kept)],
        "affine": given["affine"][np.ix_(square, square)],
    }


def _is_painted_on(mask: Layer, image: Image) -> bool:
    return mask.metadata.get(ROLE) == "mask" and is_made_for(mask, image)


def _flattened(mask: Labels, axis: int, channel: Image, place: dict[str, object]) -> Labels:
    """Return a mask with the marks of all its channels."""
    marks = blank(tuple(channel.data.shape), sparse=not isinstance(mask.data, np.ndarray))
    for region, block in blocks(mask.data, lambda _: None, ""):
        marks[region[:axis] + region[axis + 1 :]] |= block.max(axis)
    metadata = {ROLE: "mask", MADE_FOR: str(channel.unique_id)}
    flat = Labels(marks, name=mask.name, colormap=mask.colormap, metadata=metadata, **place)
    flat.brush_size = mask.brush_size
    return flat


def _colours(file: formats.Image | None, count: int) -> list[str | Colormap]:
    """Return the colours that an OME file gives its channels, if they tell them apart."""
    native = file.native if file else {}
    channels = (native.get("ome-zarr", {}).get("omero") or {}).get("channels", ())
    given = [str(channel.get("color")) for channel in channels if isinstance(channel, dict)]
    for rgba in _OME_COLOUR.findall(native.get("tiff", {}).get("xml", "")):
        given.append(f"{int(rgba) >> 8 & 0xFFFFFF:06x}")
    valid = [colour for colour in given[:count] if re.fullmatch("[0-9A-Fa-f]{6}", colour)]
    if len(set(valid)) < count:
        return list(_USUAL_COLOURS)
    return [Colormap(["black", f"#{colour}"], name=f"#{colour}") for colour in valid]
