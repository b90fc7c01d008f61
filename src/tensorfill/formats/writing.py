"""Check that a target can be written, and write it under a temporary name."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import dask.array as da
import numpy as np

from tensorfill.aliases import Array, JsonObject, Location
from tensorfill.errors import InputError
from tensorfill.formats import guards, losses, registry
from tensorfill.formats.drafts import draft_folder, put_in_place, remove_folder
from tensorfill.formats.envi import files as envi_files
from tensorfill.formats.image import Image
from tensorfill.formats.lazy import as_dask, blocks, one_line
from tensorfill.formats.paths import is_url, locate
from tensorfill.formats.provenance import places
from tensorfill.formats.provenance.model import Provenance
from tensorfill.formats.zarr import remote
from tensorfill.formats.zarr.layout import ZarrLayout
from tensorfill.formats.zarr.stores import is_store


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
    inputs = [*image.files, *guards.with_partners(map(locate, sources))]
    with _writing(location):
        guards.refuse_sources(location, inputs)
        target = guards.format_of(location)
        for name in guards.files_of(location, target):
            guards.refuse_sources(name, inputs)
            guards.check_place(name, overwrite, resume and target is registry.ZARR)
    name = Path(location).name
    if target is registry.ZARR:
        return losses.not_carried_over(image, ZarrLayout.plan(location, image).keeps(image), name)
    prepared = _prepared(target, image, location)
    kept = target.writer().keeps(prepared)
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

    Every format keeps the image's report and provenance, to which `report` and `filled` are added.
    OME-Zarr keeps `filled` as a label image, and any zarr store keeps `record`.
    """
    location, image = locate(path), replace(image, report=report or image.report)
    warnings = check_target(location, image, overwrite=overwrite)
    target = guards.format_of(location)
    with _writing(location):
        if is_url(location):
            return warnings + _write_to_url(location, image, filled, record)
        final = Path(location)
        with draft_folder(final.parent) as folder:
            draft = folder / final.name
            finals = [Path(name) for name in guards.files_of(location, target)]
            if target is registry.ZARR:
                warnings += _write_zarr(str(draft), image, filled, record)
            else:
                prepared = _prepared(target, _with_estimates(image, filled), location)
                warnings += places.write_file(target, [draft, folder / finals[-1].name], prepared)
            _publish(folder, finals, overwrite)
    return warnings


def keep_provenance(layout: ZarrLayout, image: Image) -> tuple[str, ...]:
    """Add an image's provenance to the store that holds its values, and return the warnings."""
    return places.write_in_store(layout.location, image.rearranged(layout.order, layout.axes))


def _with_estimates(image: Image, filled: Array | None) -> Image:
    if filled is None:
        return image
    return replace(image, provenance=(image.provenance or Provenance()).with_estimates(filled))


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
        guards.check_place(location, overwrite=True, resume=False)
        if is_url(location):
            remote.move_store(draft, location)
        else:
            put_in_place([(Path(draft), Path(location))])


def remove_target(path: Location) -> None:
    """Remove a file or a zarr store, if it is there. Any other folder is refused."""
    location = locate(path)
    with _writing(location):
        guards.check_place(location, overwrite=True, resume=False)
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


def _prepared(target: registry.Format, image: Image, location: str) -> Image:
    return target.writer().prepare(replace(image, warnings=()), Path(location).name)


def _publish(folder: Path, finals: list[Path], overwrite: bool) -> None:
    drafts = [folder / final.name for final in finals]
    if len(finals) == 2 and not drafts[0].exists():  # ENVI's data file keeps a former name
        envi_files.pair(drafts[1])[0].rename(drafts[0])
    for final in finals:  # another run may have got there in the meantime
        guards.check_place(str(final), overwrite, resume=False)
    moves = list(zip(drafts, finals, strict=True))
    draft, beside = places.beside(drafts[-1]), places.beside(finals[-1])
    # If this is cut short, the record that is left does not match the file, and so is ignored.
    put_in_place(moves)
    if draft.exists():
        put_in_place([(draft, beside)])
    elif os.path.isfile(beside):  # noqa: PTH113 (False, too, for a name that is too long)
        beside.unlink()


def _write_to_url(
    location: str, image: Image, filled: Array | None, record: Mapping[str, object] | None
) -> tuple[str, ...]:
    """A store that is there may be what `image` reads from, so it goes only at the end."""
    draft = draft_of(location) if is_store(location) else location
    remote.remove_store(draft)
    try:
        warnings = _write_zarr(draft, image, filled, record)
    except BaseException:
        with suppress(Exception):  # the first failure is the one to report
            remote.remove_store(draft)
        raise
    if draft != location:
        remote.move_store(draft, location)
    return warnings


def _write_zarr(
    location: str, image: Image, filled: Array | None, record: Mapping[str, object] | None
) -> tuple[str, ...]:
    layout = ZarrLayout.plan(location, image, label=filled is not None)
    marks = (
        None
        if filled is None or not layout.label
        else da.broadcast_to(as_dask(filled), image.shape)
    )
    layout.create({**(record or {}), **({"report": image.report} if image.report else {})})
    for region, values in blocks(image.data, layout.block):
        layout.write(region, values, None if marks is None else np.asarray(marks[region]))
    warnings = keep_provenance(layout, image if layout.label else _with_estimates(image, filled))
    layout.finish(image)
    return warnings
