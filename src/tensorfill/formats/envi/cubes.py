"""ENVI cubes, through Spectral Python. Whatever the interleave, the axes are Y, X and band."""

from __future__ import annotations

import locale
from dataclasses import replace
from pathlib import Path

import dask.array as da
import numpy as np
from spectral.io import envi

from tensorfill.aliases import JsonObject
from tensorfill.errors import InputError
from tensorfill.formats import losses, markers
from tensorfill.formats.choosing import refuse_key
from tensorfill.formats.conversion import (
    as_read,
    calibrated,
    factor,
    in_dtype,
    in_order,
    is_calibrated,
    origin,
    unit_name,
)
from tensorfill.formats.envi import files as envi_files
from tensorfill.formats.envi.header import Header
from tensorfill.formats.image import Image
from tensorfill.formats.interface import Backend, Writer
from tensorfill.formats.raw import RawArray

_ORDERS = {"bsq": (2, 0, 1), "bil": (0, 2, 1), "bip": (0, 1, 2)}
_SIZES = ("lines", "samples", "bands")
_DTYPES = "uint8 int16 uint16 int32 uint32 int64 uint64 float32 float64 complex64 complex128"
_SCALES = ("data gain values", "data offset values", "reflectance scale factor")
_GEO = ("map info", "coordinate system string", "projection info", "geo points", "rpc info")
# Fields that the Image itself stands for.
_LAYOUT: tuple[str, ...] = (
    *_SIZES,
    "data type",
    "byte order",
    "header offset",
    "interleave",
    "file type",
    "bbl",
)
_LAYOUT += ("data ignore value", "pixel size", "wavelength units")


def read(path: Path, key: str | None, memory: int | str | None) -> Image:
    refuse_key(path, key)
    header = Header(envi_files.find_header(path) or path)
    raw = _locate(header, path)
    image = Image(raw.stored(), "YXC", files=(str(header.path), str(raw.path)))
    image = calibrated(image, _pixel_size(header), _band_names(header))
    if "byte order" not in header and raw.dtype.itemsize > 1:
        image = image.warning(f"{header.path} states no byte order, so little-endian is assumed.")
    if (extra := raw.path.stat().st_size - raw.end) > 0:
        image = image.warning(f"{raw.path} has {extra:,} bytes more than its header describes.")
    source = {"shape": image.shape, "fields": dict(header), "order": raw.order, "dtype": raw.dtype}
    bad = _bad_bands(header, image.shape[2])
    image = replace(image, missing=bad, native={"envi": source})
    if header.get("data ignore value"):
        image = markers.marked_by(image, [header.number("data ignore value")])
    names_from = "wavelength" if header.items_of("wavelength") else "band names"
    others = header.keys() - {*_LAYOUT, *_GEO, *_SCALES, names_from}
    return image.detailed(
        losses.GEOREFERENCING if header.keys() & _GEO else None,
        losses.VALUE_SCALE if header.keys() & _SCALES else None,
        losses.named("the header's fields", others),
    )


def _locate(header: Header, path: Path) -> RawArray:
    fields = {name: header.count(name) for name in (*_SIZES, "data type")}
    for name in ("byte order", "header offset", "file compression"):
        fields[name] = header.count(name) if name in header else 0
    interleave = "bsq" if fields["bands"] == 1 else header.word("interleave")
    if interleave not in _ORDERS:
        raise header.fault("interleave", f"{interleave!r} is none of bsq, bil and bip")
    if str(fields["data type"]) not in envi.envi_to_dtype:
        raise header.fault("data type", f"ENVI has no type {fields['data type']}")
    if fields["byte order"] > 1:
        raise header.fault("byte order", "it must be 0 or 1")
    padding = header.items_of("major frame offsets") + header.items_of("minor frame offsets")
    if fields["file compression"] or set(padding) - {"0"}:
        raise InputError(f"{header.path} has compression or frame offsets, which are not read.")
    layout = envi.gen_params(fields)
    data = envi_files.find_data(path, interleave) if path == header.path else path
    shape = (layout.nrows, layout.ncols, layout.nbands)
    return RawArray(data, shape, np.dtype(layout.dtype), layout.offset, _ORDERS[interleave])


def _bad_bands(header: Header, bands: int) -> np.ndarray | None:
    flags = [header.number("bbl", entry) for entry in header.items_of("bbl")]
    if flags and len(flags) != bands:
        raise header.fault("bbl", f"it has {len(flags)} entries for {bands} bands")
    return None if all(flags) else np.equal(flags, 0).reshape(1, 1, bands)


def _band_names(header: Header) -> list[str]:
    unit = header.get("wavelength units", "")
    wavelengths = [f"{entry} {unit}".strip() for entry in header.items_of("wavelength")]
    return wavelengths or header.items_of("band names")


def _pixel_size(header: Header) -> dict[str, tuple[float, float, str | None]]:
    name, first = ("map info", 5) if "map info" in header else ("pixel size", 0)
    entries = header.items_of(name)
    if len(entries) < first + 2:
        return {}
    stated = [entry.partition("=")[2] for entry in entries if entry.lower().startswith("units")]
    default = "meter" if entries[0].upper() == "UTM" else None
    unit = unit_name(stated[0]) if stated else default
    sizes = (header.number(name, entry) for entry in entries[first : first + 2])
    return {letter: (size, 0.0, unit) for letter, size in zip("XY", sizes, strict=True)}


def prepare(image: Image, name: str) -> Image:
    image = in_dtype(as_read(image, "envi"), name, _DTYPES)
    if origin(image, "envi"):
        return image
    image = in_order(image, name, "YXC", ("YX", "YXC"), "lines, samples and bands")
    image = image.rearranged([0, 1, 2 if image.data.ndim == 3 else None], "YXC")
    return replace(image, native={})


def keeps(image: Image) -> set[str]:
    if origin(image, "envi"):
        return {*losses.CALIBRATION, losses.MISSING_VALUE, *image.details}
    fields = _describe(image)
    has_depth = is_calibrated(image, but="YX")  # the bands were slices or frames
    return {
        losses.MISSING_VALUE,
        *[losses.CHANNEL_NAMES] * ("band names" in fields),
        *[losses.VOXEL_SIZE] * ("pixel size" in fields and not has_depth),
    }


def write(path: Path, image: Image) -> None:
    data, header = envi_files.pair(path)
    source = image.native.get("envi", {})
    order = _ORDERS.get(data.suffix[1:].lower()) or source.get("order", _ORDERS["bsq"])
    big_endian = bool(source) and source["dtype"].str.startswith(">")
    fields = _carried_over(image, source["fields"]) if source else _describe(image)
    fields |= dict(zip(_SIZES, image.shape, strict=True))
    fields |= {
        "header offset": 0,
        "data type": next(k for k, v in envi.envi_to_dtype.items() if np.dtype(v) == image.dtype),
        "interleave": next(name for name in _ORDERS if _ORDERS[name] == order),
        "byte order": int(big_endian),
    }
    if image.missing_value is not None:
        fields.setdefault("data ignore value", image.missing_value)
    dtype = image.dtype.newbyteorder(">" if big_endian else "<")
    RawArray(data, image.shape, dtype, 0, order).fill(image.data)
    envi.write_envi_header(str(header), {_local(k): _local(v) for k, v in fields.items()})


def _local(value: object) -> object:
    """Escape what the locale cannot encode: Spectral Python writes and reads in no other way."""
    if isinstance(value, list):
        return [_local(entry) for entry in value]
    encoding = locale.getpreferredencoding(False)
    return str(value).encode(encoding, "backslashreplace").decode(encoding)


def _carried_over(image: Image, source: dict[str, str]) -> JsonObject:
    dropped = (*_SCALES, "bbl", "data ignore value") if image.native.get("derived") else ()
    fields: JsonObject = {name: text for name, text in source.items() if name not in dropped}
    if "description" in fields:
        fields["description"] = fields["description"].strip("{}").strip()
    if "bbl" in fields and image.missing is None:
        # The bad bands are filled now, and other programs would go on skipping them.
        fields.setdefault("original bbl", fields["bbl"])
        fields["bbl"] = [int(not ignored) for ignored in _ignored_bands(image)]
    return fields


def _ignored_bands(image: Image) -> np.ndarray:
    if image.ignore is None:
        return np.zeros(image.shape[2], bool)
    return da.broadcast_to(image.ignore, image.shape).all(axis=(0, 1)).compute()


def _describe(image: Image) -> JsonObject:
    fields: JsonObject = {}
    names = [" ".join(name.split()) for name in image.channel_names or ()]
    if len(names) == image.shape[2]:
        fields["band names"] = [name.replace("{", "(").replace("}", ")") for name in names]
    (x, _, unit), (y, _, y_unit) = image.along("X"), image.along("Y")
    if x and y and unit:
        sizes = [x * factor(unit, "meter"), y * factor(y_unit, "meter")]
        fields["pixel size"] = [*sizes, "units=Meters"]
    return fields


def files_of(path: Path) -> list[Path]:
    """Return a target's data file, which keeps the name that it has, and its header."""
    data, header = envi_files.pair(path)
    present = envi_files.data_files(header) if header.parent.is_dir() else []
    if present and header == path:
        data = present[0]
    if rivals := [other for other in present if other != data]:
        raise InputError(
            f"Cannot write {path}: its header would also seem to describe {rivals[0].name}."
            " Choose another name."
        )
    return [data, header]


BACKEND = Backend(read, Writer(prepare, keeps, write, files_of))
