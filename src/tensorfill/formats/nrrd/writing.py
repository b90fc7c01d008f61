"""Write NRRD, a few planes at a time."""

from __future__ import annotations

import gzip
from dataclasses import replace
from pathlib import Path

from tensorfill.formats import losses, reports
from tensorfill.formats.conversion import as_read, in_dtype, in_order, origin
from tensorfill.formats.image import Image
from tensorfill.formats.nrrd import segments, space
from tensorfill.formats.nrrd.header import Header
from tensorfill.formats.raw import RawArray, planes

_DTYPES = "uint8 int8 int16 uint16 int32 uint32 int64 uint64 float32 float64"
_TYPES = {"float32": "float", "float64": "double"}
_ORDER = "SCXYZT"
# Fields that were true only of the source's own bytes, and those that describe its values.
_OF_THE_BYTES = ("data file", "line skip", "byte skip", "min", "max")
_OF_THE_VALUES = ("content", "sample units", "old min", "oldmin", "old max", "oldmax")


def prepare(image: Image, name: str) -> Image:
    image = in_dtype(as_read(image, "nrrd"), name, _DTYPES)
    if origin(image, "nrrd"):
        return image
    image = replace(image, native={**image.native, "nrrd": {}})
    if not set(image.axes or "") & set("ZYXTCS"):
        return replace(image, axes=None)
    image = in_order(image, name, _ORDER, (), "X, Y, Z, time and channels")
    axes = image.axes or ""
    if image.affine is None or "Z" in axes:
        return image
    letters = "".join(letter for letter in _ORDER if letter in axes + "Z")  # ITK wants all three
    return image.rearranged([axes.index(a) if a in axes else None for a in letters], letters)


def keeps(image: Image) -> set[str]:
    geometry = {losses.VOXEL_SIZE, losses.TIME_STEP, losses.POSITION, losses.ORIENTATION}
    kept = {losses.LABEL_NAMES} | losses.own_details(image, "nrrd")
    return kept | geometry if image.axes else kept


def files_of(path: Path) -> list[Path]:
    """Return the files of a target: a detached header comes after its data."""
    return [path.with_suffix(".raw"), path] if path.suffix.lower() == ".nhdr" else [path]


def write(path: Path, image: Image) -> None:
    data_path, source = files_of(path)[0], origin(image, "nrrd").get("header")
    is_derived, is_detached = image.native.get("derived"), data_path != path
    # Raw data can be read in parts. Masks and labels shrink too much to be left so.
    is_labels = is_derived or image.label_names or image.native.get("is labels")
    compress = source.fields["encoding"] != "raw" if source else is_labels
    compress = compress and not is_detached
    storage = {
        "type": _TYPES.get(image.dtype.name, image.dtype.name),
        "dimension": str(len(image.shape)),
        "sizes": " ".join(map(str, image.shape)),
        "endian": "little",
        "encoding": "gzip" if compress else "raw",
    }
    dropped = (*storage, *_OF_THE_BYTES, *(_OF_THE_VALUES if is_derived else ()))
    described = source.fields if source else space.fields_of(image)
    fields = storage | {name: text for name, text in described.items() if name not in dropped}
    if is_detached:
        fields["data file"] = data_path.name
    pairs = segments.updated(source.pairs if source and not is_derived else {}, image)
    if image.report:
        pairs[reports.KEY] = reports.as_text(image.report)
    length = path.write_bytes(Header(fields, pairs).to_bytes())
    dtype, order = image.dtype.newbyteorder("<"), tuple(range(len(image.shape)))[::-1]
    if not compress:
        data_path.touch()
        RawArray(data_path, image.shape, dtype, 0 if is_detached else length, order).fill(
            image.data
        )
        return
    with path.open("ab") as file, gzip.GzipFile("", "wb", 1, file, mtime=0) as packed:
        for plane in planes(image.data.T, min(len(order), 2), path.parent):
            packed.write(plane.astype(dtype, copy=False).tobytes())
