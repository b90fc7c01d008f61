"""Copy a zarr array's chunks to another as their bytes, which spares encoding them again."""

from __future__ import annotations

import asyncio
from dataclasses import dataclass
from typing import Any

import numpy as np
import zarr
from zarr.core.sync import sync
from zarr.storage import MemoryStore, StorePath

from tensorfill.aliases import Region
from tensorfill.regions import corner, split

# Any other codec may round, and a filled chunk's measured values must come back bit for bit.
_LOSSLESS = {"bytes", "transpose", "crc32c", "zstd", "blosc", "gzip", "zlib", "lz4", "bz2", "lzma"}
# The metadata that say what a chunk's bytes mean, in either version of zarr.
_ENCODING = ("zarr_format", "shape", "chunk_grid", "data_type", "codecs")
_ENCODING_2 = ("chunks", "dtype", "order", "filters", "compressor")

Chunks = dict[tuple[int, ...], Any]  # zarr's buffers by their place in the grid; None if absent


def storage_like(array: zarr.Array) -> dict[str, object]:
    """Return the options with which a target is stored as this array is, as far as is safe."""
    version = array.metadata.zarr_format
    storage: dict[str, object] = {
        "chunks": array.chunks,
        "shards": array.shards,
        "zarr_format": version,
    }
    compressors: tuple[Any, ...] = array.compressors
    names = (each.codec_id if version == 2 else each.to_dict()["name"] for each in compressors)
    if all(str(name).removeprefix("numcodecs.") in _LOSSLESS for name in names):
        return {**storage, "compressors": compressors}
    return storage


@dataclass(frozen=True)
class Twins:
    """Two arrays in which the same bytes mean the same values."""

    source: zarr.Array
    target: zarr.Array

    @classmethod
    def of(cls, source: zarr.Array | None, target: zarr.Array | None) -> Twins | None:
        if source is None or target is None:
            return None
        one, other = source.metadata.to_dict(), target.metadata.to_dict()
        alike = all(one.get(name) == other.get(name) for name in (*_ENCODING, *_ENCODING_2))
        return cls(source, target) if alike else None

    def fetch(self, block: Region) -> Chunks:
        """Read the chunks, or shards, of which a block is made."""
        step = self.source.shards or self.source.chunks
        places = [
            tuple(np.floor_divide(corner(part), step).tolist()) for part in split(block, step)
        ]
        found = _together(_at(self.source, place).get() for place in places)
        return dict(zip(places, found, strict=True))

    def decoded(self, block: Region, chunks: Chunks) -> np.ndarray:
        metadata: Any = self.source.metadata
        stored = {metadata.encode_chunk_key(at): b for at, b in chunks.items() if b is not None}
        return np.asarray(
            zarr.Array(zarr.AsyncArray(metadata, StorePath(MemoryStore(stored))))[block]
        )

    def put(self, chunks: Chunks) -> bool:
        """Write the chunks, unless an absent one would read differently in the target."""
        fills = self.source.fill_value, self.target.fill_value
        has_absent = self.source.shards or any(content is None for content in chunks.values())
        if has_absent and (
            None in fills or np.asarray(fills[0]).tobytes() != np.asarray(fills[1]).tobytes()
        ):
            return False
        paths = ((_at(self.target, place), content) for place, content in chunks.items())
        _together(
            path.delete() if content is None else path.set(content) for path, content in paths
        )
        return True


def _at(array: zarr.Array, place: tuple[int, ...]) -> StorePath:
    return array.store_path / array.metadata.encode_chunk_key(place)


def _together(calls: Any) -> list[Any]:
    """Run a store's coroutines on zarr's own loop, to which a remote store's session is tied."""

    async def gathered() -> list[Any]:
        return await asyncio.gather(*calls, return_exceptions=True)

    found = sync(gathered())
    for error in (each for each in found if isinstance(each, BaseException)):
        raise error  # Only now, so that nothing is written after a failure is reported.
    return found
