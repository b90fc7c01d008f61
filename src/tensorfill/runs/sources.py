"""Find the files that a run reads, so that a target among them is refused before any work.

No search finds them all, as a function can open any file. That is why a target is only replaced
once its successor is complete: see `targets`.
"""

from __future__ import annotations

import gc
import os
from collections import deque
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from types import FunctionType, MethodType
from typing import TypeGuard

import dask.array as da
import numpy as np
import zarr

from tensorfill.aliases import Location
from tensorfill.formats import Image
from tensorfill.formats.lazy import Stored
from tensorfill.formats.paths import is_url, locate
from tensorfill.inputs.xarrays import is_data_array

# Objects of these libraries only pass on what a reader gives. Others may lead anywhere.
_WRAPPERS = ("dask", "xarray", "functools", "tensorfill")
_MOST_OBJECTS, _MOST_ITEMS = 50_000, 256  # in all, and of one container


def is_path(value: object) -> TypeGuard[Location]:
    return isinstance(value, str | bytes | os.PathLike)


def locations(*inputs: object) -> list[str]:
    """Return the files and stores behind paths, images and arrays, as far as they can be told."""
    found: list[str] = []
    for item in inputs:
        if is_path(item):
            found.append(locate(item))
        elif isinstance(item, Image):
            found += [*item.files, *locations(item.data)]
        elif is_data_array(item):
            # Its values are not asked for, which would load them.
            found += [*locations(item.encoding.get("source") or None), *_within(item.variable)]
        elif item is not None:
            found += _within(item)
    return list(dict.fromkeys(found))


def _within(array: object) -> Iterator[str]:
    """Walk a dask graph, or any other wrapping, down to the arrays that are stored."""
    queue, seen = deque([array]), {id(array): array}
    while queue and len(seen) < _MOST_OBJECTS:
        item = queue.popleft()
        if (place := _place_of(item)) is not None:
            yield place
        for inner in _held_by(item):
            if id(inner) not in seen:
                seen[id(inner)] = inner
                queue.append(inner)


def _place_of(item: object) -> str | None:
    if isinstance(item, Stored) and not is_url(item.path) and Path(item.path).is_absolute():
        return item.path
    if isinstance(item, np.memmap) and item.filename:
        return str(item.filename)
    if not isinstance(item, zarr.Array):
        return None
    store = item.store
    if isinstance(store, zarr.storage.FsspecStore):
        return locate(store.fs.unstrip_protocol(f"{store.path}/{item.path}"))
    if isinstance(store, zarr.storage.LocalStore):
        return locate(store.root / item.path)
    return locate(store.path) if isinstance(store, zarr.storage.ZipStore) else None


def _held_by(item: object) -> list[object]:
    if isinstance(item, np.ndarray):  # A view of a memory map has it as its base.
        return [item.base]
    if isinstance(item, da.Array):
        return list(item.dask.layers.values())
    if isinstance(item, dict | list | tuple):
        return list(islice(item.values() if isinstance(item, dict) else item, _MOST_ITEMS))
    if isinstance(item, MethodType):
        return [item.__self__]
    library = type(item).__module__.partition(".")[0]
    if library in _WRAPPERS and not isinstance(item, type | FunctionType):
        return gc.get_referents(item)
    return []
