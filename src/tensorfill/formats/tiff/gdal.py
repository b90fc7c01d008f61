"""What GDAL reads into a TIFF: nodata, masks, band names, and the files that it keeps beside it."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import dask.array as da
import numpy as np
import tifffile

from tensorfill.formats import losses, markers
from tensorfill.formats.image import Image
from tensorfill.formats.lazy import as_dask
from tensorfill.formats.tiff import tags
from tensorfill.formats.tiff.pages import stored

_WORLD_FILES = (".tfw", ".tifw", ".wld", ".prj")


def nodata_of(path: Path, page: tifffile.TiffPage) -> str | None:
    """Return the text of the nodata value. tifffile's own number is 0 where it cannot parse it."""
    beside = _parse_xml(notes.read_bytes()) if (notes := _beside(path, ".aux.xml")) else None
    text = None if beside is None else beside.findtext("PAMRasterBand/NoDataValue")
    stated = page.tags.valueof(tags.NODATA) if text is None else text
    return None if stated is None else str(stated)


def blank_of(nodata: str | None, dtype: np.dtype) -> float:
    """Return what an absent tile holds: nodata, or else 0, as tiles of zeros are then left out."""
    for number in markers.numbers_in(nodata):
        fallback = number if dtype.kind in "fc" else 0
        return next(iter(markers.as_stored(number, dtype)), fallback)
    return 0


def with_nodata(image: Image, path: Path, nodata: str | None) -> Image:
    """Mark the voxels that hold the nodata value."""
    numbers = markers.numbers_in(nodata)
    if nodata and not numbers:
        return image.warning(
            f"{path} has the nodata value {nodata[:40]!r}, which is not a number. Give the value"
            " with --missing-value."
        )
    return markers.marked_by(image, numbers)


def read_mask(
    path: Path, tiff: tifffile.TiffFile, image: Image, sample_axis: int | None
) -> da.Array | None:
    """Return the pixels that a mask, in the file or beside it, calls invalid."""
    masks = [series for series in tiff.series if series.keyframe.is_mask]
    if not masks and (beside := _beside(path, ".msk")):
        with tifffile.TiffFile(beside) as other:
            return _laid_on(beside, other.series[:1], image, sample_axis)
    return _laid_on(path, masks, image, sample_axis)


def _laid_on(
    path: Path, masks: list[tifffile.TiffPageSeries], image: Image, sample_axis: int | None
) -> da.Array | None:
    pixels = tuple(size for axis, size in enumerate(image.shape) if axis != sample_axis)
    for series in masks:
        if series.shape == image.shape:
            return as_dask(stored([series], path, None)) == 0
        if series.shape == pixels:
            return da.expand_dims(as_dask(stored([series], path, None)) == 0, sample_axis)
    return None


def with_band_names(image: Image, page: tifffile.TiffPage) -> Image:
    """Name the channels by the bands' descriptions."""
    root = _parse_xml(page.tags.valueof(tags.GDAL_METADATA, ""))
    if root is None or "C" not in (axes := image.axes or ""):
        return image
    names = {item.get("sample"): item.text for item in root.iterfind("Item[@role='description']")}
    bands = range(image.shape[axes.index("C")])
    listed = tuple(names.get(str(band)) or str(band) for band in bands)
    return replace(image, channel_names=listed) if names else image


def side_files(path: Path) -> str | None:
    """Return the detail for files beside a TIFF that are not written again."""
    suffixes = [suffix for suffix in (".aux.xml", ".ovr") if _beside(path, suffix)]
    suffixes += [suffix for suffix in _WORLD_FILES if path.with_suffix(suffix).is_file()]
    return losses.named("the georeferencing or notes in the files beside it", suffixes)


def _beside(path: Path, suffix: str) -> Path | None:
    other = Path(f"{path}{suffix}")
    return other if os.path.isfile(other) else None  # noqa: PTH113 (False for a name too long)


def _parse_xml(text: str | bytes) -> ElementTree.Element | None:
    try:
        return ElementTree.fromstring(text)
    except (ElementTree.ParseError, TypeError):
        return None
