"""The gaps in a virtual dataset. HDF5 reads the fill value there, even if a source file is gone."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from tensorfill.aliases import Region, Shape
from tensorfill.errors import InputError
from tensorfill.formats.hdf5.links import follow
from tensorfill.formats.image import Image
from tensorfill.formats.lazy import Stored, as_dask, listed
from tensorfill.formats.markers import also_missing
from tensorfill.regions import shape_of


class _Slab(NamedTuple):
    """Along each axis, a number of runs of `block` indices, one every `stride` from `start`."""

    start: Shape
    stride: Shape
    runs: Shape
    block: Shape

    def within(self, region: Region) -> tuple[np.ndarray, ...]:
        """Return an index of the slab's voxels in a region."""
        picks = []
        for part, start, stride, count, block in zip(region, *self, strict=True):
            offsets = np.arange(part.start, part.stop) - start
            run, place = np.divmod(offsets, stride) if count > 1 else (0, offsets)
            picks.append((offsets >= 0) & (run < count) & (place < block))
        return np.ix_(*picks)


@dataclass(frozen=True)
class _Uncovered:
    slabs: tuple[_Slab, ...]

    def __call__(self, region: Region) -> np.ndarray:
        gaps = np.ones(shape_of(region), bool)
        for slab in self.slabs:
            gaps[slab.within(region)] = False
        return gaps


def with_gaps(image: Image, dataset: h5py.Dataset, path: Path) -> Image:
    """Mark the voxels that no source covers, and name the sources that are gone."""
    holder = Path(dataset.file.filename)
    slabs: list[_Slab] = []
    files, gone = [], []
    for source in dataset.virtual_sources():
        # "%b" numbers a growing series of files, and the dataset ends where they do.
        is_series = "%b" in source.file_name + source.dset_name
        file = None if is_series else _find(source.file_name.replace("%%", "%"), holder)
        if is_series or (file and _holds(file, source.dset_name.replace("%%", "%"))):
            slabs += _slabs(source.vspace, dataset.shape)
            files += [str(file)] if file else []
        else:
            gone.append(f"{source.dset_name!r} in {source.file_name!r}")
    if gone:
        names = listed(dict.fromkeys(gone), 3)
        fault = f"{path} takes data from {names}, which is missing or unreadable"
        if not slabs:
            raise InputError(f"{fault}.")
        image = image.warning(f"{fault}: those voxels are marked as missing.")
    gaps = Stored(_Uncovered(tuple(slabs)), image.shape, np.dtype(bool), str(path))
    return also_missing(replace(image, files=(*image.files, *files)), as_dask(gaps))


def _find(name: str, holder: Path) -> Path | None:
    """Look for a source file where HDF5 does."""
    if name == ".":
        return holder
    given = Path(name)
    relative = given.name if given.is_absolute() else given
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", str(holder.parent))
    folders: list[str | Path] = [
        *filter(None, prefixes.split(os.pathsep)),
        holder.parent,
        ".",
        holder.resolve().parent,
    ]
    places = [given] * given.is_absolute() + [Path(folder, relative) for folder in folders]
    return next((place.absolute() for place in places if place.is_file()), None)


def _holds(file: Path, name: str) -> bool:
    try:
        with h5py.File(file, "r") as opened:
            return isinstance(follow(opened, name), h5py.Dataset)
    except OSError:
        return False


def _slabs(space: h5py.h5s.SpaceID, shape: Shape) -> list[_Slab]:
    ones = (1,) * len(shape)
    if space.get_select_type() == h5py.h5s.SEL_ALL:
        return [_Slab((0,) * len(shape), ones, ones, shape)]
    if space.get_select_type() == h5py.h5s.SEL_NONE:
        return []
    if space.is_regular_hyperslab():
        # An unlimited count or block is the largest 64-bit number.
        parts = space.get_regular_hyperslab()
        return [_Slab(*(tuple(map(min, part, shape)) for part in parts))]
    return [
        _Slab(tuple(first.tolist()), ones, ones, tuple((last - first + 1).tolist()))
        for first, last in space.get_select_hyper_blocklist()
    ]
