"""Search a file for defects once, and keep what was found in the store's scratch folder."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import dask.array as da
import numpy as np

from tensorfill import defects
from tensorfill.runs.scratch import Scratch
from tensorfill.tiled.pipeline import Runner
from tensorfill.tiled.regions import Index
from tensorfill.tiled.source import Reader, Source, read_region

SEARCH_BYTES = 150 * 10**6  # for one block


def with_defects(
    runner: Runner, source: Source, data: Any, search: defects.Search, scratch: Scratch
) -> Source:
    """Return the source with its defects as one more mask. Blocks searched before are kept."""
    # What lies in the known gaps must not sway the search.
    masked = da.ma.masked_array(data, source.gaps(data.chunksize).rechunk(data.chunks))
    found = defects.find_lazily(masked, search)
    runner.map(
        _search, (Reader(found, found.shape), scratch), product(*map(range, found.numblocks))
    )
    meta = np.empty((0,) * found.ndim, bool)
    saved = da.map_blocks(partial(_load, scratch), chunks=found.chunks, dtype=bool, meta=meta)
    return replace(source, masks=(*source.masks, Reader(saved, source.shape)))


def _name(index: Index) -> str:
    return "defects-" + "-".join(map(str, index))


def _search(shared: tuple[Reader, Scratch], index: Index) -> None:
    found, scratch = shared
    if scratch.load(_name(index)) is None:
        marks = read_region(found, "input", found.block_region(index))
        scratch.save(_name(index), marks.shape, [np.packbits(marks)])


def _load(scratch: Scratch, block_id: Any = None) -> np.ndarray:
    shape, (packed,) = scratch.require(_name(block_id))
    return np.unpackbits(packed, count=math.prod(shape)).view(bool).reshape(shape)
