"""Open zarr stores, and keep tensorfill's record in their attributes."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import zarr

from tensorfill.aliases import JsonObject, Location
from tensorfill.errors import InputError
from tensorfill.formats.lazy import Stored, reading
from tensorfill.formats.paths import filesystem, is_url, locate
from tensorfill.formats.zarr.remote import METADATA, SCRATCH, LiteralStore

RECORD = "tensorfill"
PROVENANCE = "provenance"


def is_store(location: str) -> bool:
    """Tell whether a zarr array or group is there."""
    system, root = filesystem(location)
    system.invalidate_cache()
    return any(system.isfile(f"{root}/{name}") for name in METADATA)


def store_at(location: str, read_only: bool = False) -> zarr.storage.FsspecStore | Path:
    """Return what zarr takes as a store. As text, a local name with "::" would be a URL to it."""
    return (
        LiteralStore.from_url(location, read_only=read_only) if is_url(location) else Path(location)
    )


def open_node(location: str, mode: Literal["r", "r+"] = "r") -> Any:
    """Open the array or group that is there."""
    if not is_store(location):
        system, root = filesystem(location)
        fault = "is not a zarr store: it has no zarr.json, .zarray or .zgroup"
        raise InputError(f"{location} {fault if system.exists(root) else 'does not exist'}.")
    return zarr.open(store_at(location, read_only=mode == "r"), mode=mode)


def stored(array: zarr.Array, location: str) -> Stored:
    """Wrap a zarr array so that an unreadable chunk is a one-line error."""
    return Stored(
        array.__getitem__, array.shape, array.dtype, f"a chunk of {location}", array.chunks
    )


def storage_of(array: zarr.Array) -> JsonObject:
    """Return how an array is stored, so that its successor can be stored alike."""
    return {"format": array.metadata.zarr_format, "chunks": array.chunks, "shards": array.shards}


def report_in(node: zarr.Array | zarr.Group) -> JsonObject | None:
    """Return the report of the fill that made a store, if it has one. See `provenance.places`."""
    if not isinstance(record := node.attrs.get(RECORD), Mapping):
        return None
    report = dict(found) if isinstance(found := record.get("report"), Mapping) else {}
    return {**report, PROVENANCE: record[PROVENANCE]} if PROVENANCE in record else report or None


def read_record(path: Location) -> JsonObject | None:
    """Return what tensorfill recorded in a store, or None if there is no store or no record."""
    location = locate(path)
    with reading(location):
        record = open_node(location).attrs.get(RECORD) if is_store(location) else None
    return dict(record) if isinstance(record, Mapping) else None


def write_record(path: Location, record: Mapping[str, object]) -> None:
    """Replace a store's record. It stays unfinished, or finished, unless the record says."""
    node = open_node(locate(path), "r+")
    finished = node.attrs.get(RECORD, {}).get("finished", True)
    node.update_attributes({**node.attrs, RECORD: {"finished": finished, **record}})


def is_unfinished(location: str) -> bool:
    """Tell whether a run began this store and has not ended."""
    if (record := read_record(location)) is not None:
        return record.get("finished") is False
    system, root = filesystem(location)
    return bool(system.isdir(f"{root}/{SCRATCH}"))


def refuse_unfinished(location: str) -> None:
    """Refuse an unfinished store, and any part of one."""
    parts = location.replace("\\", "/").split("/")
    outer = ["/".join(parts[:end]) for end in range(1, len(parts))]
    for store in (location, *(name for name in outer if name.lower().endswith(".zarr"))):
        if is_unfinished(store):
            raise InputError(
                f"{store} is unfinished: the run that writes it was interrupted or is still going."
                " Run the same command again to finish it."
            )
