"""Read OME-Zarr images: their pyramid, calibration and label images."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import zarr

from tensorfill.aliases import JsonObject
from tensorfill.errors import InputError
from tensorfill.formats import losses, markers
from tensorfill.formats.conversion import unit_name
from tensorfill.formats.image import Image
from tensorfill.formats.lazy import as_dask, listed, one_line
from tensorfill.formats.zarr.attributes import COORDS, with_stored_coords
from tensorfill.formats.zarr.stores import RECORD, report_in, storage_of, stored
from tensorfill.inputs.axes import UNKNOWN, axes_from_names

MARKER = "tensorfill_missing_value"  # OME-Zarr has no place of its own for this
DISPLAY = "the channels' colours and display ranges"
LABEL_STYLE = "the labels' colours and properties"
UNCERTAINTY = "uncertainty"
_OME_KEYS = ("ome", "multiscales", "omero", "image-label", "bioformats2raw.layout", MARKER, COORDS)
_VERSIONS = re.compile(r"0\.[1-5](\D.*)?")


def _metadata(node: object) -> JsonObject:
    """Version 0.5 keeps under "ome" what earlier ones keep at the top."""
    if not isinstance(node, zarr.Group):
        return {}
    attributes: JsonObject = node.attrs.asdict()
    return attributes.get("ome", attributes)


def read(group: zarr.Group, location: str, key: str | None) -> Image | None:
    """Return the image in a group, or None if it is no OME-Zarr or `key` names a bare array."""
    metadata = _metadata(group)
    if key is not None:
        for name in (key.strip("/"), f"labels/{key}"):
            if "multiscales" in _metadata(member := group.get(name)):
                return _read_image(member, location)
        return None
    if "multiscales" in metadata:
        return _read_image(group, location)
    if "plate" in metadata:
        wells = [well["path"] for well in metadata["plate"]["wells"]]
        raise InputError(
            f"{location} is a plate of {len(wells)} wells. Pick an image in one, as with"
            f" --key {wells[0]}/0."
        )
    names = _series(group, metadata)
    if not names:
        return None
    image = _read_image(group[names[0]], location)
    if len(names) == 1:
        return image
    return image.warning(
        f"{location} holds {len(names)} images, and this is the first. Pick another with --key,"
        f" from {listed(map(repr, names))}."
    )


def _series(group: zarr.Group, metadata: JsonObject) -> list[str]:
    """List the images of a well, of a group of labels or of bioformats2raw's layout."""
    if "well" in metadata:
        return [image["path"] for image in metadata["well"]["images"]]
    if "bioformats2raw.layout" not in metadata:
        return [name for name in metadata.get("labels", ()) if _metadata(group.get(str(name)))]
    names = list(_metadata(group.get("OME")).get("series", ()))
    if not names:
        while str(len(names)) in group:
            names.append(str(len(names)))
    return names


def _read_image(group: Any, location: str) -> Image:
    metadata = _metadata(group)
    multiscale = metadata["multiscales"][0]
    _refuse_unknown(metadata, multiscale, f"{group.path}/".lstrip("/"), location)
    arrays = [group.get(dataset["path"]) for dataset in multiscale["datasets"]]
    if not isinstance(arrays[0], zarr.Array):
        raise InputError(f"{location} is damaged: its full-resolution array is missing.")
    ndim = arrays[0].ndim
    # Versions before 0.4 list bare names, or always have five axes.
    stated = multiscale.get("axes") or list("tczyx"[-ndim:])
    axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in stated]
    shared = multiscale.get("coordinateTransformations") or []
    levels = [
        (array, _compose([*dataset.get("coordinateTransformations", ()), *shared], ndim))
        for array, dataset in zip(arrays, multiscale["datasets"], strict=True)
        if array is not None
    ]
    letters = _letters(axes)
    channels = metadata.get("omero", {}).get("channels", ())
    named = "C" in letters and len(channels) == arrays[0].shape[letters.index("C")]
    scale, translation = levels[0][1]
    native: JsonObject = {
        "axes": axes,
        "letters": letters,
        "name": multiscale.get("name"),
        "levels": [(array.shape, *placement) for array, placement in levels],
        "omero": metadata.get("omero"),
        "image-label": metadata.get("image-label"),
        "attributes": {k: v for k, v in group.attrs.items() if k not in (*_OME_KEYS, RECORD)},
    }
    image = Image(
        stored(arrays[0], location),
        letters,
        scale,
        translation if any(translation) else None,
        tuple(unit_name(axis.get("unit")) or axis.get("unit") for axis in axes),
        tuple(str(c.get("label", n)) for n, c in enumerate(channels)) if named else None,
        format="OME-Zarr",
        coarser=tuple(as_dask(stored(array, location)) for array, _ in levels[1:]),
        native={"ome-zarr": native, "zarr": storage_of(arrays[0])},
        report=report_in(group),
    )
    image = markers.marked_by(image, markers.numbers_in(group.attrs.get(MARKER))).detailed(
        losses.PYRAMID if image.coarser else None,
        DISPLAY if channels else None,
        losses.named(losses.ATTRIBUTES, native["attributes"]),
        *(f"the {name}" for name in ("tables", UNCERTAINTY) if name in group),
    )
    image = with_stored_coords(image, group.attrs.get(COORDS))
    steps = [*multiscale["datasets"][0].get("coordinateTransformations", ()), *shared]
    kinds = (step.get("type") for step in steps if not step.keys() & {"scale", "translation"})
    if unread := [repr(kind) for kind in kinds if kind != "identity"]:
        image = image.warning(
            f"{location} has transformations that are not read ({listed(unread)}), so its scale and"
            " position may be wrong."
        )
    if (style := metadata.get("image-label")) is not None:
        image = _as_labels(image, style)
    return _with_labels(image, group.get("labels"), location)


def _refuse_unknown(metadata: JsonObject, multiscale: JsonObject, path: str, location: str) -> None:
    """After 0.5, the axes and the calibration stand elsewhere, and would be taken for absent."""
    versions = [str(part["version"]) for part in (metadata, multiscale) if part.get("version")]
    unknown = [version for version in versions if not _VERSIONS.fullmatch(version)]
    if unknown or "coordinateSystems" in multiscale:
        first = (multiscale.get("datasets") or [{}])[0].get("path", "0")
        raise InputError(
            f"{location} is OME-Zarr of version {[*unknown, '0.6'][0][:20]!r}, but only 0.1 to 0.5"
            f" are read. --key {path}{first} opens its values without their calibration."
        )


def _as_labels(image: Image, style: JsonObject) -> Image:
    properties = style.get("properties") or ()
    names = {entry["label-value"]: str(entry["name"]) for entry in properties if "name" in entry}
    image = image.detailed(LABEL_STYLE if properties or style.get("colors") else None)
    return replace(image, label_names=names).as_labels()


def _with_labels(image: Image, group: Any, location: str) -> Image:
    labels = {}
    for name in _metadata(group).get("labels", ()):
        try:
            labels[name] = _read_image(group[name], location)
        except (KeyError, IndexError, TypeError, ValueError) as error:
            image = image.warning(f"The label image {name!r} cannot be read: {one_line(error)}.")
    return replace(image, labels=labels)


def _letters(axes: list[JsonObject]) -> str:
    letters = axes_from_names(axis["name"] for axis in axes)
    for index, axis in enumerate(axes):
        by_type = {"time": "T", "channel": "C"}.get(axis.get("type", ""), UNKNOWN)
        if letters[index] == UNKNOWN and by_type not in letters:
            letters = letters[:index] + by_type + letters[index + 1 :]
    return letters


def _compose(steps: Iterable[JsonObject], ndim: int) -> tuple[tuple[float, ...], ...]:
    """Reduce a chain of transformations to one scale and one translation."""
    scale, translation = np.ones(ndim), np.zeros(ndim)
    for step in steps:
        if "scale" in step:
            scale, translation = scale * step["scale"], translation * step["scale"]
        elif "translation" in step:
            translation = translation + step["translation"]
    return tuple(scale.tolist()), tuple(translation.tolist())
