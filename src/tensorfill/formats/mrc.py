"""MRC and CCP4 maps, image stacks and tomograms, through mrcfile."""

from __future__ import annotations

import bz2
import gzip
import math
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import mrcfile
import mrcfile.utils
import numpy as np

from tensorfill.errors import InputError
from tensorfill.formats import losses
from tensorfill.formats.choosing import refuse_key
from tensorfill.formats.conversion import as_read, calibrated, factor, in_dtype, in_order, origin
from tensorfill.formats.image import Image
from tensorfill.formats.interface import Backend, Writer
from tensorfill.formats.lazy import Stored, blocks
from tensorfill.formats.limits import check_fits, check_size
from tensorfill.formats.raw import RawArray, has_more, inflated

_DTYPES = "int8 uint16 int16 float16 float32 complex64"
_GUESSES = ("YX", "ZYX", "TZYX")
_IMAGES, _VOLUME, _VOLUMES = 0, 1, 401  # space groups
_IMOD_STAMP, _IMOD_PLACE = 1146047817, 40  # The stamp and the flags lie in `extra2`.
_IMOD_SIGNED, _IMOD_USUAL_ORIGIN, _IMOD_HALF_BYTES = 1, 4, 16


def read(path: Path, key: str | None, memory: int | str | None) -> Image:
    refuse_key(path, key)
    header, extension = _headers(path, memory)
    shape, dtype = mrcfile.utils.data_shape_from_header(header), _dtype(path, header)
    if min(shape) < 0:
        raise InputError(f"{path} has a negative size in its header. It is damaged or truncated.")
    if _opener(path) is not open:
        nbytes = math.prod(shape) * dtype.itemsize
        check_fits(path, nbytes, memory, "decompress it, since plain MRC is read in parts")
        with _opener(path)(path, "rb") as file:
            file.seek(header.nbytes + len(extension))
            stored = Stored.loaded(inflated(path, file, shape, dtype), path)
            has_more(file)
    else:
        stored = RawArray(path, shape, dtype, header.nbytes + len(extension)).stored()
    order = [int(header[name]) for name in ("maps", "mapr", "mapc")]
    letters = "".join("XYZ"[n - 1] for n in order) if sorted(order) == [1, 2, 3] else "ZYX"
    starts = [int(header[name]) for name in ("nzstart", "nystart", "nxstart")]
    starts_by_letter = dict(zip(letters, starts, strict=True))
    placements = {a: _placement(header, a, start) for a, start in starts_by_letter.items()}
    image = Image(stored, ("T" + letters)[-len(shape) :])
    is_skewed = any(angle not in (0, 90) for angle in header.cellb.item())
    details = {"the extended header": extension, "the cell's angles": is_skewed}
    return replace(
        calibrated(image, placements),
        details=tuple(detail for detail, present in details.items() if present),
        native={"mrc": {"shape": shape, "header": header, "extension": extension}},
    )


def _opener(path: Path) -> Any:
    return {".gz": gzip.open, ".bz2": bz2.open}.get(path.suffix.lower(), open)


def _headers(path: Path, memory: int | str | None) -> tuple[np.recarray, bytes]:
    """Read leniently: many microscopes leave out the "MAP " mark or the byte order."""
    with _opener(path)(path, "rb") as start:
        stated = start.read(96)[92:]  # the extended header's length, which mrcfile would allocate
    length = min(int.from_bytes(stated, "little"), int.from_bytes(stated, "big"))
    if _opener(path) is open:
        check_size(path, length)
    check_fits(path, length, memory)
    with (
        warnings.catch_warnings(action="ignore"),
        mrcfile.open(path, permissive=True, header_only=True) as file,
    ):
        if file.extended_header is None:
            raise InputError(f"{path} is truncated, or not MRC: its extended header is cut short.")
        return file.header.copy(), file.extended_header.tobytes()


def _dtype(path: Path, header: np.recarray) -> np.dtype:
    try:
        dtype = mrcfile.utils.data_dtype_from_header(header)
    except ValueError as error:
        raise InputError(
            f"{path} has the MRC mode {header.mode}, which is not read, or it is damaged or"
            " truncated. The modes read are 0, 1, 2, 4, 6 and 12."
        ) from error
    if dtype != np.int8 or (flags := _imod_flags(header)) is None:
        return dtype
    if flags & _IMOD_HALF_BYTES:
        raise InputError(
            f"{path} packs two 4-bit pixels into each byte, which is not read. Unpack it with IMOD:"
            " newstack -mode 0."
        )
    return dtype if flags & _IMOD_SIGNED else np.dtype(np.uint8)


def _imod_flags(header: np.recarray) -> int | None:
    stamp, flags = np.frombuffer(header.extra2.tobytes(), header.mode.dtype, 2, _IMOD_PLACE)
    return int(flags) if stamp == _IMOD_STAMP else None


def _placement(header: np.recarray, letter: str, start: int) -> tuple[float, float, str | None]:
    """Return an axis' voxel size, first position and unit. A size of 0 says that none is known."""
    name = letter.lower()
    size = float(f"{header.cella[name] / max(header[f'm{name}'], 1):.7g}")
    has_origin = any(header.origin.item())
    position = float(f"{header.origin[name]:.7g}") if has_origin else start * size
    flags, is_standard = _imod_flags(header), header.nversion // 10 >= 2014
    if has_origin and flags is not None and not flags & _IMOD_USUAL_ORIGIN and not is_standard:
        position = 0.0 - position  # IMOD's own origin is that of the whole, seen from the part.
    return size, position, "angstrom"


def prepare(image: Image, name: str) -> Image:
    image = as_read(image, "mrc")
    source = origin(image, "mrc")
    if not source:
        image = replace(image, native={})
        # Sections may be slices, frames or bands, and only volumes are stacked further.
        image = in_order(image, name, "TZYX", _GUESSES, "a plane, a stack or a series of volumes")
    elif image.dtype == _dtype(Path(name), source["header"]).newbyteorder("="):
        return image
    if image.dtype == bool:
        return replace(image, data=image.data.astype(np.int8))
    return in_dtype(image, name, _DTYPES)


def keeps(image: Image) -> set[str]:
    kept = losses.own_details(image, "mrc")
    is_known = all(image.along(letter)[2] for letter in "YX")  # MRC's sizes have a unit
    return kept | {losses.VOXEL_SIZE, losses.POSITION} if is_known or not image.scale else kept


def write(path: Path, image: Image) -> None:
    source = origin(image, "mrc")
    header = source["header"].copy() if source else _new_header(path, image)
    extension = source["extension"] if source else b""
    if image.dtype != _dtype(path, header).newbyteorder("="):
        header.mode = mrcfile.utils.mode_from_dtype(image.dtype)
        if (flags := _imod_flags(header)) is not None:
            words = np.frombuffer(header.extra2.tobytes(), header.mode.dtype).copy()
            words[_IMOD_PLACE // 4 + 1] = flags & ~_IMOD_HALF_BYTES | _IMOD_SIGNED
            header.extra2 = words.tobytes()
    header.map = b"MAP "
    header.machst = mrcfile.utils.machine_stamp_from_byte_order(header.mode.dtype.byteorder)
    header.dmin, header.dmax, header.dmean, header.rms = _statistics(image)
    length = path.write_bytes(header.tobytes() + extension)
    RawArray(path, image.shape, _dtype(path, header), length).fill(image.data)


def _new_header(path: Path, image: Image) -> np.recarray:
    with mrcfile.new(path, overwrite=True) as file:
        header = file.header.copy()
    axes, sizes = image.axes or "", dict(zip(image.axes or "", image.shape, strict=True))
    header.nx, header.ny, header.nz = sizes["X"], sizes["Y"], math.prod(image.shape[:-2])
    header.mx, header.my, header.mz = sizes["X"], sizes["Y"], sizes.get("Z", 1)
    header.ispg = _IMAGES if "Z" not in axes else _VOLUMES if "T" in axes else _VOLUME
    for letter in "XYZ":
        size, start, unit = image.along(letter if letter in axes else "X")
        if unit:
            to_angstrom, name = factor(unit, "angstrom"), letter.lower()
            header.cella[name] = (size or 1.0) * to_angstrom * sizes.get(letter, 1)
            header.origin[name] = (start or 0.0) * to_angstrom if letter in axes else 0.0
    return header


def _statistics(image: Image) -> tuple[float, float, float, float]:
    """Return the least, greatest and mean value and the deviation, which viewers scale by."""
    unknown = (0.0, -1.0, -2.0, -1.0)  # as the standard marks them
    if image.dtype.kind == "c":
        return unknown
    rows = []
    for _, block in blocks(image.data):
        if not np.isfinite(block).all():
            return unknown
        moments = block.mean(dtype=np.float64), block.var(dtype=np.float64)
        rows.append((block.size, block.min(), block.max(), *moments))
    counts, lows, highs, means, variances = np.array(rows, float).T
    mean = np.average(means, weights=counts)
    deviation = np.sqrt(np.average(variances + (means - mean) ** 2, weights=counts))
    return lows.min(), highs.max(), mean, deviation


BACKEND = Backend(read, Writer(prepare, keeps, write))
