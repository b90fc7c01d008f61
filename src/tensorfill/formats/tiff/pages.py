"""Read any part of a TIFF series, decoding only the strips or tiles under it."""

from __future__ import annotations

import logging
import math
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tifffile

from tensorfill.aliases import Region, Shape
from tensorfill.errors import InputError
from tensorfill.formats.lazy import CHUNK_BYTES, Stored, block_of
from tensorfill.formats.limits import check_declared, check_fits, check_size
from tensorfill.formats.raw import RawArray
from tensorfill.regions import shape_of


@contextmanager
def complaints() -> Iterator[list[str]]:
    """Collect what tifffile logs in this thread: it logs damage, and returns what it can."""
    lines: list[str] = []
    thread = threading.get_ident()

    def divert(record: logging.LogRecord) -> bool:
        if record.thread == thread:
            lines.append(record.getMessage())
        return record.thread != thread

    logger = logging.getLogger("tifffile")
    logger.addFilter(divert)
    try:
        yield lines
    finally:
        logger.removeFilter(divert)


class _Page(NamedTuple):
    path: str
    keyframe: int  # the offset of the directory that says how to decode this page
    offsets: np.ndarray
    sizes: np.ndarray
    jpeg_tables: bytes | None


@dataclass(frozen=True, eq=False)
class _Pages:
    """tifffile gives every page five axes: planar samples, depth, length, width and samples."""

    pages: tuple[_Page, ...]
    shape: Shape
    dtype: np.dtype
    outer: Shape  # the axes that count pages
    inner: tuple[int | None, ...]  # the axis behind each of a page's five
    page_shape: Shape
    segment: Shape
    blank: float  # what an absent strip or tile holds

    def __call__(self, region: Region) -> np.ndarray:
        window = [slice(0, 1) if axis is None else region[axis] for axis in self.inner]
        spans = [range(region[axis].start, region[axis].stop) for axis in self.outer]
        counts = [self.shape[axis] for axis in self.outer]
        result = np.full(
            [math.prod(map(len, spans)), *shape_of(tuple(window))], self.blank, self.dtype
        )
        with complaints(), ExitStack() as files:
            current = None
            for index, out in zip(product(*spans), result, strict=True):
                page = self.pages[np.ravel_multi_index(index, counts) if counts else 0]
                if page[:2] != current:
                    files.close()
                    current, tiff = page[:2], files.enter_context(_bare(page.path))
                    tiff.filehandle.seek(page.keyframe)
                    keyframe = tifffile.TiffPage(tiff, index=0)
                self._decode(page, keyframe, window, out)
        return result.reshape(shape_of(region))

    def _decode(
        self, page: _Page, keyframe: tifffile.TiffPage, window: list[slice], out: np.ndarray
    ) -> None:
        grid = [-(-size // step) for size, step in zip(self.page_shape, self.segment, strict=True)]
        steps = list(zip(window, self.segment, strict=True))
        file = keyframe.parent.filehandle
        for cell in product(*(range(w.start // n, -(-w.stop // n)) for w, n in steps)):
            number = int(np.ravel_multi_index(cell, grid))
            if not (page.sizes[number] and page.offsets[number]):
                continue
            file.seek(int(page.offsets[number]))
            encoded = file.read(int(page.sizes[number]))
            options = {"jpegtables": page.jpeg_tables, "jpegheader": keyframe.jpegheader}
            values = np.asarray(keyframe.decode(encoded, number, **options)[0])[np.newaxis]
            source, target = [], []
            for at, (part, size) in zip(cell, steps, strict=True):
                start, stop = max(part.start, at * size), min(part.stop, (at + 1) * size)
                source.append(slice(start - at * size, stop - at * size))
                target.append(slice(start - part.start, stop - part.start))
            out[tuple(target)] = values[tuple(source)]


def stored(
    stack: list[tifffile.TiffPageSeries], path: Path, memory: int | str | None, blank: float = 0
) -> Stored:
    """Return a series as a lazy array, or several like ones along a new first axis."""
    series, keyframe = stack[0], stack[0].keyframe
    shape = (len(stack),) * (len(stack) > 1) + tuple(series.shape)
    if keyframe.compression not in tifffile.TIFF.DECOMPRESSORS:
        raise InputError(
            f"{path} has a compression ({getattr(keyframe.compression, 'name', 'unknown')}) that"
            " cannot be decoded. Most need imagecodecs, which is in the extra tensorfill[tiff]."
        )
    is_sparse = not all((*keyframe.dataoffsets, *keyframe.databytecounts))
    if len(stack) == 1 and series.dataoffset and not series.is_multifile and not is_sparse:
        dtype = series.dtype.newbyteorder(keyframe.parent.byteorder)
        raw = RawArray(Path(keyframe.parent.filehandle.path), shape, dtype, series.dataoffset)
        return raw.stored(block_of((1,) * len(shape), shape, dtype.itemsize, CHUNK_BYTES))
    pages = tuple(_locate(page) for one in stack for page in one)
    ends: dict[str, int] = {}
    for page in pages:
        ends[page.path] = max(ends.get(page.path, 0), int((page.offsets + page.sizes).max()))
    for file, end in ends.items():
        check_size(file, end)
    if len(ends) == 1:
        check_declared(Path(*ends), math.prod(shape) * series.dtype.itemsize)
    long_axes = [axis for axis, size in enumerate(shape) if size > 1]
    inner = [long_axes.pop() if size > 1 and long_axes else None for size in keyframe.shaped[::-1]]
    inner.reverse()
    page_shape = tuple(1 if axis is None else shape[axis] for axis in inner)
    regular = page_shape == keyframe.shaped and math.prod(shape) == len(pages) * keyframe.size
    if not regular or series.transform:
        check_fits(path, math.prod(shape) * series.dtype.itemsize, memory)
        keyframe.nodata = blank
        return Stored.loaded(np.stack([one.asarray() for one in stack]).reshape(shape), path)
    segment = _segment(keyframe)
    nbytes = math.prod(segment) * series.dtype.itemsize
    check_fits(f"A strip or tile of {path}", nbytes, memory, "save it with smaller ones")
    unit = [segment[inner.index(axis)] if axis in inner else 1 for axis in range(len(shape))]
    reader = _Pages(
        pages, shape, series.dtype, tuple(long_axes), tuple(inner), page_shape, segment, blank
    )
    chunks = block_of(unit, shape, series.dtype.itemsize, CHUNK_BYTES)
    return Stored(reader, shape, series.dtype, str(path), chunks)


def _bare(path: str) -> tifffile.TiffFile:
    """For some microscopes' files, tifffile would go through all the pages at every opening."""
    return tifffile.TiffFile(path, is_lsm=False, is_scanimage=False)


def _locate(page: Any) -> _Page:
    offsets, sizes = (np.array(v, np.int64) for v in (page.dataoffsets, page.databytecounts))
    return _Page(page.parent.filehandle.path, page.keyframe.offset, offsets, sizes, page.jpegtables)


def _segment(page: tifffile.TiffPage) -> Shape:
    if page.is_tiled:
        return (1, page.tiledepth, page.tilelength, page.tilewidth, page.shaped[-1])
    return (1, 1, page.rowsperstrip, page.imagewidth, page.shaped[-1])
