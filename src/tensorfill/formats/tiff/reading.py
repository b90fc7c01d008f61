"""Read TIFF, ImageJ TIFF and OME-TIFF, through tifffile."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

import tifffile

from tensorfill.aliases import JsonObject
from tensorfill.errors import InputError
from tensorfill.formats import losses, markers, reports
from tensorfill.formats.conversion import calibrated
from tensorfill.formats.image import Image
from tensorfill.formats.interface import Backend, Writer
from tensorfill.formats.lazy import as_dask
from tensorfill.formats.tiff import gdal, imagej, ome_xml, tags
from tensorfill.formats.tiff.pages import complaints, stored
from tensorfill.formats.tiff.writing import keeps, prepare, write
from tensorfill.inputs.axes import axes_from_names

_DAMAGE = re.compile(
    "invalid page offset|corrupted|series raised|failed to reshape|not match"
    r"|missing \d+ pages|but file contains"
)
_MICROMETERS = {2: 25400.0, 3: 10000.0, 4: 1000.0, 5: 1.0}  # in each of TIFF's resolution units
_PRINT_RESOLUTION = 20.0  # micrometres: a coarser pixel given in inches is a printer's setting


def read(path: Path, key: str | None, memory: int | str | None) -> Image:
    with complaints() as logged:
        first, companion, xml = ome_xml.find_set(path)
        with tifffile.TiffFile(first, omexml=xml) as tiff:
            if not len(tiff.pages):
                raise InputError(f"{path} is truncated or empty: it has no page.")
            ome_xml.check_plane_count(first, xml or tiff.ome_metadata or "")
            _refuse_damage(path, tiff, logged)
            images = [one for one in tiff.series if not one.keyframe.is_mask] or tiff.series
            number, stack = _pick(path, images, key)
            index = [one is stack[0] for one in tiff.series].index(True)
            image = _read_series(path, tiff, index, stack, memory)
            files = [str(companion or first)]
            if stack[0].is_multifile:
                files += [page.parent.filehandle.path for page in stack[0] if page is not None]
            image = replace(image, files=tuple(dict.fromkeys([str(first), *files])))
            if key is None and len(images) > len(stack):
                return image.warning(
                    f"{path} holds {len(images)} images, and this is number {number}. Pick"
                    f" another with --key, from 0 to {len(images) - 1}."
                )
            return image


def _refuse_damage(path: Path, tiff: tifffile.TiffFile, logged: list[str]) -> None:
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


def _pick(
    path: Path, series: list[tifffile.TiffPageSeries], key: str | None
) -> tuple[int, list[tifffile.TiffPageSeries]]:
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
    path: Path,
    tiff: tifffile.TiffFile,
    index: int,
    stack: list[tifffile.TiffPageSeries],
    memory: int | str | None,
) -> Image:
    series, page = stack[0], stack[0].keyframe
    axes = axes_from_names("Q" * (len(stack) > 1) + series.axes)
    nodata = gdal.nodata_of(path, page)
    blank = gdal.blank_of(nodata, series.dtype)
    coarser = tuple(as_dask(stored([level], path, memory, blank)) for level in series.levels[1:])
    report = reports.from_text(page.tags.valueof(tags.REPORT))
    image = Image(stored(stack, path, memory, blank), axes, coarser=coarser, report=report)
    mask = gdal.read_mask(path, tiff, image, axes.index("S") if "S" in axes else None)
    image, flavour = _with_metadata(image, tiff, index)
    source = {**_storage(tiff, page), **flavour, "shape": image.shape, "axes": axes, "mask": mask}
    image = image.detailed("the colour table" if page.photometric == 3 else None)
    image = image.detailed(losses.NEGATIVE if page.photometric == 0 else None)
    source["details"] = image.details
    carried, unkept = tags.read(series)
    native = {
        "tiff": {**source, "kind": series.kind},
        "tiff tags": replace(carried, nodata=nodata),
        "lossy": page.compression == 7,
    }
    image = gdal.with_nodata(replace(image, native=native), path, nodata)
    if mask is not None:
        image = markers.also_missing(image, mask)
    pyramid = losses.PYRAMID if coarser else None
    return image.detailed(pyramid, *carried.details, *unkept, gdal.side_files(path))


def _storage(tiff: tifffile.TiffFile, page: tifffile.TiffPage) -> JsonObject:
    """Note how the values are stored, so that their successors can be stored alike."""
    is_decoded_to_rgb = page.photometric == 6 and page.compression in (6, 7)
    return {
        "compressed": page.compression != 1,
        "tile": (page.tilelength, page.tilewidth) if page.is_tiled else None,
        "bigtiff": tiff.is_bigtiff,
        "colormap": page.colormap if page.photometric == 3 else None,
        "photometric": 2 if is_decoded_to_rgb else int(page.photometric),
        "extrasamples": tuple(map(int, page.extrasamples)),
        "resolution": page.resolution if all(page.resolution) else None,
        "resolutionunit": page.resolutionunit,
    }


def _with_metadata(image: Image, tiff: tifffile.TiffFile, index: int) -> tuple[Image, JsonObject]:
    """Apply the metadata of the file's flavour, and return them too."""
    kind, page = tiff.series[index].kind, tiff.series[index].keyframe
    if kind == "ome" and (xml := tiff.ome_metadata):
        image = ome_xml.calibrate(image, xml, index).detailed(ome_xml.detail(xml, index))
        return replace(image, format="OME-TIFF"), {"xml": xml, "index": index}
    if kind == "imagej" and (metadata := tiff.imagej_metadata):
        image = imagej.calibrate(image, metadata, page.resolution)
        image = image.detailed(imagej.detail(metadata, image))
        return replace(image, format="ImageJ TIFF"), {"metadata": metadata}
    shaped = (tiff.shaped_metadata or ())[index] if kind == "shaped" else {}
    metadata = {k: v for k, v in shaped.items() if k not in ("shape", "truncated")}
    description = _free_text(page)
    image = _with_resolution(image, page).detailed(
        "the description" if description else None,
        losses.named(losses.ATTRIBUTES, metadata.keys() - {"axes"}),
    )
    axes = image.axes or ""
    if "axes" not in shaped and "S" in axes:
        if shaped and axes.endswith("SYX") and page.photometric == 2:
            image = image.with_axes(axes.replace("S", "Q"))  # tifffile's guess for three frames
        elif page.photometric in (0, 1) and not any(page.extrasamples) and "C" not in axes:
            image = gdal.with_band_names(image.with_axes(axes.replace("S", "C")), page)
    return image, {"metadata": metadata, "description": description}


def _free_text(page: tifffile.TiffPage) -> str:
    """Return the description that is not tifffile's own note of the shape."""
    texts = (page.description, page.description1)
    return next((text for text in texts if text and text != page.shaped_description), "")


def _with_resolution(image: Image, page: tifffile.TiffPage) -> Image:
    if page.resolutionunit not in _MICROMETERS or not all(page.resolution):
        return image
    x, y = (_MICROMETERS[page.resolutionunit] / count for count in page.resolution)
    if page.resolutionunit == 2 and x > _PRINT_RESOLUTION:
        return image
    return calibrated(image, {"X": (x, 0.0, "micrometer"), "Y": (y, 0.0, "micrometer")})


BACKEND = Backend(read, Writer(prepare, keeps, write))
