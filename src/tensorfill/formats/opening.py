"""Tell a file's format, and open it."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from importlib.metadata import entry_points
from importlib.util import find_spec
from pathlib import Path

from tensorfill.aliases import Location
from tensorfill.errors import InputError
from tensorfill.formats import registry, reports
from tensorfill.formats.dicom.files import holds_series, is_dicom
from tensorfill.formats.envi.files import find_header, is_analyze_header
from tensorfill.formats.image import Image
from tensorfill.formats.lazy import reading
from tensorfill.formats.paths import is_url, locate
from tensorfill.formats.provenance.model import Provenance
from tensorfill.formats.provenance.places import attached
from tensorfill.formats.zarr.reading import read as read_zarr
from tensorfill.formats.zarr.stores import is_store


def open_image(path: Location, *, key: str | None = None, memory: int | str | None = None) -> Image:
    """Open a file, folder or URL. `key` picks one of several arrays in it."""
    location = locate(path)
    with reading(location):
        found = identify(location)
    if found is registry.VENDORS and not _vendor_reader_takes(Path(location)):
        raise InputError(f"{location} has no reader installed. {registry.reader_advice(location)}")
    with reading(location, f" as {found.name}"):
        key = None if key is None else str(key)
        image = _read(found, location, key, memory)
    files = tuple(dict.fromkeys((location, *image.files)))
    image = replace(image, format=image.format or found.name, path=location, files=files)
    return _with_flagged_estimates(attached(image, found, key))


def _with_flagged_estimates(image: Image) -> Image:
    """A variable that was filled in its dataset has its estimates in another."""
    report = dict(image.report or {})
    if not isinstance(name := report.pop(reports.FLAGGED_BY, None), str) or image.path is None:
        return image
    location, image = image.path, replace(image, report=report)
    with suppress(InputError), reading(location):  # It may have been dropped since.
        flag = _read(identify(location), location, name, None)
        if flag.shape == image.shape:
            return replace(image, provenance=Provenance().with_estimates(flag.data == 1))
    return image


def _read(
    found: registry.Format, location: str, key: str | None, memory: int | str | None
) -> Image:
    if found is registry.ZARR:  # the one format that may be at a URL
        return read_zarr(location, key)
    return found.backend().read(Path(location), key, memory)


def can_open(path: Location) -> bool:
    """Tell, without opening it, whether a path looks like something that `open_image` reads."""
    try:
        with reading(path):
            found = identify(locate(path))
            return found is not registry.SLICES or bool(found.module().find(Path(locate(path))))
    except InputError:
        return False


def is_dicom_folder(path: Path) -> bool:
    """Tell whether a folder is a DICOM series, and not one of other slices with a stray file."""
    return holds_series(path, set(next(iter(registry.SLICES.module().find(path)), ())))


def identify(location: str) -> registry.Format:
    named = registry.by_suffix(location)
    if is_url(location):
        if named not in (None, registry.ZARR):
            raise InputError(f"Only zarr is read from a URL. Download {location} first.")
        return registry.ZARR
    path = Path(location)
    if not path.exists():
        raise InputError(f"{path} does not exist.")
    if path.is_dir():
        if named is registry.ZARR or is_store(location):
            return registry.ZARR
        return registry.DICOM if is_dicom_folder(path) else registry.SLICES
    if path.stat().st_size == 0:
        raise InputError(f"{path} is empty.")
    if named not in (None, registry.ENVI, registry.ZARR):
        return named
    if header := find_header(path):
        return registry.NIFTI if is_analyze_header(header) else registry.ENVI
    if found := _by_signature(path):
        return found
    return registry.VENDORS if _vendor_reader_takes(path) else _refuse_unknown(path, named)


def _by_signature(path: Path) -> registry.Format | None:
    with path.open("rb") as file:
        start = file.read(8)
    if is_dicom(path):  # first, because its preamble may be a TIFF header
        return registry.DICOM
    return next((entry for entry in registry.FORMATS if start.startswith(entry.signatures)), None)


def _vendor_reader_takes(path: Path) -> bool:
    """BioIO is slow to import, so it is asked only if it has a reader at all."""
    is_installed = entry_points(group="bioio.readers") and find_spec("bioio")
    return bool(is_installed) and registry.VENDORS.module().has_reader(path)


def _refuse_unknown(path: Path, named: registry.Format | None) -> registry.Format:
    if named is registry.ENVI:
        raise InputError(f"{path} has an unknown format: there is no ENVI header (.hdr) beside it.")
    if named is registry.ZARR:
        raise InputError(f"{path} is a file, but a zarr store is a folder.")
    known = ", ".join(entry.name for entry in registry.FORMATS if entry is not registry.VENDORS)
    raise InputError(
        f"{path} has an unknown format. tensorfill reads {known}, and what BioIO has a reader for."
    )
