"""Fill arrays into hidden stores beside a target that is made from them afterwards.

Each is a run of its own, which resumes. One that is finished is not repeated.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, fields, replace

import numpy as np
import zarr

from tensorfill import formats
from tensorfill.errors import InputError
from tensorfill.formats import Image
from tensorfill.formats.zarr.stores import is_store, is_unfinished, open_node, store_at, stored
from tensorfill.in_memory.request import Request
from tensorfill.regions import grown, split, whole
from tensorfill.results import Progress, ProgressCallback, Report, Result
from tensorfill.runs import detection, files
from tensorfill.runs.locks import locked
from tensorfill.runs.opening import Input
from tensorfill.runs.scratch import writing

_AT_ONCE = 1 << 21  # voxels


@dataclass(frozen=True)
class Settings:
    """How each array of a call is filled."""

    request: Request
    resources: files.Resources
    detect: str | Sequence[str] | None = None
    sensitivity: float = 1.0

    def run(
        self, opened: Input, outputs: files.Outputs, progress: ProgressCallback | None
    ) -> Report:
        search = detection.parse_search(self.detect, self.sensitivity, opened.marked)
        return files.complete_file(opened, outputs, self.request, search, self.resources, progress)


@dataclass(frozen=True)
class Aside:
    """A hidden group of stores, whose attributes say from what each was begun."""

    location: str
    target: str
    overwrite: bool

    def fill(
        self, name: str, opened: Input, settings: Settings, progress: ProgressCallback | None
    ) -> Result:
        """Return a result whose arrays read from the stores."""
        stem = f"{self.location}/{hashlib.sha256(name.encode()).hexdigest()[:12]}"
        values, mask, errors = (f"{stem}{part}.zarr" for part in ("", "-mask", "-uncertainty"))
        group, digest = open_node(self.location, "r+"), _digest(opened, settings, progress)
        is_same = group.attrs.get(name) == digest
        if not is_same and is_store(values) and not self.overwrite:
            raise InputError(
                f"{self.target} is unfinished, and was begun from another input or with other"
                " options. Run the first command again to finish it, or use --overwrite to start"
                " afresh."
            )
        if not is_same:
            for store in (values, mask, errors):
                formats.remove_target(store)
            group.attrs[name] = digest
        request = settings.request
        has_errors = request.validate or request.method.name == "auto"
        if not is_store(values) or is_unfinished(values):
            outputs = files.Outputs(values, mask, errors if has_errors else None, self.overwrite)
            settings.run(replace(opened, image=_bare(opened.image)), outputs, progress)
        report = Report.from_dict((formats.read_record(values) or {})["report"])
        build = (lambda: stored(open_node(errors), errors)) if has_errors else None
        data, missing = (stored(open_node(each), each) for each in (values, mask))
        return Result(data, missing, report, build)

    def is_empty(self) -> bool:
        system, root = formats.filesystem(self.location)
        system.invalidate_cache()
        return not any(name.endswith(".zarr") for name in system.ls(root, detail=False))


@contextmanager
def beside(target: str, overwrite: bool) -> Iterator[Aside]:
    """Lock a target, and make or find its hidden group. That goes once the target is written."""
    location = formats.draft_of(target).rpartition(".work")[0] + ".parts.zarr"
    aside = Aside(location, target, overwrite)
    remedy = "Once that is mended, the same command goes on from where it stopped."
    with writing(target, remedy), locked(location):
        zarr.open_group(store_at(location), mode="a")
        try:
            yield aside
        except BaseException:
            with suppress(Exception):  # The first failure is the one to report.
                if aside.is_empty():
                    formats.remove_target(location)
            raise
        formats.remove_target(location)


def _bare(image: Image) -> Image:
    """The stores need no metadata, and should not warn that they lose any."""
    storage = {"format": 3, "chunks": image.data.chunksize, "shards": None}
    bare = Image(image.stored, image.axes, missing_value=image.missing_value)
    return replace(bare, warnings=image.warnings, native={"zarr": storage})


def _digest(opened: Input, settings: Settings, progress: ProgressCallback | None) -> str:
    """Sum up all that a fill depends on, but for its tiles."""
    request, source = settings.request, opened.source()
    chosen = {field.name: getattr(request, field.name) for field in fields(request)}
    chosen |= {"method": request.method.name, "options": request.options_as_json()}
    places = {axis: each.values.tobytes() for axis, each in opened.marked.coords.along.items()}
    facts = (
        chosen,
        settings.detect,
        settings.sensitivity,
        opened.marked.axes,
        source.shape,
        places,
    )
    digest = hashlib.sha256(repr(facts).encode())
    block = grown(opened.image.data.chunksize, source.shape, _AT_ONCE)
    for region in split(whole(source.shape), block):
        read = source.read(region)
        for array in (read.data, np.packbits(read.gaps), np.packbits(read.unusable)):
            digest.update(np.ascontiguousarray(array).view(np.uint8).data)
        if progress is not None:
            progress(Progress(0.0, "reading"))
    return digest.hexdigest()
