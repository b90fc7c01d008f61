"""Save layers in the formats that keep their scale and axes."""

from __future__ import annotations

import html
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from napari.layers import Image
from napari.utils.notifications import show_warning

from tensorfill import formats
from tensorfill.aliases import Array
from tensorfill.errors import InputError
from tensorfill.formats import registry
from tensorfill.formats.conversion import factor, unit_name
from tensorfill.runs.sources import locations
from tensorfill.widgets.layers.annotations import recorded, replaceable_files
from tensorfill.widgets.layers.channels import stacked, stacked_axes
from tensorfill.widgets.layers.scans import FILE, file_of, open_layers
from tensorfill.widgets.layers.source import ESTIMATES, Arguments, NewLayer, Source, axis_hint

_NO_SCAN = (
    "These labels lie on no open scan, so they are saved with no orientation and may be mirrored on"
    " theirs. Open the scan with tensorfill, and save them again."
)


def write_layers(path: str, layers: Sequence[NewLayer]) -> list[str]:
    """Write one layer, or an image and its Labels layers. napari has asked about overwriting."""
    (data, state, kind), *others = sorted(layers, key=lambda layer: layer[2] != "image")
    image = _from_state(data, state)
    metadata = state.get("metadata", {})
    report = metadata.get("report")
    if kind == "labels":
        image = recorded(image, data, metadata)
    elif report != image.report or ESTIMATES in metadata:
        marks = metadata.get(ESTIMATES)
        fits = marks is not None and tuple(marks.shape) == image.shape  # a crop copies metadata too
        image = image.with_fill(image.data, marks if fits else None, report)
    if others and not str(path).lower().endswith(".ome.zarr"):
        raise InputError("Only NAME.ome.zarr holds several layers. Save them one at a time.")
    labels = {}
    for marks, its_state, _ in others:
        label = recorded(_from_state(marks, its_state), marks, its_state.get("metadata", {}))
        if state.get("rgb"):
            label = label.rearranged([*range(len(label.shape)), None], image.axes)
        labels[its_state["name"].replace("/", "_").strip(". ") or "labels"] = label
    read = locations(image, *labels.values())
    if kind == "labels":  # they may replace themselves, but never a scan
        scans = (one.metadata.get(FILE) for one in open_layers() if isinstance(one, Image))
        read = [*(set(read) - set(replaceable_files(data, metadata))), *locations(*scans)]
    written = replace(image, labels=labels or image.labels, files=tuple(read))
    warnings = formats.write_image(path, written, overwrite=True)
    is_astray = kind == "labels" and not image.files and _holds_orientation(path)
    for line in (*warnings, *[_NO_SCAN] * is_astray):
        show_warning(html.escape(line, quote=False))
    return [str(path)]


def layer_image(layer: Image, *channels: Image) -> formats.Image:
    """Return an Image layer with its scale and axes, as a source for `complete_file`.

    With further layers, all become the channels of one image, along a new first axis.
    """
    return source_image(*map(Source.of, (layer, *channels)))


def source_image(*channels: Source) -> formats.Image:
    source = channels[0]
    image = _calibrated(source.data, source.placement, source.rgb, source.file)
    own = {axis: along.values for axis, along in source.coords.along.items()}
    image = replace(image, coords={**own, **image.coords})
    if len(channels) > 1:
        image = image.rearranged([None, *range(len(image.shape))], stacked_axes(source))
        data = stacked([channel.data for channel in channels])
        image = _with_channels(image, data, [channel.name for channel in channels], source.joined)
    paths = [path for channel in channels for path in channel.paths]
    return replace(image, files=(*image.files, *paths))


def _with_channels(
    image: formats.Image, data: Array, names: list[str], file: formats.Image | None
) -> formats.Image:
    """napari's Split Stack drops the units and the axes' names, which the file still has."""
    if isinstance(file, formats.Image) and "C" in (file.axes or ""):
        order = sorted(range(len(file.shape)), key=lambda axis: (file.axes or "")[axis] != "C")
        whole = file.rearranged(order)
        if (
            whole.shape == tuple(data.shape)
            and (whole.scale or image.scale or ())[1:] == (image.scale or ())[1:]
        ):
            return _holding(whole, data)
    return replace(
        image, data=data, channel_names=tuple(names), missing=None, ignore=None, labels={}
    )


def _holding(file: formats.Image, data: Array) -> formats.Image:
    """Return a file with a layer's values. Its estimates are estimates still."""
    return replace(file.with_data(data), report=file.report, provenance=file.provenance)


def _holds_orientation(path: str) -> bool:
    target = registry.by_suffix(str(path))
    return target is not None and target.name in ("NIfTI", "NRRD")


def _from_state(data: Array, state: Arguments) -> formats.Image:
    """napari hands a writer only a layer's state, whose metadata are the layer's own object."""
    finest, metadata = data[0] if state.get("multiscale") else data, state.get("metadata", {})
    layer = next((one for one in open_layers() if one.metadata is metadata), None)
    file = metadata.get(FILE) if layer is None else file_of(layer)
    return _calibrated(finest, state, state.get("rgb", False), file)


def _calibrated(
    data: Array, placement: Arguments, rgb: bool, file: formats.Image | None
) -> formats.Image:
    """Give an array a layer's calibration, and the header and the units of its file."""
    ndim = len(data.shape) - rgb
    scale = np.array([*placement.get("scale", np.ones(ndim)), *[1.0] * rgb])
    translation = np.array([*placement.get("translate", np.zeros(ndim)), *[0.0] * rgb])
    units = (*map(unit_name, placement.get("units") or [None] * ndim), *[None] * rgb)
    axes = axis_hint(placement.get("axis_labels") or [""] * ndim, rgb)
    same_grid = isinstance(file, formats.Image) and file.shape == tuple(data.shape)
    image = _holding(file, data) if file and same_grid else formats.Image(data)
    saved = tuple(its or own for its, own in zip(image.units or units, units, strict=True))
    image = replace(image, axes=axes or image.axes, units=saved)
    if image.scale and not (any(units) or translation.any() or (scale != 1).any()):
        return image  # the layer says nothing of where it lies
    factors = list(map(factor, units, saved))
    start = tuple(translation * factors) if translation.any() else None
    return replace(image, scale=tuple(scale * factors), translation=start)
