"""Refuse a target that is a source, is in the way, or cannot be written at all."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from tensorfill.errors import InputError
from tensorfill.formats import registry
from tensorfill.formats.envi import files as envi_files
from tensorfill.formats.paths import contains, filesystem, is_url
from tensorfill.formats.zarr import remote
from tensorfill.formats.zarr.stores import SCRATCH, is_store, is_unfinished

if TYPE_CHECKING:
    from fsspec import AbstractFileSystem


def format_of(location: str) -> registry.Format:
    """Return the format that a target's name asks for."""
    target = registry.by_suffix(location)
    if target is None or not location.lower().endswith(target.writes):
        raise InputError(
            f"Cannot write {location}: its suffix is unknown or only read. End the name in one of"
            f" {' '.join(registry.WRITABLE)}"
        )
    if is_url(location) and target is not registry.ZARR:
        raise InputError(f"Cannot write {location}: only zarr is written to a URL.")
    return target


def files_of(location: str, target: registry.Format) -> list[str]:
    """Return the files that a target consists of, with the one that makes it readable last."""
    if target is registry.ZARR:
        return [location]
    return [str(path) for path in target.writer().files_of(Path(location))]


def with_partners(locations: Iterable[str]) -> Iterator[str]:
    """Yield the paths, each with the other file of its ENVI pair if it has one."""
    for location in locations:
        yield location
        is_envi = registry.by_suffix(location) is registry.ENVI and Path(location).is_file()
        if is_envi and (header := envi_files.find_header(Path(location))):
            yield from map(str, [header, *envi_files.data_files(header)])


def refuse_sources(location: str, sources: Iterable[str]) -> None:
    """Refuse a target that is one of the sources, lies in one, or holds one."""
    exists = is_url(location) or Path(location).exists()
    for source in sources:
        inside, around = contains(source, location), exists and contains(location, source)
        if inside or around:
            relation = "is the same as" if inside and around else "is inside" if inside else "holds"
            raise InputError(
                f"The target {location} {relation} the source {source}, which is never written"
                " to. Choose another target."
            )


def check_place(location: str, overwrite: bool, resume: bool) -> None:
    """Refuse a place that cannot be written to, or that holds something which must stay."""
    system, root = filesystem(location)
    system.invalidate_cache()
    if not is_url(location):
        folder = Path(location).parent
        if not folder.is_dir():
            raise InputError(f"Cannot write {location}: the folder {folder} does not exist.")
        if not os.access(folder, os.W_OK):
            raise InputError(f"Cannot write {location}: no permission to write in {folder}.")
    if not system.exists(root):
        return
    if system.isdir(root) and not is_store(location):
        is_remains = system.isfile(f"{root}/{remote.CHANGING}")
        if registry.is_zarr_target(location) and (is_remains or _holds_no_data(system, root)):
            return
        raise InputError(
            f"{location} is a folder but not a zarr store, so it is never overwritten."
            " Choose another target."
        )
    if not overwrite and not (resume and is_unfinished(location)):
        raise InputError(f"{location} already exists. Use --overwrite to replace it.")


def _holds_no_data(system: AbstractFileSystem, root: str) -> bool:
    """A run killed before it made the store leaves at most its own folder and a draft."""
    names = [name.rstrip("/").rpartition("/")[2] for name in system.ls(root, detail=False)]
    drafts = ("zarr.", ".zarray.", ".zgroup.", ".zattrs.")
    return all(
        name == SCRATCH or (name.startswith(drafts) and name.endswith(".partial")) for name in names
    )
