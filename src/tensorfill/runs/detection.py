"""Search a file for defects once, and keep what was found in the store's scratch folder."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import product

import dask.array as da
import numpy as np

from tensorfill import defects
from tensorfill.inputs.marked import Marked
from tensorfill.regions import Index
from tensorfill.runs.scratch import Scratch
from tensorfill.tiled.max_gap import with_more_gaps
from tensorfill.tiled.pipeline import Runner
from tensorfill.tiled.readers import Reader, read_region
from tensorfill.tiled.source import Source

SEARCH_BYTES = 150 * 10**6  # for one block


def parse_search(
    detect: str | Sequence[str] | bool | None, sensitivity: float, marked: Marked
) -> defects.Search | None:
    """Check the user's choice. The search gives labels, which tell the saturated voxels apart."""
    if detect is None or detect is False:
        return None
    kinds = None if detect is True else detect
    return defects.Search.parse(kinds, sensitivity, marked.axes, len(marked.shape), None, True)


def with_defects(
    runner: Runner, source: Source, search: defects.Search, scratch: Scratch
) -> Source:
    """Return the source with its defects as one more mask. Blocks searched before are kept."""
    found = defects.find_lazily(source.masked(), search)
    runner.map(
        _search, (Reader(found, found.shape), scratch), product(*map(range, found.numblocks))
    )
    meta = np.empty((0,) * found.ndim, np.uint8)
    saved = da.map_blocks(partial(_load, scratch), chunks=found.chunks, dtype=np.uint8, meta=meta)
    return with_more_gaps(source, Reader(saved, source.shape))


def _name(index: Index) -> str:
    return "defects-" + "-".join(map(str, index))


def _search(shared: tuple[Reader, Scratch], index: Index) -> None:
    found, scratch = shared
    if scratch.load(_name(index)) is None:
        marks = read_region(found, "input", found.block_region(index))
        scratch.save(_name(index), {"shape": marks.shape}, [marks])


def _load(scratch: Scratch, block_id: Index = ()) -> np.ndarray:
    facts, (labels,) = scratch.require(_name(block_id))
    return labels.reshape(facts["shape"])
