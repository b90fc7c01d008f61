"""A folder of numbered or dated files, read as one stack. An absent number is a missing slice."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from tensorfill.aliases import Region, Shape
from tensorfill.errors import InputError
from tensorfill.formats import losses, names
from tensorfill.formats.choosing import refuse_key
from tensorfill.formats.image import Image
from tensorfill.formats.interface import Backend
from tensorfill.formats.lazy import BLOCK_BYTES, CHUNK_BYTES, Stored, as_dask, block_of, listed
from tensorfill.formats.markers import also_missing
from tensorfill.formats.opening import open_image
from tensorfill.regions import shape_of

_SUFFIXES = (".tif", ".tiff", ".png", ".jpg", ".jpeg", ".bmp", ".npy")
_SATELLITE = re.compile("(?<![a-z0-9])(s[123])[a-d](?=_)")  # Sentinel-2A and 2B make one series
_TIME_PREFIX = re.compile(r"(^|[^a-z])(t|time|frame)[ _-]*$")


@dataclass(frozen=True)
class _Slices:
    files: tuple[Path | None, ...]
    shape: Shape
    dtype: np.dtype

    def __call__(self, region: Region) -> np.ndarray:
        blank = np.nan if self.dtype.kind in "fc" else 0
        values = np.full(shape_of(region), blank, self.dtype)
        for index, file in enumerate(self.files[region[0]]):
            if file is not None:
                values[index] = self.open(file).stored[region[1:]]
        return values

    def marks(self, region: Region) -> np.ndarray:
        """Return the voxels that each file says are missing, by its own mask or nodata value."""
        marks = np.zeros(shape_of(region), bool)
        for index, file in enumerate(self.files[region[0]]):
            image = None if file is None else self.open(file)
            if image and image.missing is not None:
                whole = np.broadcast_to(image.missing, self.shape)
                marks[index] = np.asarray(whole[region[1:]])
            if image and image.missing_value is not None:
                marks[index] |= image.stored[region[1:]] == image.missing_value
        return marks

    def open(self, file: Path) -> Image:
        image = open_image(file)
        if (image.shape, image.dtype) != (self.shape, self.dtype):
            raise InputError(
                f"The slices differ: {file} has shape {image.shape} and dtype {image.dtype}, but"
                f" the first has {self.shape} and {self.dtype}."
            )
        return image


def find(folder: Path) -> list[list[Path]]:
    """Return the sets of files whose names differ only in their numbers, the largest first."""
    sets = defaultdict(list)
    for file in sorted(folder.iterdir()):
        is_slice = file.suffix.lower() in _SUFFIXES and not file.name.startswith(".")
        if is_slice and names.NUMBER.search(file.stem) and file.is_file():
            sets[tuple(names.NUMBER.split(_SATELLITE.sub(r"\1", file.name.lower())))].append(file)
    return sorted(sets.values(), key=len, reverse=True)


def read(folder: Path, key: str | None, memory: int | str | None) -> Image:
    refuse_key(folder, key)
    files, *others = find(folder) or [[]]
    if not files:
        raise InputError(
            f"{folder} is a folder, but neither a zarr store nor numbered slices such as z1.tif."
        )
    if others and 2 * len(others[0]) > len(files):
        raise InputError(
            f"{folder} holds several series, such as {files[0].name} and {others[0][0].name}."
            " Put each in a folder of its own."
        )
    first = open_image(files[0], memory=memory)
    if set(map(str, files)) <= set(first.files) and len(files) > 1:
        return first  # the files of one OME-TIFF
    if by_date := names.dated(files):
        image = _stack(folder, by_date[0], "TZQ", memory)
        image = replace(image, coords={**image.coords, 0: by_date[1]})
    else:
        image = _counted(folder, files, memory)
    if others:
        return image.warning(f"{others[0][0]} is not named like the slices, and is left out.")
    return image


def _counted(folder: Path, files: list[Path], memory: int | str | None) -> Image:
    numbered, prefix = names.numbered(files)
    present = list(numbered)
    gaps = [later - earlier for earlier, later in pairwise(present)]
    # Every second or tenth slice is a series too, if the step is seen more than once.
    expected = range(present[0], present[-1] + 1, math.gcd(*gaps) if len(gaps) > 1 else 1)
    is_count = expected.stop - expected.start <= 2 * len(present) * expected.step
    stacked = [numbered.get(number) for number in (expected if is_count else present)]
    image = _stack(folder, stacked, "TZQ" if _TIME_PREFIX.search(prefix) else "ZTQ", memory)
    if not is_count:
        return image.warning(
            f"Most numbers from {present[0]} to {present[-1]} are absent in {folder}, so the"
            " slices are stacked in order with no gaps between them."
        )
    if absent := [number for number in expected if number not in numbered]:
        missing = np.reshape([file is None for file in stacked], (-1, *[1] * len(image.shape[1:])))
        return also_missing(image, missing).warning(
            f"{folder} has no slice numbered {listed(absent)}: absent slices are marked as missing."
        )
    return image


def _stack(
    folder: Path, files: Sequence[Path | None], letters: str, memory: int | str | None
) -> Image:
    """Stack files along the first of `letters` that they do not have themselves."""
    present = [file for file in files if file is not None]
    first = open_image(present[0], memory=memory)
    reader, shape = _Slices(tuple(files), first.shape, first.dtype), (len(files), *first.shape)
    # A large stack's files are checked as they are read.
    checked = present[: max(1, BLOCK_BYTES // first.data.nbytes)]
    seen = {(one.missing_value, one.missing is not None) for one in map(reader.open, checked)}
    chunks = block_of((1, *first.shape), shape, first.dtype.itemsize, CHUNK_BYTES)
    inner = first.axes or ("YX" if len(first.shape) == 2 else "Q" * len(first.shape))
    image = replace(
        first.rearranged([None, *range(len(first.shape))]),
        data=Stored(reader, shape, first.dtype, str(folder), chunks),
        axes=next(letter for letter in letters if letter not in inner.replace("Q", "")) + inner,
        missing_value=first.missing_value if len(seen) == 1 else None,
        missing=None,
        report=None,
        provenance=None,
        ignore=None,
        format="slices",
        files=tuple(map(str, present)),
        native={"lossy": first.native.get("lossy")},
    )
    is_uniform = seen == {(first.missing_value, False)} and len(checked) == len(present)
    if seen != {(None, False)} and not is_uniform:
        marks = Stored(reader.marks, shape, np.dtype(bool), str(folder), chunks)
        image = also_missing(image, as_dask(marks))
    return _on_the_map(image, first, present) if losses.GEOREFERENCING in first.details else image


def _on_the_map(image: Image, first: Image, files: list[Path]) -> Image:
    """Keep the georeferencing of GeoTIFFs, if they share it."""
    placing = first.native["tiff tags"].placing()
    for file in files[1:]:
        others = open_image(file).native.get("tiff tags")
        if others is None or not placing.has_grid_of(others):
            return image.warning(
                f"{files[0].name} and {file.name} lie on different grids, but are stacked pixel on"
                " pixel. Warp them to one grid first, as with gdalwarp."
            )
    plane = tuple(first.shape[(first.axes or "").find(letter)] for letter in "YX")
    return replace(image, native={**image.native, "tiff tags": placing, "scenes": plane})


BACKEND = Backend(read)
