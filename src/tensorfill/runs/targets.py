"""Guard a target, and say in which store its values are built.

A new zarr target is built in place, marked as unfinished. Any other target, and a store that is
to be replaced, is built in a hidden store beside it. So what was there stays whole, and can even
be read by the run, until its successor is complete.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from pathlib import Path

import numpy as np

from tensorfill import formats
from tensorfill.aliases import JsonObject, Location
from tensorfill.errors import InputError
from tensorfill.formats import Image, ZarrLayout
from tensorfill.formats.lazy import as_dask
from tensorfill.formats.paths import is_url, locate
from tensorfill.formats.provenance.document import TOO_LARGE
from tensorfill.formats.writing import keep_provenance
from tensorfill.formats.zarr.stores import is_store, is_unfinished, open_node, stored


def check_apart(paths: Iterable[Location]) -> None:
    """Refuse targets of which one would be written over, or into, another."""
    places = [place if is_url(place) else Path(place).resolve() for place in map(locate, paths)]
    for pair in combinations((str(place).replace("\\", "/") for place in places), 2):
        outer, inner = sorted(pair)
        if f"{inner}/".startswith(f"{outer}/"):
            raise InputError(f"Two outputs would both go to {outer}. Give each its own name.")


@dataclass(frozen=True, eq=False)
class Target:
    """A file or store to write, with the image that it is to look like."""

    location: str
    image: Image
    sources: Sequence[str]
    overwrite: bool

    @property
    def is_zarr(self) -> bool:
        return formats.is_zarr_target(self.location)

    @cached_property
    def store(self) -> str:
        """The store that is written block by block. Ask only once the target is locked."""
        draft = formats.draft_of(self.location)
        if not self.is_zarr:
            return draft
        try:
            if is_unfinished(self.location):
                return self.location
        except InputError:  # Its metadata are damaged.
            return draft
        system, root = formats.filesystem(self.location)
        return draft if system.exists(root) or is_store(draft) else self.location

    @property
    def is_built_aside(self) -> bool:
        return self.store != self.location

    def check(self) -> tuple[str, ...]:
        """Refuse a target that cannot be written, and return warnings about what it would lose."""
        return formats.check_target(
            self.location, self.image, overwrite=self.overwrite, sources=self.sources, resume=True
        )

    def layout(self, largest: int, **options: object) -> ZarrLayout:
        """Lay the store out. The options are those of `ZarrLayout.plan`."""
        image = self.image if self.is_zarr else Image(self.image.data)
        return ZarrLayout.plan(self.store, image, largest=largest, **options)  # type: ignore[arg-type]

    def unfinished(self) -> JsonObject | None:
        """Return the record of an earlier run that has not put its result in place."""
        try:
            record = formats.read_record(self.store)
        except InputError:
            if self.overwrite or self.is_built_aside:
                return None
            raise
        return record if record and (self.is_built_aside or not record.get("finished")) else None

    def is_half_replaced(self) -> bool:
        """Tell whether a run was stopped after the old store had gone, with the new one aside."""
        is_whole = self.is_zarr and (self.unfinished() or {}).get("finished")
        return bool(is_whole) and not is_store(self.location)

    def start_afresh(self) -> None:
        """Remove an earlier run's store, unless it is all that is left of the target."""
        if self.is_half_replaced():
            formats.move_store(self.store, self.location)
            self.check()
        self.discard()

    def discard(self) -> None:
        formats.remove_target(self.store)

    def publish(self, layout: ZarrLayout, result: Image | None = None) -> list[str]:
        """Put the result in the target's place: as a finished store, or as a file made from it.

        It gets the report in the store's record, and the provenance of `result` or else of `image`.
        Returns the warnings about what could not be kept of that.
        """
        result = result or self.image
        notes: tuple[str, ...] = ()
        report = (formats.read_record(self.store) or {}).get("report", result.report)
        node = open_node(self.store)
        values = stored(node["0"] if layout.axes else node, self.store)
        data = as_dask(values).transpose(*np.argsort(layout.order)) if layout.axes else values
        image = replace(self.image.with_data(data), report=report, provenance=result.provenance)
        if not self.is_zarr:
            notes = formats.write_image(self.location, image, overwrite=self.overwrite)
            self.discard()
        elif is_unfinished(self.store):
            notes = keep_provenance(layout, image)
            layout.finish(self.image, pyramid=False)
        if self.is_zarr and self.is_built_aside:
            formats.move_store(self.store, self.location)
        return [line for line in notes if line == TOO_LARGE]
