"""Microscope vendors' files, such as CZI, ND2 and LIF, through BioIO.

BioIO's readers are packages of their own, which the user installs: some are under the GPL.
"""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import cast

import bioio
import dask.array as da
import numpy as np
from bioio_base.exceptions import UnsupportedFileFormatError
from bioio_base.reader import Reader

from tensorfill.aliases import Region
from tensorfill.errors import InputError
from tensorfill.formats.conversion import calibrated
from tensorfill.formats.image import Image
from tensorfill.formats.interface import Backend
from tensorfill.formats.lazy import Stored, listed
from tensorfill.inputs.axes import UNKNOWN

_TILES = "M"  # the dimension that counts a mosaic's tiles


@dataclass(frozen=True, eq=False)
class _Values:
    array: da.Array

    def __call__(self, region: Region) -> np.ndarray:
        return self.array[region].compute(scheduler="synchronous", callbacks=())


def has_reader(path: Path) -> bool:
    """Tell whether an installed reader claims this file's suffix."""
    return path.name.lower().endswith(tuple(bioio.plugins.get_plugins(use_cache=False)))


def read(path: Path, key: str | None, memory: int | str | None) -> Image:
    reader = _open(path)
    scenes = list(map(str, reader.scenes))
    reader.set_scene(_scene(path, scenes, key))
    names, values = _array(reader)
    # BioIO's own arrays would keep only the first of several views, phases or lifetimes.
    kept = [n for n, name in enumerate(names) if values.shape[n] > 1 or name in ("Y", "X")]
    values = values[tuple(slice(None) if n in kept else 0 for n in range(values.ndim))]
    axes = "".join(names[n] if names[n] in set("TCZYXS") else UNKNOWN for n in kept)
    stored = Stored(_Values(values), values.shape, values.dtype, str(path), values.chunksize)
    image = Image(stored, axes, details=("the vendor's metadata",))
    image = calibrated(image, _spacing(reader), reader.channel_names or ())
    if "S" in axes and path.suffix.lower() == ".czi":
        image = image.warning(
            "CZI stores colours as blue, green, red, and they stay in that order."
        )
    if key is None and len(scenes) > 1:
        return image.warning(
            f"{path} holds {len(scenes)} images, and this is number 0. Pick another with --key,"
            f" from 0 to {len(scenes) - 1}."
        )
    return image


def _open(path: Path) -> Reader:
    try:
        with _quiet():
            plugin = bioio.BioImage.determine_plugin(path)
    except UnsupportedFileFormatError as error:
        raise InputError(
            f"BioIO's reader does not recognise {path}. It may be damaged or truncated."
        ) from error
    kind = cast("type[Reader]", plugin.metadata.get_reader())
    try:
        # Otherwise the readers that have this option decode a whole volume for every tile.
        # CZI's calls the samples "A" here, and would else repeat the first colour.
        return kind(path, chunk_dims=["Y", "X", "S", *["A"] * (path.suffix.lower() == ".czi")])
    except TypeError:
        return kind(path)


@contextmanager
def _quiet() -> Iterator[None]:
    """Keep BioIO from printing the failure that is about to be reported."""
    handler, logger = logging.NullHandler(), logging.getLogger("bioio")
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


def _scene(path: Path, scenes: list[str], key: str | None) -> int:
    numbers = {name: n for n, name in enumerate(scenes)} | {str(n): n for n in range(len(scenes))}
    if key is not None and key not in numbers:
        names = listed(f"{n} ({name!r})" for n, name in enumerate(scenes))
        raise InputError(f"{path} has no image {key!r}. It holds {names}.")
    return 0 if key is None else numbers[key]


def _array(reader: Reader) -> tuple[list[str], da.Array]:
    """Return the dimensions' names and the values, with a mosaic stitched if the reader can."""
    array = reader.xarray_dask_data
    if array.sizes.get(_TILES, 1) > 1:
        with suppress(NotImplementedError):  # then the tiles stay on an axis of their own
            array = reader.mosaic_xarray_dask_data
    return list(map(str, array.dims)), da.asarray(array.data)


def _spacing(reader: Reader) -> dict[str, tuple[float, float, str | None]]:
    sizes = zip("ZYX", reader.physical_pixel_sizes, strict=True)
    spacing = {letter: (abs(size), 0.0, "micrometer") for letter, size in sizes if size}
    interval = reader.time_interval
    seconds = interval.total_seconds() if isinstance(interval, timedelta) else interval
    return {**spacing, "T": (seconds, 0.0, "second")} if seconds else {**spacing}


BACKEND = Backend(read)
