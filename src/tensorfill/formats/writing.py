"""Check that a target can be written, and write it under a temporary name."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import dask.array as da
import numpy as np

from tensorfill.aliases import Array, JsonObject, Location
from tensorfill.errors import InputError
from tensorfill.formats import losses, registry
from tensorfill.formats.drafts import draft_folder, put_in_place, remove_folder
from tensorfill.formats.envi import files as envi_files
from tensorfill.formats.image import Image
from tensorfill.formats.lazy import as_dask, blocks, one_line
from tensorfill.formats.paths import contains, filesystem, is_url, locate
from tensorfill.formats.zarr import remote
from tensorfill.formats.zarr.layout import ZarrLayout
from tensorfill.formats.zarr.stores import SCRATCH, is_store, is_unfinished

if TYPE_CHECKING:
    from fsspec import AbstractFileSystem


def check_target(
    path: Location,
    image: Image,
    *,
    overwrite: bool = False,
    sources: Iterable[Location] = (),
    resume: bool = False,
) -> tuple[str, ...]:
    """Refuse a target that cannot be written, and return warnings about what it would lose.

    `sources` are further paths to protect. With `resume`, an unfinished store passes.
    """
    location = locate(path)
    inputs = [*image.files, *_with_partners(map(locate, sources))]
    with _writing(location):
        _refuse_sources(location, inputs)
        target = _format_of(location)
        for name in _files_of(location, target):
            _refuse_sources(name, inputs)
            _check_place(name, overwrite, resume and target is registry.ZARR)
    name = Path(location).name
    if target is registry.ZARR:
        return losses.not_carried_over(image, ZarrLayout.plan(location, image).keeps(image), name)
    prepared = _prepared(target, image, location)
    kept = target.module().keeps(prepared)
    return (*losses.not_carried_over(image, kept, name), *prepared.warnings)


def write_image(
    path: Location,
    image: Image,
    *,
    overwrite: bool = False,
    filled: Array | None = None,
    record: Mapping[str, object] | None = None,
    report: JsonObject | None = None,
) -> tuple[str, ...]:
    """Write an image in the format that the name asks for, and return the warnings.

    OME-Zarr keeps `filled` as a label image, and any zarr store keeps `record`. Zarr, TIFF,
    NIfTI and PNG keep `report`.
    """
    location, image = locate(path), replace(image, report=report or image.report)
    warnings = check_target(location, image, overwrite=overwrite)
    target = _format_of(location)
    with _writing(location):
        if is_url(location):
            _write_to_url(location, image, filled, record)
            return warnings
        final = Path(location)
        with draft_folder(final.parent) as folder:
            draft = folder / final.name
            if target is registry.ZARR:
                _write_zarr(str(draft), image, filled, record)
            else:
                target.module().write(draft, _prepared(target, image, location))
            _publish(folder, [Path(name) for name in _files_of(location, target)], overwrite)
    return warnings


def draft_of(location: str) -> str:
    """Name a hidden store beside a target, in which to build its successor's values."""
    name = location.rpartition("/")[2] if is_url(location) else Path(location).name
    kind = ".ome.zarr" if name.lower().endswith(".ome.zarr") else ".zarr"
    return f"{location.removesuffix(name)}.{name}.work{kind}"


def move_store(draft: str, location: str) -> None:
    """Put a finished store in the place of whatever store or file is at `location`.

    If this is cut short, the draft or the target is the whole new store, and no part of a store
    opens. While the draft is there, it can be called again.
    """
    with _writing(location):
        _check_place(location, overwrite=True, resume=False)
        if is_url(location):
            remote.move_store(draft, location)
        else:
            put_in_place([(Path(draft), Path(location))])


def remove_target(path: Location) -> None:
    """Remove a file or a zarr store, if it is there. Any other folder is refused."""
    location = locate(path)
    with _writing(location):
        _check_place(location, overwrite=True, resume=False)
        path = Path(location)
        if is_url(location):
            remote.remove_store(location)
        elif path.is_dir() and not path.is_symlink():
            remove_folder(path)
        else:
            path.unlink(missing_ok=True)


@contextmanager
def _writing(location: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        # An object store's client has exceptions of its own.
        is_remote = is_url(location) and type(error).__module__.startswith(("botocore", "aiohttp"))
        if isinstance(error, OSError) or is_remote:
            raise InputError(f"Cannot write {location}: {one_line(error)}.") from error
        raise


def _format_of(location: str) -> registry.Format:
    target = registry.by_suffix(location)
    if target is None or not location.lower().endswith(target.writes):
        raise InputError(
            f"Cannot write {location}: its suffix is unknown or only read. End the name in one of"
            f" {' '.join(registry.WRITABLE)}"
        )
    if is_url(location) and target is not registry.ZARR:
        raise InputError(f"Cannot write {location}: only zarr is written to a URL.")
    return target


def _prepared(target: registry.Format, image: Image, location: str) -> Image:
    return target.module().prepare(replace(image, warnings=()), Path(location).name)


def _files_of(location: str, target: registry.Format) -> list[str]:
    """Return the files that a target consists of, with the one that makes it readable last."""
    if target is registry.ZARR:
        return [location]
    if target is not registry.ENVI:
        files_of = getattr(target.module(), "files_of", lambda path: [path])
        return [str(path) for path in files_of(Path(location))]
    data, header = envi_files.pair(Path(location))
    present = envi_files.data_files(header) if header.parent.is_dir() else []
    if present and str(header) == location:
        data = present[0]
    if rivals := [path for path in present if path != data]:
        raise InputError(
            f"Cannot write {location}: its header would also seem to describe {rivals[0].name}."
            " Choose another name."
        )
    return [str(data), str(header)]


def _with_partners(locations: Iterable[str]) -> Iterator[str]:
    for location in locations:
        yield location
        is_envi = registry.by_suffix(location) is registry.ENVI and Path(location).is_file()
        if is_envi and (header := envi_files.find_header(Path(location))):
            yield from map(str, [header, *envi_files.data_files(header)])


def _refuse_sources(location: str, sources: Iterable[str]) -> None:
    exists = is_url(location) or Path(location).exists()
    for source in sources:
        inside, around = contains(source, location), exists and contains(location, source)
        if inside or around:
            relation = "is the same as" if inside and around else "is inside" if inside else "holds"
            raise InputError(
                f"The target {location} {relation} the source {source}, which is never written"
                " to. Choose another target."
            )


def _check_place(location: str, overwrite: bool, resume: bool) -> None:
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


def _publish(folder: Path, finals: list[Path], overwrite: bool) -> None:
    drafts = [folder / final.name for final in finals]
    if len(finals) == 2 and not drafts[0].exists():  # ENVI's data file keeps a former name
        envi_files.pair(drafts[1])[0].rename(drafts[0])
    for final in finals:  # another run may have got there in the meantime
        _check_place(str(final), overwrite, resume=False)
    put_in_place(list(zip(drafts, finals, strict=True)))


def _write_to_url(
    location: str, image: Image, filled: Array | None, record: Mapping[str, object] | None
) -> None:
    """A store that is there may be what `image` reads from, so it goes only at the end."""
    draft = draft_of(location) if is_store(location) else location
    remote.remove_store(draft)
    _write_zarr(draft, image, filled, record)
    if draft != location:
        remote.move_store(draft, location)


def _write_zarr(
    location: str, image: Image, filled: Array | None, record: Mapping[str, object] | None
) -> None:
    layout = ZarrLayout.plan(location, image, label=filled is not None)
    marks = (
        None
        if filled is None or not layout.label
        else da.broadcast_to(as_dask(filled), image.shape)
    )
    layout.create({**(record or {}), **({"report": image.report} if image.report else {})})
    for region, values in blocks(image.data, layout.block):
        layout.write(region, values, None if marks is None else np.asarray(marks[region]))
    layout.finish(image)
