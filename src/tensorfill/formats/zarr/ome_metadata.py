"""Compose valid OME-Zarr 0.4 and 0.5 metadata, keeping what the source had."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import zarr

from tensorfill.aliases import JsonObject, Shape
from tensorfill.formats.conversion import name_axes, refuse_shape
from tensorfill.formats.image import Image
from tensorfill.formats.zarr.pyramid import Level
from tensorfill.inputs.axes import UNKNOWN

_ORDER = "TCZYX"
_GUESSES = ("YX", "ZYX", "CZYX", "TCZYX")
_TYPES = {"T": "time", "C": "channel"}
_COLOURS = ("FF0000", "00FF00", "0000FF", "FF00FF", "00FFFF", "FFFF00")


def wrapped(metadata: JsonObject, zarr_format: int) -> JsonObject:
    """Return a group's attributes: version 0.4 goes with zarr 2, and 0.5 with zarr 3."""
    if zarr_format == 3:
        return {"ome": {"version": "0.5", **metadata}}
    stamped = dict(metadata)
    if "multiscales" in stamped:
        stamped["multiscales"] = [{"version": "0.4", **one} for one in stamped["multiscales"]]
    if "image-label" in stamped:
        stamped["image-label"] = {**stamped["image-label"], "version": "0.4"}
    return stamped


def axis_order(image: Image, location: str) -> tuple[Shape, str]:
    """Return the image's axis behind each of OME-Zarr's, and their letters."""
    stored = image.per_axis(image.native.get("ome-zarr", {}).get("letters"))
    named = "".join(stored) if stored else image.axes  # the store's own names outrank a user's hint
    letters = name_axes(named, len(image.shape), _ORDER, _GUESSES)
    if letters is None or len(set(letters) & set("ZYX")) < 2:
        raise refuse_shape(image, location, "two or three spatial axes, time and channels")
    axes = "".join(letter for letter in _ORDER if letter in letters)
    return tuple(letters.index(letter) for letter in axes), axes


def axes_of(image: Image) -> list[dict[str, str]]:
    """Describe the axes of an image that is in OME-Zarr's order."""
    source = image.native.get("ome-zarr", {})
    former = source.get("letters", "")
    in_place = re.fullmatch(former.replace(UNKNOWN, "."), image.axes or "")
    axes = []
    for index, letter in enumerate(image.axes or ""):
        axis = {"name": letter.lower(), "type": _TYPES.get(letter, "space")}
        if in_place:
            own = source["axes"][index]
            axis |= {key: own[key] for key in ("name", "type") if own.get(key)}
        if unit := image.along(letter)[2]:
            axis["unit"] = unit
        axes.append(axis)
    return axes


def multiscales(image: Image, levels: Sequence[Level], name: str | None) -> JsonObject:
    """Describe a pyramid whose arrays are named 0, 1, 2 and so on."""
    datasets = []
    for index, level in enumerate(levels):
        steps = [{"type": "scale", "scale": list(level.scale)}]
        if any(level.translation):
            steps.append({"type": "translation", "translation": list(level.translation)})
        datasets.append({"path": str(index), "coordinateTransformations": steps})
    named = {"name": name} if name else {}
    return {"multiscales": [{**named, "axes": axes_of(image), "datasets": datasets}]}


def image_label(image: Image, nested: bool = True) -> JsonObject:
    """Describe a label image, with its colours and names. A nested one points to its image."""
    source = {} if image.native.get("derived") else image.native.get("ome-zarr", {})
    style = source.get("image-label") or {}
    properties = {entry["label-value"]: entry for entry in style.get("properties") or ()}
    for value, name in image.label_names.items():
        properties[value] = {**properties.get(value, {}), "label-value": int(value), "name": name}
    entries = {
        "colors": style.get("colors"),
        "properties": list(properties.values()),
        "source": nested and {"image": "../../"},
    }
    return {"image-label": {key: entry for key, entry in entries.items() if entry}}


def omero(image: Image, coarsest: zarr.Array) -> JsonObject:
    """Describe the channels. Viewers need a colour and a window, which many sources lack."""
    source = image.native.get("ome-zarr", {}).get("omero") or {}
    count = image.shape[image.axes.index("C")] if image.axes and "C" in image.axes else 1
    names = image.channel_names if len(image.channel_names or ()) == count else None
    channels = [dict(channel) for channel in source.get("channels", ())]
    if len(channels) != count:
        channels = [{} for _ in names or ()]
    if not channels:
        return {}
    derived = image.native.get("derived")
    lacking = derived or not all(_has_window(channel) for channel in channels)
    window = _window(coarsest) if lacking else {}
    for index, channel in enumerate(channels):
        if names or "label" in channel:
            channel["label"] = names[index] if names else str(channel["label"])
        if not re.fullmatch("[0-9A-Fa-f]{6}", str(channel.get("color"))):
            channel["color"] = _COLOURS[index] if 1 < count <= len(_COLOURS) else "FFFFFF"
        channel["window"] = window if derived else {**window, **(channel.get("window") or {})}
    return {"omero": {**source, "channels": channels}}


def _has_window(channel: JsonObject) -> bool:
    return {"min", "max", "start", "end"} <= set(channel.get("window") or ())


def _window(array: zarr.Array) -> dict[str, float]:
    """Take a display range from the middle chunk, which spares a pass over the data."""
    starts = [
        size // 2 // step * step for size, step in zip(array.shape, array.chunks, strict=True)
    ]
    middle = tuple(map(slice, starts, np.add(starts, array.chunks).tolist()))
    sample = np.asarray(array[middle]).real
    sample = sample[np.isfinite(sample)]
    start, end = (float(sample.min()), float(sample.max())) if sample.size else (0.0, 1.0)
    end = end if end > start else start + 1
    limits = np.iinfo(array.dtype) if array.dtype.kind in "iu" else None
    low, high = (float(limits.min), float(limits.max)) if limits else (start, end)
    return {"min": low, "max": high, "start": start, "end": end}
