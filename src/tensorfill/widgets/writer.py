"""Save layers in the formats that keep their scale and axes."""

from __future__ import annotations

import html
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Image
from napari.utils.notifications import show_warning

from tensorfill import formats
from tensorfill.errors import InputError
from tensorfill.formats.conversion import unit_name
from tensorfill.runs.targets import locations
from tensorfill.widgets.layers.source import FILE, NewLayer, Source, axis_hint


def write_layers(path: str, layers: Sequence[NewLayer]) -> list[str]:
    """Write one layer, or an image and its Labels layers. napari has asked about overwriting."""
    (data, state, _), *others = sorted(layers, key=lambda layer: layer[2] != "image")
    image = _from_state(data, state)
    if others and not str(path).lower().endswith(".ome.zarr"):
        raise InputError("Only NAME.ome.zarr holds several layers. Save them one at a time.")
    labels = {}
    for marks, its_state, _ in others:
        label = _from_state(marks, its_state)
        if state.get("rgb"):
            label = label.rearranged([*range(len(label.shape)), None], image.axes)
        labels[its_state["name"].replace("/", "_").strip(". ") or "labels"] = label
    read = locations(image, *labels.values())
    written = replace(image, labels=labels or image.labels, files=tuple(read))
    for line in formats.write_image(path, written, overwrite=True):
        show_warning(html.escape(line, quote=False))
    return [str(path)]


def layer_image(layer: Image) -> formats.Image:
    """Return an Image layer with its scale and axes, as a source for `complete_file`."""
    return source_image(Source.of(layer))


def source_image(source: Source) -> formats.Image:
    image = _calibrated(source.data, source.placement, source.rgb, source.file)
    return replace(image, files=(*image.files, *source.paths))


def _from_state(data: Any, state: Mapping[str, Any]) -> formats.Image:
    finest = data[0] if state.get("multiscale") else data
    return _calibrated(finest, state, state.get("rgb", False), state.get("metadata", {}).get(FILE))


def _calibrated(
    data: Any, placement: Mapping[str, Any], rgb: bool, file: formats.Image | None
) -> formats.Image:
    """Give an array a layer's calibration, and the header of the file that it came from."""
    ndim = len(data.shape) - rgb
    scale = (*placement.get("scale", np.ones(ndim)), *[1.0] * rgb)
    translation = (*placement.get("translate", np.zeros(ndim)), *[0.0] * rgb)
    units = (*map(unit_name, placement.get("units") or [None] * ndim), *[None] * rgb)
    axes = axis_hint(placement.get("axis_labels") or [""] * ndim, rgb)
    same_grid = isinstance(file, formats.Image) and file.shape == tuple(data.shape)
    image = file.with_data(data) if file and same_grid else formats.Image(data)
    return replace(
        image,
        axes=axes or image.axes,
        scale=scale,
        translation=translation if any(translation) else None,
        units=units,
    )
