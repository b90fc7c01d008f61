"""The gaps in a virtual dataset. HDF5 reads the fill value there, even if a source file is gone."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from tensorfill.aliases import Region, Shape
from tensorfill.errors import InputError
from tensorfill.formats.hdf5.links import follow
from tensorfill.formats.image import Image
from tensorfill.formats.lazy import Stored, as_dask, listed
from tensorfill.formats.markers import also_missing
from tensorfill.regions import shape_of


class _Runs(NamedTuple):
    """Along one axis: runs of `block` indices, one every `stride` from `start`, `total` in all."""

    start: int
    stride: int
    block: int
    total: int

    def has(self, part: slice) -> np.ndarray:
        offsets = np.arange(part.start, part.stop) - self.start
        run, place = np.divmod(offsets, self.stride)
        return (offsets >= 0) & (place < self.block) & (run * self.block + place < self.total)

    def below(self, size: int) -> int:
        """Count the indices that an axis of this size has."""
        runs, rest = divmod(max(size - self.start, 0), self.stride)
        return min(self.total, runs * self.block + min(rest, self.block))


_Slab = tuple[_Runs, ...]
_UNLIMITED = 1 << 60  # for HDF5's largest number, which NumPy's integers could not hold


@dataclass(frozen=True)
class _Uncovered:
    slabs: tuple[_Slab, ...]

    def __call__(self, region: Region) -> np.ndarray:
        gaps = np.ones(shape_of(region), bool)
        for slab in self.slabs:
            gaps[np.ix_(*map(_Runs.has, slab, region))] = False
        return gaps


def with_gaps(image: Image, dataset: h5py.Dataset, path: Path) -> Image:
    """Mark the voxels that no source covers, and name the sources that are gone."""
    holder = Path(dataset.file.filename)
    slabs: list[_Slab] = []
    files: list[str] = []
    gone, unclear = [], []
    for source in dataset.virtual_sources():
        named = f"{source.dset_name!r} in {source.file_name!r}"
        covered, found = _slabs(source.vspace, dataset.shape), list(_sources(source, holder))
        files += [str(file) for file, *_ in found]
        if _is_series(source):
            slabs += [_first_runs(slab, len(found)) for slab in covered]
        elif not found:
            gone.append(named)
        else:
            ((_, shape, is_virtual),) = found
            held = _held(covered, source.src_space, shape)
            slabs += covered if held is None else held
            unclear += [named] * (held is None or is_virtual)
    if unclear:
        image = image.warning(
            f"{path} takes data from {listed(dict.fromkeys(unclear), 3)}, whose own gaps cannot be"
            f" placed. If it has any, give --missing-value {dataset.fillvalue}."
        )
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


def _is_series(source: Any) -> bool:
    """Tell a name in which "%b" numbers a growing series of sources."""
    return "%b" in (source.file_name + source.dset_name).replace("%%", "")


def _sources(source: Any, holder: Path) -> Iterator[tuple[Path, Shape, bool]]:
    """Yield the file, the shape and whether it is virtual: of one source, or of a series."""
    for number in count() if _is_series(source) else [0]:
        file_name, name = (
            "%".join(part.replace("%b", str(number)) for part in text.split("%%"))
            for text in (source.file_name, source.dset_name)
        )
        if (file := _find(file_name, holder)) is None:
            return
        try:
            with h5py.File(file, "r") as opened:
                if not isinstance(found := follow(opened, name), h5py.Dataset):
                    return
                described = file, found.shape or (), found.is_virtual
        except OSError:
            return
        yield described


def _first_runs(slab: _Slab, runs: int) -> _Slab:
    return tuple(r._replace(total=runs * r.block) if r.total == _UNLIMITED else r for r in slab)


def _held(covered: list[_Slab], taken: h5py.h5s.SpaceID, shape: Shape) -> list[_Slab] | None:
    """Cut a mapping short where its source, of this shape, ends. None if that cannot be told."""
    wanted = math.prod(runs.total for runs in covered[0]) if len(covered) == 1 else None
    if taken.get_select_type() == h5py.h5s.SEL_ALL:  # The file does not say what shape that was.
        if wanted in (None, math.prod(shape)):
            return covered
        sizes = [runs.total for runs in covered[0] if runs.total > 1]
        if len(sizes) != len(shape):
            return None
        counts = [(stated, min(stated, size)) for stated, size in zip(sizes, shape, strict=True)]
    else:
        parts = _slabs(taken, shape)
        if any(len(part) != len(shape) for part in parts):
            return None
        every = [
            [(r.total, r.below(n)) for r, n in zip(part, shape, strict=True)] for part in parts
        ]
        if all(stated == present for part in every for stated, present in part):
            return covered
        if len(parts) > 1 or wanted is None:
            return None
        counts = every[0]
    if not all(present for _, present in counts):
        return []
    # The axes that are longer than 1 pair up in order, unless the mapping reshapes.
    counts = [pair for pair in counts if pair[0] > 1]
    if [stated for stated, _ in counts] != [runs.total for runs in covered[0] if runs.total > 1]:
        return None
    lengths = (present for _, present in counts)
    return [tuple(r._replace(total=next(lengths)) if r.total > 1 else r for r in covered[0])]


def _slabs(space: h5py.h5s.SpaceID, shape: Shape) -> list[_Slab]:
    def runs(start: int, stride: int, number: int, block: int) -> _Runs:
        block = min(block, _UNLIMITED)
        return _Runs(start, stride if number > 1 else block, block, min(number * block, _UNLIMITED))

    if space.get_select_type() == h5py.h5s.SEL_ALL:
        return [tuple(runs(0, 1, 1, size) for size in shape)]
    if space.get_select_type() == h5py.h5s.SEL_NONE:
        return []
    if space.is_regular_hyperslab():
        return [tuple(map(runs, *space.get_regular_hyperslab()))]
    return [
        tuple(runs(start, 1, 1, end - start + 1) for start, end in zip(*corners, strict=True))
        for corners in space.get_select_hyper_blocklist().tolist()
    ]
