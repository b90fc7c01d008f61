"""Choose a target's chunks and shards."""

from __future__ import annotations

import math
from collections.abc import Sequence

from tensorfill.aliases import Shape
from tensorfill.errors import InputError
from tensorfill.formats.image import Image
from tensorfill.formats.lazy import even_chunks


def chunks_and_shards(
    image: Image, chunks: Sequence[int] | None, shards: Sequence[int] | None, zarr_format: int
) -> tuple[Shape, Shape | None]:
    """Return the chunks and shards asked for, or else the source's, or else a default."""
    source, ndim = image.native.get("zarr", {}), len(image.shape)
    if chunks is None and shards is None and len(source.get("chunks", ())) == ndim:
        chunks = image.per_axis(source["chunks"])
        shards = image.per_axis(source["shards"]) if zarr_format == 3 else None
    inner = tuple(map(int, chunks or shards or even_chunks(image.shape, image.dtype.itemsize)))
    outer = tuple(map(int, shards or inner))
    fits = len(inner) == len(outer) == ndim and min(inner + outer) > 0
    if not fits or any(whole % part for whole, part in zip(outer, inner, strict=True)):
        raise InputError(
            f"Chunks {inner} and shards {shards} do not fit data of shape {image.shape}: give a"
            " size for each axis, and shards that are multiples of the chunks."
        )
    return inner, outer if shards else None


def capped(
    chunks: Shape, shards: Shape | None, itemsize: int, largest: int | None
) -> tuple[Shape, Shape | None]:
    """Shrink a grid until a shard, or else a chunk, takes at most `largest` bytes."""
    if largest is None:
        return chunks, shards
    chunks = even_chunks(chunks, itemsize, largest)
    if shards is None:
        return chunks, None
    counts = tuple(shard // chunk for shard, chunk in zip(shards, chunks, strict=True))
    counts = even_chunks(counts, math.prod(chunks) * itemsize, largest)
    return chunks, tuple(count * chunk for count, chunk in zip(counts, chunks, strict=True))
