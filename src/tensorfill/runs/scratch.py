"""The folder in an unfinished store that holds a run's progress.

Each file is a line of JSON and the bytes of some arrays, deflated. Deflate's checksum tells a
file that a power cut left incomplete, and such a file counts as absent.
"""

from __future__ import annotations

import json
import uuid
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from fsspec import AbstractFileSystem

from tensorfill import formats
from tensorfill.aliases import JsonObject
from tensorfill.errors import InputError
from tensorfill.formats.lazy import one_line
from tensorfill.formats.paths import filesystem, is_url
from tensorfill.formats.zarr.stores import SCRATCH


@dataclass(frozen=True)
class Scratch:
    """The files of one run. Its `mark` keeps out what a worker of an earlier run still writes."""

    store: str
    mark: str = ""

    def save(self, name: str, facts: JsonObject, arrays: Sequence[np.ndarray] = ()) -> None:
        header = {"facts": facts, "arrays": [[array.dtype.str, array.size] for array in arrays]}
        pieces = [json.dumps(header).encode(), b"\n", *(array.tobytes() for array in arrays)]
        packer = zlib.compressobj(1, strategy=zlib.Z_RLE)  # Masks have runs, and numbers do not.
        content = b"".join([*map(packer.compress, pieces), packer.flush()])
        system, path = self._place(name)
        if is_url(self.store):
            system.pipe_file(path, content)
            return
        draft = Path(f"{path}.{uuid.uuid4().hex}.partial")
        try:
            draft.write_bytes(content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)

    def load(self, name: str) -> tuple[JsonObject, list[np.ndarray]] | None:
        """Return what was saved, with the arrays flat. None if it is absent or damaged."""
        system, path = self._place(name)
        try:
            content = zlib.decompress(system.cat_file(path))
        except (FileNotFoundError, zlib.error):
            return None
        offset = content.index(b"\n") + 1
        header, arrays = json.loads(content[:offset]), []
        for dtype, size in header["arrays"]:
            arrays.append(np.frombuffer(content, dtype, size, offset))
            offset += arrays[-1].nbytes
        return header["facts"], arrays

    def require(self, name: str) -> tuple[JsonObject, list[np.ndarray]]:
        if (saved := self.load(name)) is None:
            raise InputError(
                f"A file of this run is gone from {self.store}. On a cluster, all machines must"
                " see the target at that path. Run the same command again."
            )
        return saved

    def remove(self, name: str) -> None:
        system, path = self._place(name)
        with suppress(FileNotFoundError):
            system.rm_file(path)

    def names(self) -> set[str]:
        system, prefix = self._place("")
        system.invalidate_cache()
        start = prefix.rpartition("/")[2]
        found = (path.rpartition("/")[2] for path in system.find(prefix.rpartition("/")[0]))
        return {name.removeprefix(start) for name in found if name.startswith(start)}

    def create(self) -> None:
        if not is_url(self.store):
            Path(self.store, SCRATCH).mkdir(parents=True, exist_ok=True)

    def clear(self) -> None:
        """Remove the folder, and the drafts of chunks that a killed process left in the store."""
        formats.remove_tree(f"{self.store}/{SCRATCH}")
        if not is_url(self.store):
            for draft in Path(self.store).rglob("*.partial"):
                draft.unlink(missing_ok=True)

    def _place(self, name: str) -> tuple[AbstractFileSystem, str]:
        system, root = filesystem(self.store)
        return system, f"{root}/{SCRATCH}/{self.mark}-{name}"


@contextmanager
def writing(location: str, remedy: str) -> Iterator[None]:
    """Turn a full disk, or any other failure to write, into one line."""
    try:
        yield
    except Exception as error:
        # An object store's client has exceptions of its own.
        if isinstance(error, OSError) or type(error).__module__.startswith(("botocore", "aiohttp")):
            raise InputError(f"Cannot write {location}: {one_line(error)}. {remedy}") from error
        raise
