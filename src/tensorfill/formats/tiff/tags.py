"""The tags that pass from a TIFF to its successor: georeferencing, orientation and the rest."""

from __future__ import annotations

import struct
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np
import tifffile

from tensorfill.formats import losses, markers, reports
from tensorfill.formats.image import Image

NODATA, GDAL_METADATA, SOFTWARE = 42113, 42112, 305
REPORT = 65312  # in the range that TIFF leaves to private use
_ORIENTATION, _DESCRIPTION, _ASCII = 274, 270, 2
_GEO = {33550, 33920, 33922, 34264, 34735, 34736, 34737, 50844}
_GRID = (33550, 33922, 34264)  # the pixel size, the tie points, or a matrix for both
# How the values are laid out and encoded, or what is kept in some other way.
_WRITTEN_ANEW = {254, 255, 256, 257, 258, 259, 262, 266, 270, 273, 277, 278, 279, 282, 283, 284}
_WRITTEN_ANEW |= {288, 289, 292, 293, 296, 317, 320, 322, 323, 324, 325, 330, 338, 339, 347}
_WRITTEN_ANEW |= {*range(512, 522), 529, 530, 531, 532, 32995, 32996, 32997, 32998, 50674}
_WRITTEN_ANEW |= {50838, 50839, NODATA, REPORT}
# These hold offsets into the source file, or describe its planes in a vendor's own way.
_TIED_TO_THE_FILE = {400, 33471, 33560, 33628, 33629, 33630, 33631, 34361, 34362, 34412, 34665}
_TIED_TO_THE_FILE |= {34853, 40965, 50740, *range(65420, 65460)}
_POINTER_TYPES = (13, 18)


class Tag(NamedTuple):
    """As tifffile takes it in `extratags`."""

    code: int
    dtype: int
    length: int
    value: bytes | tuple[float, ...]
    first_page_only: bool = False


@dataclass(frozen=True)
class Carried:
    """The tags of a series' first page, and the `details` that they amount to."""

    tags: tuple[Tag, ...] = ()
    details: tuple[str, ...] = ()
    nodata: str | None = None

    def placing(self) -> Carried:
        """Return the georeferencing alone."""
        return Carried(
            tuple(tag for tag in self.tags if tag.code in _GEO), (losses.GEOREFERENCING,)
        )

    def has_grid_of(self, other: Carried) -> bool:
        ours, theirs = (
            [number for tag in sorted(one.tags) if tag.code in _GRID for number in tag.value]
            for one in (self, other)
        )
        return len(ours) == len(theirs) and np.allclose(ours, theirs, rtol=1e-9)


def read(series: tifffile.TiffPageSeries) -> tuple[Carried, list[str | None]]:
    """Return the tags that can be written again, and phrases for those that cannot."""
    page, second = series.keyframe, _second_page(series)
    tags: list[Tag] = []
    tied = []
    for tag in page.tags:
        if tag.code in _TIED_TO_THE_FILE or tag.dtype in _POINTER_TYPES:
            tied.append(tag.name)
        elif tag.code not in _WRITTEN_ANEW and tag.code not in {known.code for known in tags}:
            tags.append(_copy(tag))
    later = {tag.code: _copy(tag) for tag in second.tags if _is_own(tag)} if second else {}
    shared = [tag._replace(first_page_only=later.get(tag.code) != tag) for tag in tags]
    first = [*tags, *map(_copy, page.tags.getall(_DESCRIPTION) or ())]
    changing = [code for code, tag in later.items() if tag not in first]
    nodata = page.tags.valueof(NODATA)
    carried = Carried(tuple(shared), _details(tags), None if nodata is None else str(nodata))
    unkept = losses.named("the tags of the later pages", map(_name, changing))
    return carried, [losses.named("the metadata blocks", tied), unkept]


def _is_own(tag: tifffile.TiffTag) -> bool:
    """Tell a tag that may say something about one page alone."""
    if tag.code == _DESCRIPTION:
        # Some writers repeat on every page what they say of the whole stack.
        return not str(tag.value).startswith(('{"shape"', "ImageJ="))
    return tag.code not in _WRITTEN_ANEW | _TIED_TO_THE_FILE and tag.dtype not in _POINTER_TYPES


def _second_page(series: tifffile.TiffPageSeries) -> tifffile.TiffPage | None:
    if series.is_multifile or series.is_truncated or len(series) < 2:
        return None
    page = series[1]
    return page.aspage() if page is not None and page.offset else None


def _copy(tag: tifffile.TiffTag) -> Tag:
    """Read a tag as it is stored. tifffile's own value is decoded, stripped or parsed."""
    item = tifffile.TIFF.DATA_FORMATS[tag.dtype]  # such as "2I" for a fraction
    layout = f"{tag.parent.tiff.byteorder}{tag.count * int(item[0])}{item[1]}"
    tag.parent.filehandle.seek(tag.valueoffset)
    raw = tag.parent.filehandle.read(struct.calcsize(layout))
    is_bytes = struct.calcsize(item[1]) == 1
    return Tag(tag.code, int(tag.dtype), tag.count, raw if is_bytes else struct.unpack(layout, raw))


def _name(code: int) -> str:
    return tifffile.TIFF.TAGS.get(code, str(code))


def _details(tags: list[Tag]) -> tuple[str, ...]:
    values = {tag.code: tag.value for tag in tags}
    gdal = values.get(GDAL_METADATA, b"")
    others = values.keys() - _GEO - {GDAL_METADATA, SOFTWARE, _ORIENTATION}
    phrases = (
        losses.GEOREFERENCING if values.keys() & _GEO else None,
        losses.VALUE_SCALE if b'role="scale"' in gdal or b'role="offset"' in gdal else None,
        "GDAL's metadata" if gdal else None,
        losses.TURNED if values.get(_ORIENTATION, (1,)) != (1,) else None,
        losses.named("the tags", map(_name, others)),
    )
    return tuple(filter(None, phrases))


def band_names(names: Iterable[str]) -> Tag:
    """Return the tag in which GDAL finds its bands' descriptions."""
    root = ElementTree.Element("GDALMetadata")
    for band, name in enumerate(names):
        marks = {"name": "DESCRIPTION", "sample": str(band), "role": "description"}
        ElementTree.SubElement(root, "Item", marks).text = name
    return Tag(GDAL_METADATA, _ASCII, 0, ElementTree.tostring(root))


def to_write(image: Image, carried: Carried) -> list[Tag]:
    """Return the tags for a new file. A mask or the like gets only those that place it."""
    tags = list(carried.tags)
    if image.native.get("derived"):
        tags = [tag for tag in tags if tag.code in (*_GEO, _ORIENTATION)]
    elif nodata := _nodata(image, carried.nodata):
        tags.append(Tag(NODATA, _ASCII, 0, nodata.encode()))
    if image.report:
        tags.append(Tag(REPORT, _ASCII, 0, reports.as_text(image.report).encode(), True))
    return tags


def _nodata(image: Image, text: str | None) -> str | None:
    """Keep the source's own spelling, unless the image has been given another marker."""
    numbers = markers.numbers_in(text)
    stated = [marker for number in numbers for marker in markers.as_stored(number, image.dtype)]
    if image.missing_value is None:
        return None if stated else text  # such as "nan"
    return text if image.missing_value in stated else str(image.missing_value)
