"""NIfTI 1 and 2, through nibabel.

The data are in the file's real units, with slope and intercept applied. They are written back as
the same integers under the same slope and intercept, where nibabel alone would rescale them.
"""

from __future__ import annotations

import gzip
import math
import shutil
import struct
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from nibabel.arrayproxy import ArrayProxy

from tensorfill.aliases import JsonObject, Region, Shape
from tensorfill.errors import InputError
from tensorfill.formats import losses, reports
from tensorfill.formats.choosing import refuse_key
from tensorfill.formats.conversion import (
    as_read,
    calibrated,
    factor,
    in_dtype,
    in_order,
    origin,
    unit_name,
)
from tensorfill.formats.geometry import affine_in, is_sheared
from tensorfill.formats.image import Image
from tensorfill.formats.interface import Backend, Writer
from tensorfill.formats.lazy import Stored
from tensorfill.formats.limits import check_fits
from tensorfill.formats.raw import RawArray, has_more, inflated
from tensorfill.inputs.units import to_dtype

_AXES = "XYZTC"
_DTYPES = "uint8 int8 int16 uint16 int32 uint32 int64 uint64 float32 float64 complex64 complex128"
_LENGTHS = {"meter": "meter", "millimeter": "mm", "micrometer": "micron"}
_TIMES = {"second": "sec", "millisecond": "msec", "microsecond": "usec"}
_LONGEST_NIFTI1_AXIS = 32767
_COMMENT = 6  # the code of an extension that holds text
_NOTES = ("descrip", "aux_file", "intent_code", "slice_code", "dim_info")


@dataclass(frozen=True)
class _Scaled:
    stored: Stored
    slope: float
    intercept: float

    def __call__(self, region: Region) -> np.ndarray:
        values = self.stored[region]
        return values.astype(np.result_type(values, np.float64)) * self.slope + self.intercept


def read(path: Path, key: str | None, memory: int | str | None) -> Image:
    refuse_key(path, key)
    if path.suffix.lower() == ".gz":
        _check_extensions(path, memory)
    with nibabel.imageglobals.LoggingOutputSuppressor():
        scan: Any = nibabel.load(path, mmap=False)
    files = {name: holder.filename for name, holder in scan.file_map.items()}
    proxy = scan.dataobj
    stored = _unscaled(Path(files["image"]), proxy, memory)
    scaling = (float(proxy.slope), float(proxy.inter))
    if scaling != (1, 0):
        dtype = np.result_type(stored.dtype, np.float64)
        stored = replace(stored, read=_Scaled(stored, *scaling), dtype=dtype)
    header = scan.header
    if not isinstance(header, nibabel.Nifti1Header):  # Analyze, which NIfTI grew out of
        header = nibabel.Nifti1Image(proxy, scan.affine, header).header
    image = Image(stored, (_AXES + "QQ")[: stored.ndim], files=tuple(files.values()))
    length, time = map(unit_name, header.get_xyzt_units())
    units, starts = [length] * 3 + [time], [*scan.affine[:3, 3], float(header["toffset"])]
    zooms = [float(str(zoom)) for zoom in header.get_zooms()]  # 2.2, not its float32 neighbour
    placements = zip(zooms, starts, units, strict=False)
    image = calibrated(image, dict(zip("XYZT", placements, strict=False)))
    is_placed = header["sform_code"] or header["qform_code"]
    native = {"nifti": {"shape": image.shape, "header": header, "scaling": scaling}}
    report = _take_report(header)
    image = replace(image, affine=scan.affine if is_placed else None, native=native, report=report)
    return image.detailed(
        losses.named("the header's fields", (name for name in _NOTES if header[name].item())),
        "the header's extensions" if header.extensions else None,
    )


def _check_extensions(path: Path, memory: int | str | None) -> None:
    """nibabel inflates as much as the header's extensions declare."""
    with gzip.open(path) as file:
        first = file.read(4)
        order = "<" if first[:1] != b"\0" else ">"
        kind = nibabel.Nifti1Header if b"\x5c" in first else nibabel.Nifti2Header  # 348 bytes
        block = first + file.read(kind.sizeof_hdr - 4)
        if len(block) < kind.sizeof_hdr or file.read(4)[:1] in (b"", b"\0"):
            return
        end = kind(block, order, check=False).get_data_offset()
        check_fits(path, end, memory, "remove its extensions")
        while file.tell() + 16 <= end and len(sized := file.read(8)) == 8:
            (size,) = struct.unpack(f"{order}i", sized[:4])
            if not 0 <= size - 8 <= end - file.tell():
                raise InputError(f"{path} is damaged: an extension declares {size:,} bytes.")
            file.seek(size - 8, 1)


def _take_report(header: nibabel.Nifti1Header) -> JsonObject | None:
    """Remove a fill's report from a header's comments, since it does not hold for the next fill."""
    for index, extension in enumerate(header.extensions):
        if extension.get_code() == _COMMENT and (
            report := reports.from_text(extension.get_content())
        ):
            del header.extensions[index]
            return report
    return None


def _unscaled(path: Path, proxy: ArrayProxy, memory: int | str | None) -> Stored:
    if path.suffix.lower() != ".gz":
        return _raw(path, proxy.shape, proxy.dtype, proxy.offset).stored()
    nbytes = math.prod(proxy.shape) * proxy.dtype.itemsize
    check_fits(path, nbytes, memory, "decompress it to .nii, which is read in parts")
    with gzip.open(path) as file:
        file.seek(proxy.offset)
        values = inflated(path, file, proxy.shape[::-1], proxy.dtype)
        has_more(file)
    return Stored.loaded(values.T, path)


def _raw(path: Path, shape: Shape, dtype: np.dtype, offset: int) -> RawArray:
    return RawArray(path, shape, dtype, offset, tuple(reversed(range(len(shape)))))


def prepare(image: Image, name: str) -> Image:
    image = in_dtype(as_read(image, "nifti"), name, _DTYPES)
    if origin(image, "nifti"):
        return image
    image = replace(image, native={})
    if not set(image.axes or "") & set("ZYXTCS"):
        return image.with_axes((_AXES + "QQ")[: image.data.ndim])
    image = in_order(image, name, _AXES, (), "X, Y, Z, time and channels")
    axes = image.axes or ""
    letters = _AXES[: _AXES.index(axes[-1]) + 1]  # NIfTI knows an axis by its place
    return image.rearranged([axes.index(a) if a in axes else None for a in letters], letters)


def keeps(image: Image) -> set[str]:
    geometry = {losses.VOXEL_SIZE, losses.TIME_STEP, losses.POSITION, losses.ORIENTATION}
    return geometry | losses.own_details(image, "nifti")


def write(path: Path, image: Image) -> None:
    source, data = image.native.get("nifti"), image.data
    header = _single_file(source["header"]) if source else _new_header(image)
    scaling, stored = (source["scaling"], header.get_data_dtype()) if source else ((1, 0), None)
    if image.native.get("derived"):
        header["cal_min"] = header["cal_max"] = header["intent_code"] = 0
    # 64 bits cannot be scaled and unscaled without loss, so their real values are saved.
    rescale = scaling != (1, 0) and data.dtype.kind == "f" and stored and stored.itemsize < 8
    if rescale and not image.native.get("derived"):
        data = data.map_blocks(_unscale, *scaling, stored, meta=np.empty(0, stored))
    else:
        scaling = (1, 0)
        header.set_data_dtype(data.dtype)
    header.set_slope_inter(*scaling)
    header.set_data_offset(0)
    if image.report:
        text = reports.as_text(image.report).encode()
        header.extensions.append(nibabel.nifti1.Nifti1Extension(_COMMENT, text))
    plain = path.with_suffix("") if path.suffix.lower() == ".gz" else path
    with plain.open("wb") as file:
        header.write_to(file)
    _raw(plain, image.shape, header.get_data_dtype(), header.get_data_offset()).fill(data)
    if plain != path:
        with plain.open("rb") as file, gzip.open(path, "wb", compresslevel=1) as packed:
            shutil.copyfileobj(file, packed)


def _unscale(values: np.ndarray, slope: float, intercept: float, dtype: np.dtype) -> np.ndarray:
    if dtype.kind != "f" and not np.isfinite(values).all():
        raise InputError(f"A NIfTI file of {dtype.name} cannot hold NaN or infinite values.")
    return to_dtype((values - intercept) / slope, dtype)


def _single_file(source: nibabel.Nifti1Header) -> nibabel.Nifti1Header:
    """Copy a header, for a .nii even if it came from a .hdr and .img pair."""
    kind = (
        nibabel.Nifti2Header if isinstance(source, nibabel.Nifti2Header) else nibabel.Nifti1Header
    )
    header = kind(source.binaryblock, source.endianness, False, source.extensions)
    header["magic"] = kind.single_magic
    return header


def _new_header(image: Image) -> nibabel.Nifti1Header:
    long = max(image.shape) > _LONGEST_NIFTI1_AXIS
    header = nibabel.Nifti2Header() if long else nibabel.Nifti1Header()
    header.set_data_shape(image.shape)
    length, time = image.along("X")[2], image.along("T")[2]
    length = length and (length if length in _LENGTHS else "micrometer")
    time = time and (time if time in _TIMES else "second")
    affine = affine_in(image, length)
    space = "aligned" if image.affine is None else "scanner"
    header.set_sform(affine, space)
    # A qform cannot shear. Rounded to right angles it would misplace the slices, so it is left out.
    if not is_sheared(affine):
        header.set_qform(affine, space)
    interval, start, unit = image.along("T")
    zooms = [*np.linalg.norm(affine[:3, :3], axis=0), abs(interval or 1.0) * factor(unit, time)]
    header.set_zooms([*zooms, 1, 1, 1][: image.data.ndim])
    header.set_xyzt_units(_LENGTHS.get(length or ""), _TIMES.get(time or ""))
    header["toffset"] = (start or 0.0) * factor(unit, time)
    return header


BACKEND = Backend(read, Writer(prepare, keeps, write))
