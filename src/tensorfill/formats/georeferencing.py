"""Where a GeoTIFF, an ENVI cube or a picture with a world file lies on the map."""

from __future__ import annotations

import math
import os
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tensorfill.formats.image import Image
from tensorfill.formats.markers import numbers_in

_PIXEL_SCALE, _TIE_POINT, _TRANSFORMATION, _KEYS = 33550, 33922, 34264, 34735
_RASTER_TYPE, _GEOGRAPHIC, _PROJECTED = 1025, 2048, 3072
_PIXEL_IS_POINT, _USER_DEFINED = 2, 32767
_PICTURES = (".tif", ".tiff", ".png", ".jpg", ".jpeg", ".bmp")


class MapGrid(NamedTuple):
    """`matrix` takes (column, row, 1) to the easting and northing of that pixel's centre."""

    matrix: np.ndarray
    epsg: int | None = None


def map_grid(image: Image) -> MapGrid | None:
    """Return the grid that the image's file states. A folder's is that of its first file."""
    tags = {tag.code: tag.value for tag in getattr(image.native.get("tiff tags"), "tags", ())}
    map_info = image.native.get("envi", {}).get("fields", {}).get("map info")
    found = _of_envi(map_info) if map_info else _of_geotiff(tags)
    pictures = (Path(name) for name in image.files if name.lower().endswith(_PICTURES))
    if found is None and (picture := next(pictures, None)):
        found = _of_files_beside(picture)
    return found if found and np.isfinite(found.matrix).all() else None


def _from_corner(matrix: np.ndarray, column: float = 0.0, row: float = 0.0) -> np.ndarray:
    """Move the origin to the first pixel's centre, from a point counted from its outer corner."""
    return matrix @ [[1, 0, 0.5 - column], [0, 1, 0.5 - row], [0, 0, 1]]


def _of_geotiff(tags: dict[int, tuple[float, ...]]) -> MapGrid | None:
    listed = tags.get(_KEYS, ())
    keys = {listed[n]: listed[n + 3] for n in range(4, len(listed) - 3, 4) if not listed[n + 1]}
    code = keys.get(_PROJECTED, keys.get(_GEOGRAPHIC))
    epsg = None if code in (None, 0, _USER_DEFINED) else int(code or 0)
    half = 0.5 * (keys.get(_RASTER_TYPE) == _PIXEL_IS_POINT)
    if len(tags.get(_TRANSFORMATION, ())) == 16:
        matrix = np.reshape(tags[_TRANSFORMATION], (4, 4))[:2, [0, 1, 3]]
        return MapGrid(_from_corner(matrix, half, half), epsg)
    if len(tags.get(_TIE_POINT, ())) < 6 or len(tags.get(_PIXEL_SCALE, ())) < 2:
        return None
    (column, row, _, east, north), (width, height) = tags[_TIE_POINT][:5], tags[_PIXEL_SCALE][:2]
    matrix = np.array([[width, 0, east], [0, -height, north]])
    return MapGrid(_from_corner(matrix, column + half, row + half), epsg)


def _of_envi(map_info: str) -> MapGrid | None:
    """The entries: projection, tie pixel (from 1), its place, pixel size, zone, and so on."""
    entries = [entry.strip().lower() for entry in map_info.strip("{} \r\n").split(",")]
    if len(numbers := numbers_in(entries[1:7])) < 6:
        return None
    column, row, east, north, width, height = numbers
    turns = numbers_in([e.partition("=")[2] for e in entries if e.startswith("rotation")])
    angle = math.radians(turns[0]) if turns and math.isfinite(turns[0]) else 0.0
    cos, sin = math.cos(angle), math.sin(angle)
    matrix = np.array([[width * cos, height * sin, east], [width * sin, -height * cos, north]])
    epsg = None
    if "wgs-84" in entries and entries[0].startswith("geographic"):
        epsg = 4326
    elif "wgs-84" in entries and entries[0] == "utm" and re.fullmatch("[0-9]{1,2}", entries[7]):
        epsg = (32700 if "south" in entries else 32600) + int(entries[7])
    return MapGrid(_from_corner(matrix, column - 1, row - 1), epsg)


def _of_files_beside(path: Path) -> MapGrid | None:
    notes = re.search("<GeoTransform>([^<]*)<", _text(f"{path}.aux.xml"))
    if notes and len(numbers := numbers_in(notes[1].split(","))) == 6:
        return MapGrid(_from_corner(np.reshape(numbers, (2, 3))[:, [1, 2, 0]]))
    suffix = path.suffix
    for name in (f"{suffix[:2]}{suffix[-1]}w", f"{suffix}w", ".wld"):
        for spelling in (name.lower(), name.upper()):
            if len(numbers := numbers_in(_text(path.with_suffix(spelling)).split())) == 6:
                return MapGrid(np.reshape(numbers, (3, 2)).T.astype(float))
    return None


def _text(path: Path | str) -> str:
    is_there = os.path.isfile(path)  # noqa: PTH113 (False for a name too long)
    return Path(path).read_text("utf-8-sig", "replace") if is_there else ""
