"""Put the record in a file or beside it, and find it again.

A format that has a place for text stores `Image.report` there, and reads it back. The record rides
in that as one more key, so the formats need know nothing of it.
"""

from __future__ import annotations

import json
import re
import zlib
from dataclasses import replace
from functools import reduce
from pathlib import Path

from tensorfill.aliases import JsonObject
from tensorfill.errors import InputError
from tensorfill.formats import registry
from tensorfill.formats.image import Image
from tensorfill.formats.paths import filesystem
from tensorfill.formats.provenance import checks, document
from tensorfill.formats.provenance.model import Provenance
from tensorfill.formats.zarr.stores import PROVENANCE, read_record, write_record

SUFFIX = ".tensorfill.json"
_IN_A_STORE = "tensorfill.json"
_WITH_TEXT = ("TIFF", "NIfTI", "NetCDF", "NRRD", "PNG")
# Other programs read all of a header, and a store's attributes again and again.
_MOST_IN_A_HEADER, _MOST_IN_ATTRIBUTES = 1 << 20, 1 << 16
_LARGEST_FILE = 1 << 27
_ELSEWHERE = "elsewhere"
_IGNORED = "so that record is ignored."
_LABELS = re.compile("filled(_earlier)*")
_DAMAGE = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError)


def beside(path: Path) -> Path:
    """Name the file that holds the record, if `path` cannot."""
    return path.with_name(path.name + SUFFIX)


def write_file(target: registry.Format, files: list[Path], image: Image) -> tuple[str, ...]:
    """Write a prepared image with its record. Of `files`, the record goes beside the last."""
    if image.provenance is None and not image.report:
        target.writer().write(files[0], image)
        return ()
    # Pillow writes the text of a PNG, but it cannot write 16-bit colour.
    is_deep_colour = target.name == "PNG" and image.data.ndim == 3 and image.dtype.itemsize > 1
    has_text = target.name in _WITH_TEXT and not is_deep_colour
    rounds = target.name in ("NIfTI", "NetCDF")  # when they hold floats as scaled integers
    is_video = target.name == "video"
    record = document.describe(_in_colour(image) if is_video else image, not is_video, not rounds)
    whole = {**(image.report or {}), PROVENANCE: record}
    fits = has_text and len(json.dumps(record)) <= _MOST_IN_A_HEADER
    inside = whole if fits else {**whole, PROVENANCE: _ELSEWHERE}
    target.writer().write(files[0], replace(image, report=inside if has_text else None))
    # A mask of the estimates needs no file beside it to repeat the result's report.
    if not fits and not (image.provenance is None and image.native.get("derived")):
        written = [path for path in files[0].parent.iterdir() if path.is_file()]
        largest = max(written, key=lambda path: path.stat().st_size)
        content = {**whole, "file": checks.digest_of(largest)}
        beside(files[-1]).write_text(json.dumps(content), encoding="ascii")
    return document.warnings_about(record)


def _in_colour(video: Image) -> Image:
    """Grey frames are read back as RGB."""
    if len(video.shape) == 4:
        return video
    video = video.rearranged([0, 1, 2, None])
    return replace(video, data=video.data.repeat(3, axis=3))


def write_in_store(location: str, image: Image) -> tuple[str, ...]:
    """Add the record to a zarr store that has the image's values, in the image's order."""
    if image.provenance is None:
        return ()
    record = document.describe(image)
    text = json.dumps({PROVENANCE: record})
    if not (fits := len(text) <= _MOST_IN_ATTRIBUTES):
        system, root = filesystem(location)
        system.pipe_file(f"{root}/{_IN_A_STORE}", text.encode())
    known = read_record(location) or {}
    write_record(location, {**known, PROVENANCE: record if fits else _ELSEWHERE})
    return document.warnings_about(record)


def attached(image: Image, found: registry.Format, key: str | None) -> Image:
    """Return an image that was just read with its report and its provenance, if they hold."""
    labels = {  # each label image of an OME-Zarr store has a record of its own
        name: attached(
            replace(one, path=image.path), found, f"{key or ''}/labels/{name}".strip("/")
        )
        for name, one in image.labels.items()
    }
    stored, image = image.report, replace(image, report=None, labels=labels)
    try:
        if found is registry.ZARR and stored and stored.get(PROVENANCE) == _ELSEWHERE:
            stored = {**stored, **_load("/".join(filter(None, (image.path, key, _IN_A_STORE))))}
        elif found is not registry.ZARR and (stored or {}).get(PROVENANCE) in (None, _ELSEWHERE):
            stored = _from_beside(image, found) or stored
        if not stored:
            return image
        report = {name: value for name, value in stored.items() if name != PROVENANCE} or None
        record, provenance = stored.get(PROVENANCE), None
        if record == _ELSEWHERE:
            image = image.warning(
                f"The estimates of {image.path} are not known: they were kept beside it, in a file"
                f" whose name ends in {SUFFIX}."
            )
        elif record is not None and record["version"] != document.VERSION:
            image = image.warning(
                f"A later release of tensorfill made {image.path}. Upgrade to see its estimates."
            )
        elif record is not None:
            provenance = document.restore(record, image)
    except document.StaleError:
        return image.warning(f"{image.path} has changed since its fill was recorded, {_IGNORED}")
    except (*_DAMAGE, OSError, zlib.error, InputError):
        return image.warning(f"{image.path} has a record of a fill that is damaged, {_IGNORED}")
    return replace(image, report=report, provenance=_with_labels(provenance, image))


def _from_beside(image: Image, found: registry.Format) -> JsonObject | None:
    if not found.writes:
        return None
    files = [Path(name) for name in image.files[:3]]
    if (path := next(filter(Path.is_file, map(beside, files)), None)) is None:
        return None
    stored = _load(str(path))
    digest = stored.pop("file")
    alike = (file for file in files if file.stat().st_size == digest["bytes"])
    if digest not in map(checks.digest_of, alike):
        raise document.StaleError
    return stored


def _load(location: str) -> JsonObject:
    system, path = filesystem(location)
    if system.size(path) > _LARGEST_FILE:
        raise ValueError("the record is too large")
    return dict(json.loads(system.cat_file(path)))


def _with_labels(provenance: Provenance | None, image: Image) -> Provenance | None:
    """OME-Zarr has its estimates as label images, which any viewer shows."""
    labels = [one for name, one in image.labels.items() if _LABELS.fullmatch(name)]
    marks = [label.data.astype(bool) for label in labels if label.shape == image.shape]
    if not marks:
        return provenance
    return reduce(Provenance.with_estimates, marks, provenance or Provenance())
