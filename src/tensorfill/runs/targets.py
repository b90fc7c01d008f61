"""Guard a target, and give one that is not zarr a store in which to build its values."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from tensorfill import formats
from tensorfill.errors import InputError
from tensorfill.formats import Image, ZarrLayout
from tensorfill.formats.lazy import Stored
from tensorfill.formats.paths import is_url, locate
from tensorfill.formats.zarr.stores import is_store, open_node, stored
from tensorfill.tiled.source import originals


def is_path(value: object) -> bool:
    return isinstance(value, str | bytes) or hasattr(value, "__fspath__")


def locations(*inputs: Any) -> list[str]:
    """Return the files and stores behind paths, images and arrays, as far as they can be told."""
    found: list[str] = []
    for item in inputs:
        if is_path(item):
            found.append(locate(item))
        elif isinstance(item, Image):
            found += [*item.files, *locations(item.data)]
        elif item is not None:
            found += [place for array in originals(item) for place in _places(array)]
    return found


def _places(array: Any) -> Iterator[str]:
    if isinstance(array, Stored):
        if not is_url(array.path) and Path(array.path).is_absolute():
            yield array.path
        array = getattr(array.read, "__self__", None)
    while isinstance(array, np.ndarray):  # A view of a memory map has it as its base.
        if filename := getattr(array, "filename", None):
            yield str(filename)
        array = array.base
    if isinstance(array, zarr.Array):
        store = array.store
        if isinstance(store, zarr.storage.FsspecStore):
            yield locate(store.fs.unstrip_protocol(f"{store.path}/{array.path}"))
        elif isinstance(store, zarr.storage.LocalStore):
            yield locate(store.root / array.path)
        elif isinstance(store, zarr.storage.ZipStore):
            yield locate(store.path)


def check_apart(paths: Iterable[Any]) -> None:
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

    @property
    def store(self) -> str:
        """The store that is written block by block: the target, or a hidden one beside it."""
        path = Path(self.location)
        return self.location if self.is_zarr else str(path.with_name(f".{path.name}.work.zarr"))

    def check(self) -> tuple[str, ...]:
        """Refuse a target that cannot be written, and return warnings about what it would lose."""
        return formats.check_target(
            self.location, self.image, overwrite=self.overwrite, sources=self.sources, resume=True
        )

    def layout(self, largest: int, label: bool = True, **storage: Any) -> ZarrLayout:
        image = self.image if self.is_zarr else Image(self.image.data)
        return ZarrLayout.plan(self.store, image, largest=largest, label=label, **storage)

    def unfinished(self) -> dict[str, Any] | None:
        """Return the record of an earlier run that has not ended."""
        try:
            record = formats.read_record(self.store)
        except InputError:
            if self.overwrite or not self.is_zarr:
                return None
            raise
        return record if record and record.get("finished") is False else None

    def holds_a_result(self) -> bool:
        """Tell whether starting afresh would remove something finished."""
        return self.is_zarr and is_store(self.store) and self.unfinished() is None

    def discard(self) -> None:
        formats.remove_target(self.store)

    def publish(self, layout: ZarrLayout) -> None:
        """Mark the store as finished, or else make the file from it and remove it."""
        if self.is_zarr:
            layout.finish(self.image, pyramid=False)
        else:
            values = stored(open_node(self.store), self.store)
            formats.write_image(
                self.location, self.image.with_data(values), overwrite=self.overwrite
            )
            self.discard()
