"""Write TIFF in its source's flavour, or else in the plainest one that holds the calibration."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

import dask.array as da
import numpy as np
import tifffile

from tensorfill.aliases import JsonObject, Shape
from tensorfill.formats import lazy, losses
from tensorfill.formats.conversion import (
    as_read,
    in_dtype,
    in_order,
    is_calibrated,
    name_axes,
    origin,
)
from tensorfill.formats.image import Image
from tensorfill.formats.raw import RawArray, planes
from tensorfill.formats.tiff import imagej, ome_xml, tags

_IMAGEJ_DTYPES = "uint8 uint16 int16 float32"
_OME_DTYPES = "uint8 int8 uint16 int16 uint32 int32 float32 float64 complex64 complex128"
_DTYPES = f"{_OME_DTYPES} uint64 int64 float16"
_GUESSES = ("YX", "ZYX", "CZYX", "TCZYX")
_CLASSIC_BYTES = 2**32 - 2**27  # beyond this, offsets may not fit in 32 bits
_TILE = (512, 512)
# Photometric interpretations that are written again: grey, RGB, CMYK, YCbCr and L*a*b*.
_GREYS, _COLOURS = (0, 1), (2, 5, 6, 8, 9, 10)


def prepare(image: Image, name: str) -> Image:
    image = in_dtype(as_read(image, "tiff"), name, _DTYPES)
    source = origin(image, "tiff")
    is_drawn_on = image.native.get("derived") and "tiff" not in image.native  # it has tags alone
    carried = image.native.get("tiff tags", tags.Carried())
    carried = carried if source or is_drawn_on else tags.Carried()
    flavour = _flavour(image, name, source)
    if flavour != "ome" and (scenes := _as_scenes(image)):
        return scenes
    if source.get("kind") == flavour or (source and flavour == "plain"):
        image = image.with_axes(source["axes"])
    elif flavour != "plain":
        image, source = _planes_last(image, name), {}
        flavour = "ome" if flavour == "ome" or not _suits_imagej(image) else "imagej"
    if flavour == "ome":
        image = in_dtype(image, name, _OME_DTYPES)
    native = {**image.native, "tiff": source, "tiff tags": carried, "flavour": flavour}
    return replace(image, native=native)


def _as_scenes(image: Image) -> Image | None:
    """Lay out a folder of GeoTIFFs as one: a band for each, or a page if they have several."""
    axes = image.axes or ""
    plane = [axes.find(letter) for letter in "YX"]
    if -1 in plane or image.native.get("scenes") != tuple(image.shape[axis] for axis in plane):
        return None
    carried, others = image.native["tiff tags"], [a for a in range(len(axes)) if a not in plane]
    is_grey = len(others) == 1 or "S" not in axes
    if len(others) == 1:
        if others[0] in image.coords:
            named = tags.band_names(map(str, image.coords[others[0]]))
            carried = tags.Carried((*carried.tags, named), (*carried.details, losses.COORDS))
        image = image.rearranged(others + plane, "SYX")
    elif len(others) == 2:
        image = image.rearranged([others[0], *plane, others[1]], f"{axes[others[0]]}YXS")
    native = {"tiff": {}, "tiff tags": carried, "flavour": "plain", "is grey": is_grey}
    return replace(image, native={**image.native, **native})


def keeps(image: Image) -> set[str]:
    source = image.native["tiff"]
    kept = {losses.MISSING_VALUE, *image.native["tiff tags"].details, *source.get("details", ())}
    if source or image.native["flavour"] != "plain":
        kept |= set(losses.CALIBRATION)
    if image.native["flavour"] == "ome" and (source or ome_xml.holds_coords(image)):
        kept.add(losses.COORDS)
    return kept if source or "C" in (image.axes or "") else kept - {losses.CHANNEL_NAMES}


def _flavour(image: Image, name: str, source: JsonObject) -> str:
    if ".ome." in name.lower()[-10:] or source.get("kind") == "ome":
        return "ome"
    if source.get("kind") == "imagej":
        return "imagej" if _imagej_holds(image) else "ome"
    placed = name_axes(image.axes, image.data.ndim, "TCZYXS", ()) is not None
    named = placed and ("Q" not in (image.axes or "") or is_calibrated(image))
    return "either" if named and not source and image.dtype.name in _OME_DTYPES.split() else "plain"


def _planes_last(image: Image, name: str) -> Image:
    """Put Y, X and the samples last, and leave the other axes in their order."""
    axes = image.axes or ""
    if "S" in axes and "C" not in axes and image.shape[axes.index("S")] not in (3, 4):
        axes = axes.replace("S", "C")
    leading = "".join(dict.fromkeys([*(a for a in axes if a in "TCZ"), *"TCZ"]))
    order = ("TCZ" if "Q" in axes else leading) + "YXS"
    holds = "planes along Z, time and channels"
    return in_order(image.with_axes(axes or None), name, order, _GUESSES, holds)


def _imagej_holds(image: Image) -> bool:
    dtypes = "uint8" if "S" in (image.axes or "") else _IMAGEJ_DTYPES
    return image.dtype.name in dtypes.split() and image.data.nbytes < _CLASSIC_BYTES


def _suits_imagej(image: Image) -> bool:
    # ImageJ takes 16-bit integers for unsigned.
    plain = image.dtype != np.int16 and not (image.channel_names or image.coords)
    plain = plain and not any(image.translation or ())
    return plain and _imagej_holds(image) and bool(re.fullmatch("T?Z?C?YXS?", image.axes or ""))


def write(path: Path, image: Image) -> None:
    source, flavour = image.native["tiff"], image.native["flavour"]
    page_axes, options = _colour(image, source)
    options |= {"shape": image.shape, "dtype": image.dtype}
    if source.get("resolution"):
        options |= {key: source[key] for key in ("resolution", "resolutionunit")}
    options |= _description(image, source, flavour, page_axes) | _tags(image)
    is_imagej = flavour == "imagej"
    compressed = source.get("compressed") and not is_imagej
    tile = None if is_imagej else source.get("tile")
    if compressed and math.prod(image.shape[-page_axes:]) * image.dtype.itemsize > lazy.BLOCK_BYTES:
        tile = tile or _TILE
    big = not is_imagej and bool(source.get("bigtiff") or image.data.nbytes > _CLASSIC_BYTES)
    is_ome = flavour == "ome" and "xml" not in source
    with tifffile.TiffWriter(
        path, bigtiff=big, imagej=is_imagej, ome=is_ome, byteorder="<"
    ) as tiff:
        if compressed or tile:
            # Deflate, whatever the source had: JPEG would change the observed values.
            options |= {"compression": "zlib" if compressed else None, "tile": tile}
            tiff.write(_pieces(image, page_axes, tile, path.parent), **options)
            offset = None
        else:
            offset, _ = tiff.write(None, returnoffset=True, **options)  # type: ignore[misc]
        if flavour == "plain" and (invalid := _still_masked(image, source)) is not None:
            _write_mask(tiff, invalid, options["metadata"] is not None, path.parent)
    if offset is not None:
        RawArray(path, image.shape, image.dtype.newbyteorder("<"), offset).fill(image.data)


def _tags(image: Image) -> JsonObject:
    extra = tags.to_write(image, image.native["tiff tags"])
    # Left to itself, tifffile names itself as the software, in place of the source's.
    has_software = any(tag.code == tags.SOFTWARE for tag in extra) or image.native["tiff"]
    return {"extratags": extra, **({"software": False} if has_software else {})}


def _still_masked(image: Image, source: JsonObject) -> da.Array | None:
    """Return the pixels that the source's mask called invalid and that have not been filled."""
    left = image.ignore if image.missing is None else image.missing
    if source.get("mask") is None or left is None or image.native.get("derived"):
        return None
    invalid = source["mask"] & left
    return invalid.any(axis=image.axes.index("S")) if image.axes and "S" in image.axes else invalid


def _write_mask(tiff: tifffile.TiffWriter, invalid: da.Array, shaped: bool, folder: Path) -> None:
    """Add a mask as GDAL keeps it: a page of one bit a pixel, which is 1 where they are valid."""
    tiff.write(
        _pieces(Image(~invalid), 2, _TILE, folder),
        shape=invalid.shape,
        dtype=bool,
        photometric="mask",
        subfiletype=4,
        tile=_TILE,
        compression="zlib",
        metadata={} if shaped else None,
    )


def _colour(image: Image, source: JsonObject) -> tuple[int, JsonObject]:
    """Return a page's number of axes and its colours: tifffile would take 3 frames for RGB."""
    axes, model = image.axes or "", source.get("photometric")
    derived = image.native.get("derived")
    looks_rgb = image.data.ndim > 2 and image.shape[-1] in (3, 4) and image.dtype == np.uint8
    if axes.endswith(("YXS", "SYX")) or (not axes and looks_rgb):
        planar = axes.endswith("SYX")
        samples = image.shape[-3 if planar else -1]
        options: JsonObject = {"planarconfig": "separate" if planar else "contig"}
        if samples > 1 and model in _GREYS + _COLOURS and not derived:
            extra = source["extrasamples"] or None
            return 3, {**options, "photometric": model, "extrasamples": extra}
        if samples > 1:
            is_rgb = samples in (3, 4) and model not in _GREYS and not image.native.get("is grey")
            return 3, {**options, "photometric": "rgb" if is_rgb else "minisblack"}
    if source.get("colormap") is not None and not derived:
        return 2, {"photometric": "palette", "colormap": source["colormap"]}
    return 2, {"photometric": "miniswhite" if model == 0 else "minisblack"}


def _description(image: Image, source: JsonObject, flavour: str, page_axes: int) -> JsonObject:
    if flavour == "ome" and source:
        xml = ome_xml.rewritten(source["xml"], source["index"], image)
        return {"description": xml, "metadata": None}
    if flavour == "ome":
        return {"metadata": ome_xml.describe(image)}
    if flavour == "imagej" and source:
        metadata = imagej.carried_over(source["metadata"], bool(image.native.get("derived")))
        return {"metadata": {**metadata, "axes": image.axes}}
    if flavour == "imagej":
        metadata, resolution = imagej.describe(image)
        return {"metadata": {**metadata, "axes": image.axes}, "resolution": resolution}
    # A source that tifffile wrote names its axes itself, or leaves them to be told from its pages.
    axes = {"axes": image.axes} if image.axes and source.get("kind") != "shaped" else {}
    options: JsonObject = {"metadata": {**source.get("metadata", {}), **axes}}
    if source.get("description"):
        options["description"] = source["description"].encode()
    # tifffile's names for the kinds of plain series change, so the axes tell one.
    is_bare = source and source["kind"] != "shaped" and set(source["axes"]) <= set("QYXS")
    if (is_bare and image.data.ndim <= page_axes + 1) or (
        image.native.get("is grey") and image.data.ndim == page_axes
    ):
        options["metadata"] = None  # as in the source, the pages themselves give the shape
    return options


def _pieces(image: Image, page_axes: int, tile: Shape | None, folder: Path) -> Iterator[np.ndarray]:
    """Yield the pages, or their tiles, in the file's order."""
    while image.data.ndim > 2 and image.shape[-1] == 1 and not (image.axes or "").endswith("X"):
        image = image.rearranged(range(image.data.ndim - 1))  # tifffile's pages ignore these
    if tile is None:
        yield from planes(image.data, page_axes, folder)
        return
    row_axes = 2 if page_axes == 3 and not (image.axes or "").endswith("SYX") else 1
    height, width = image.shape[-row_axes - 1], image.shape[-row_axes]
    rows = planes(image.data, row_axes, folder)
    for _ in range(math.prod(image.shape[: -row_axes - 1])):
        for top in range(0, height, tile[0]):
            band = np.stack(list(islice(rows, min(tile[0], height - top))))
            yield from (band[:, left : left + tile[1]] for left in range(0, width, tile[1]))
