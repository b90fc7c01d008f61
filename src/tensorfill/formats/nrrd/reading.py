"""Read NRRD: in parts if it is raw, else whole. The axes are in the header's order, X first."""

from __future__ import annotations

import bz2
import gzip
import io
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import nrrd
import numpy as np

from tensorfill.aliases import JsonObject
from tensorfill.errors import InputError
from tensorfill.formats import losses, reports
from tensorfill.formats.choosing import refuse_key
from tensorfill.formats.image import Image
from tensorfill.formats.lazy import Stored
from tensorfill.formats.limits import check_fits, check_size
from tensorfill.formats.nrrd import segments, space
from tensorfill.formats.nrrd.header import Header
from tensorfill.formats.raw import RawArray, has_more, inflated

_UNPACKERS: dict[str, Any] = {
    "gzip": gzip.open,
    "gz": gzip.open,
    "bzip2": bz2.open,
    "bz2": bz2.open,
}


def read(path: Path, key: str | None, memory: int | str | None) -> Image:
    refuse_key(path, key)
    header, end = Header.read(path)
    data_path = _data_file(path, header)
    fields = header.parsed()
    if absent := [name for name in ("type", "sizes", "encoding") if name not in fields]:
        raise InputError(f"{path} has no field {absent[0]!r}. It may be damaged or truncated.")
    image = Image(
        _stored(data_path, end if data_path == path else 0, fields, memory),
        space.axes_of(fields),
        files=(str(data_path),),
        report=reports.from_text(header.pairs.pop(reports.KEY, None)),
        label_names=segments.label_names(header.pairs),
    )
    image = image.detailed(losses.named("the header's keys", header.pairs))
    if not header.is_utf8:
        image = image.warning("The header is not UTF-8, so its names are read as Windows Latin.")
    image = space.with_geometry(image, fields)
    image = replace(image, native={"nrrd": {"shape": image.shape, "header": header}})
    return image.as_labels() if image.label_names else image


def _data_file(path: Path, header: Header) -> Path:
    if (name := header.fields.get("data file")) is None:
        return path
    if (found := path.parent / name).is_file():
        return found
    if name.startswith("LIST") or "%" in name:
        raise InputError(f"{path} spreads its data over several files. Save it as one .nrrd.")
    raise InputError(f"{path} is only a header, and its data file {found} does not exist.")


def _stored(path: Path, start: int, fields: JsonObject, memory: int | str | None) -> Stored:
    shape, dtype = tuple(map(int, fields["sizes"])), _dtype(fields)
    nbytes, skip = math.prod(shape) * dtype.itemsize, fields.get("byte skip", 0)
    with path.open("rb") as file:
        file.seek(start)
        for _ in range(fields.get("line skip", 0)):
            if not file.readline():
                break
        if fields["encoding"] == "raw":
            # A skip of -1 says that the data are the end of the file.
            offset = max(file.tell() + skip, path.stat().st_size - nbytes if skip < 0 else 0, start)
            return RawArray(path, shape, dtype, offset, tuple(range(len(shape)))[::-1]).stored()
        check_fits(path, nbytes, memory, "save it uncompressed, which is read in parts")
        if (unpack := _UNPACKERS.get(fields["encoding"])) is None:  # text
            check_size(path, file.tell() + math.prod(shape))
            rest = {"line skip": 0, "data file": None}
            return Stored.loaded(nrrd.read_data({**fields, **rest}, file), path)
        begin = file.tell()
        if skip < 0:
            with unpack(file) as content:
                skip = max(content.seek(0, io.SEEK_END) - nbytes, 0)
            file.seek(begin)
        with unpack(file) as content:
            content.seek(skip)
            values = inflated(path, content, shape[::-1], dtype)
            if has_more(content):
                raise InputError(f"{path} is damaged: it holds more voxels than its header says.")
        return Stored.loaded(values.T, path)


def _dtype(fields: JsonObject) -> np.dtype:
    """pynrrd tells the dtype only by reading, so it reads an array of no entries."""
    endian = {"endian": "little"} if fields["encoding"] in ("ascii", "text", "txt") else {}
    stated = {name: fields[name] for name in ("type", "endian") if name in fields}
    empty: JsonObject = {"encoding": "raw", "dimension": 1, "sizes": np.zeros(1, int)}
    return nrrd.read_data(endian | stated | empty, io.BytesIO()).dtype
