"""Delete and move zarr stores on an object store, which has no rename.

fsspec's `rm`, `copy`, `mv` and `cat` expand wildcards, so that "run[1].zarr" means "run1.zarr" to
them. Only calls that take a name as it is are used here.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import TYPE_CHECKING

from zarr.storage import FsspecStore

from tensorfill.formats.paths import filesystem

if TYPE_CHECKING:
    from fsspec import AbstractFileSystem

SCRATCH = ".tensorfill"  # the folder in a store where a run keeps track of its progress
CHANGING = f"{SCRATCH}/changing"  # present while a store is being deleted or copied in
METADATA = ("zarr.json", ".zarray", ".zgroup")
_CONSOLIDATED = ".zmetadata"
_REQUESTS_AT_ONCE = 16


class LiteralStore(FsspecStore):
    """zarr's own store deletes with `rm`, and does so for each chunk that is all fill value."""

    async def delete(self, key: str) -> None:
        self._check_writable()
        with suppress(*self.allowed_exceptions):
            await self.fs._rm_file(f"{self.path}/{key}")

    async def delete_dir(self, prefix: str) -> None:
        for key in [key async for key in self.list_prefix(prefix)]:
            await self.delete(key)

    async def clear(self) -> None:
        await self.delete_dir("")


def remove_tree(location: str) -> None:
    """Delete everything under a folder or URL that is not a store, in no particular order."""
    system, root = filesystem(location)
    _delete(system, root, _keys(system, root))
    _remove_empty_folders(system, root)


def remove_store(location: str) -> None:
    """Delete a store. Cut short, this leaves nothing that opens, and can be called again."""
    system, root = filesystem(location)
    if _keys(system, root):
        _empty(system, root)
        _delete(system, root, [CHANGING])
    _remove_empty_folders(system, root)


def move_store(draft: str, location: str) -> None:
    """Replace a store by another. Cut short, this leaves the new one whole in either place."""
    (system, source), (_, root) = filesystem(draft), filesystem(location)
    keys = [key for key in _keys(system, source) if not key.startswith(f"{SCRATCH}/")]
    if not set(keys) & set(METADATA):
        raise FileNotFoundError(f"{draft} is gone")
    _empty(system, root)

    def copy(key: str) -> None:
        system.cp_file(f"{source}/{key}", f"{root}/{key}")

    for stage in reversed(_stages(keys)):
        _for_each(copy, stage)
    _delete(system, root, [CHANGING])
    remove_store(draft)


def _empty(system: AbstractFileSystem, root: str) -> None:
    """Leave only a note, which tells the remains of a store from a folder of the user's."""
    system.pipe_file(f"{root}/{CHANGING}", b"tensorfill is replacing this store.\n")
    for stage in _stages(key for key in _keys(system, root) if key != CHANGING):
        _delete(system, root, stage)


def _stages(keys: Iterable[str]) -> list[list[str]]:
    """Group keys in the order to delete them: the metadata from the top down, then the rest."""
    metadata, rest = defaultdict(list), []
    for key in keys:
        name = key.rpartition("/")[2]
        if name in (*METADATA, _CONSOLIDATED):
            metadata[key.count("/"), name != _CONSOLIDATED].append(key)
        else:
            rest.append(key)
    return [*(metadata[rank] for rank in sorted(metadata)), rest]


def _keys(system: AbstractFileSystem, root: str) -> list[str]:
    system.invalidate_cache()
    prefix = f"{system._strip_protocol(root)}/"
    return [path.removeprefix(prefix) for path in system.find(root) if path.startswith(prefix)]


def _delete(system: AbstractFileSystem, root: str, keys: Iterable[str]) -> None:
    def delete(key: str) -> None:
        with suppress(FileNotFoundError):
            system.rm_file(f"{root}/{key}")

    _for_each(delete, keys)


def _remove_empty_folders(system: AbstractFileSystem, root: str) -> None:
    """An object store has no folders, but a disk or an SFTP server has."""
    system.invalidate_cache()
    for folder, _, _ in list(system.walk(root, topdown=False)):
        with suppress(OSError):
            system.rmdir(folder)


def _for_each(action: Callable[[str], None], keys: Iterable[str]) -> None:
    pool = ThreadPoolExecutor(_REQUESTS_AT_ONCE)
    try:
        list(pool.map(action, keys))
    finally:
        pool.shutdown(cancel_futures=True)
