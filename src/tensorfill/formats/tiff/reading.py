"""Read TIFF, ImageJ TIFF and OME-TIFF, through tifffile."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import tifffile

from tensorfill.errors import InputError
from tensorfill.formats.conversion import calibrated
from tensorfill.formats.image import Image
from tensorfill.formats.lazy import as_dask
from tensorfill.formats.tiff import imagej, ome_xml
from tensorfill.formats.tiff.pages import complaints, stored
from tensorfill.formats.tiff.writing import keeps, prepare, write
from tensorfill.inputs.axes import axes_from_names

__all__ = ["keeps", "prepare", "read", "write"]

_DAMAGE = re.compile("invalid page offset|corrupted|series raised|failed to reshape|not match")
_MICROMETERS = {2: 25400.0, 3: 10000.0, 4: 1000.0, 5: 1.0}  # in each of TIFF's resolution units
_PRINT_RESOLUTION = 20.0  # micrometres: a coarser pixel given in inches is a printer's setting


def read(path: Path, key: str | None, memory: int | str | None) -> Image:
    with complaints() as logged:
        first, companion, xml = ome_xml.find_set(path)
        with tifffile.TiffFile(first, omexml=xml) as tiff:
            if not len(tiff.pages):
                raise InputError(f"{path} is truncated or empty: it has no page.")
            _refuse_damage(path, tiff, logged)
            index, stack = _pick(path, tiff.series, key)
            image = _read_series(path, tiff, index, stack, memory)
            files = [str(companion or first)]
            if stack[0].is_multifile:
                files += [page.parent.filehandle.path for page in stack[0]]
            image = replace(image, files=tuple(dict.fromkeys([str(first), *files])))
            if key is None and len(tiff.series) > len(stack):
                return image.warning(
                    f"{path} holds {len(tiff.series)} images, and this is number {index}. Pick"
                    f" another with --key, from 0 to {len(tiff.series) - 1}."
                )
            return image


def _refuse_damage(path: Path, tiff: Any, logged: list[str]) -> None:
    """tifffile would return the pages that it finds, or zeros in place of the others."""
    for series in tiff.series:
        if series.kind == "ome" and (absent := sum(page is None for page in series)):
            cause = next((line for line in logged if "failed to read" in line), "")
            names = re.findall(r"failed to read ('.*?')", cause)
            raise InputError(
                f"{path} lacks {absent} of its {len(series)} planes: "
                + (
                    f"{names[0]}, of the same multi-file set, is missing or damaged."
                    if names
                    else "it is truncated."
                )
            )
    if fault := next(filter(None, map(_DAMAGE.search, logged)), None):
        detail = re.sub(r"<[^>]*> ?", "", fault.string)[:100]
        raise InputError(f"{path} is truncated or damaged: {detail}.")


def _pick(path: Path, series: list[Any], key: str | None) -> tuple[int, list[Any]]:
    names = [one.name for one in series]
    if key is None:
        alike = len({(one.shape, one.dtype, one.keyframe.hash) for one in series}) == 1
        if alike and series[0].kind == "shaped" and len(series[0]) == 1:
            return 0, series  # frames that were appended one at a time
        is_thumbnail = len(series) > 1 and series[0].kind != "ome"
        index = max(range(len(series)), key=lambda n: series[n].size) if is_thumbnail else 0
    elif key in names:
        index = names.index(key)
    elif key.isdecimal() and int(key) < len(series):
        index = int(key)
    else:
        raise InputError(f"{path} has no image {key!r}. Pick one from 0 to {len(series) - 1}.")
    return index, [series[index]]


def _read_series(
    path: Path, tiff: Any, index: int, stack: list[Any], memory: int | str | None
) -> Image:
    series, page = stack[0], stack[0].keyframe
    axes = axes_from_names("Q" * (len(stack) > 1) + series.axes)
    coarser = tuple(as_dask(stored([level], path, memory)) for level in series.levels[1:])
    image = Image(stored(stack, path, memory), axes, coarser=coarser)
    native = {
        "kind": series.kind,
        "shape": image.shape,
        "axes": axes,
        "compressed": page.compression != 1,
        "tile": (page.tilelength, page.tilewidth) if page.is_tiled else None,
        "bigtiff": tiff.is_bigtiff,
        "pyramid": bool(coarser),
        "colormap": page.colormap if page.photometric == 3 else None,
        "photometric": "miniswhite" if page.photometric == 0 else "minisblack",
        "resolution": page.resolution if all(page.resolution) else None,
        "resolutionunit": page.resolutionunit,
    }
    if series.kind == "ome":
        native |= {"xml": tiff.ome_metadata, "index": index}
        image = replace(ome_xml.calibrate(image, tiff.ome_metadata, index), format="OME-TIFF")
    elif series.kind == "imagej":
        native["metadata"] = tiff.imagej_metadata
        image = imagej.calibrate(image, tiff.imagej_metadata, page.resolution)
        image = replace(image, format="ImageJ TIFF")
    else:
        shaped = tiff.shaped_metadata[index] if series.kind == "shaped" else {}
        native["metadata"] = {k: v for k, v in shaped.items() if k not in ("shape", "truncated")}
        native["description"] = page.description if series.kind in ("generic", "uniform") else ""
        image = _with_resolution(image, page)
        if shaped and "axes" not in shaped and axes.endswith("SYX"):
            image = image.with_axes(axes.replace("S", "Q"))  # tifffile's guess for three frames
    marker = page.nodata if "GDAL_NODATA" in page.tags else None
    return replace(
        image, missing_value=marker, native={"tiff": native, "lossy": page.compression == 7}
    )


def _with_resolution(image: Image, page: Any) -> Image:
    if page.resolutionunit not in _MICROMETERS or not all(page.resolution):
        return image
    x, y = (_MICROMETERS[page.resolutionunit] / count for count in page.resolution)
    if page.resolutionunit == 2 and x > _PRINT_RESOLUTION:
        return image
    return calibrated(image, {"X": (x, 0.0, "micrometer"), "Y": (y, 0.0, "micrometer")})
