"""Search a file for defects once, and keep what was found in the store's scratch folder."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import dask.array as da
import numpy as np

from tensorfill import defects
from tensorfill.aliases import Region, Shape
from tensorfill.inputs.image_plane import Plane
from tensorfill.inputs.marked import Marked
from tensorfill.regions import Index, shape_of
from tensorfill.runs.scratch import Scratch
from tensorfill.tiled.max_gap import with_more_gaps
from tensorfill.tiled.pipeline import Runner
from tensorfill.tiled.readers import Reader
from tensorfill.tiled.source import Source

SEARCH_BYTES = 150 * 10**6  # for one block
_COUNTS = "detected"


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
    """Return the source with its defects as one more mask. What was searched before is kept."""
    tiles = defects.Tiles(source.shape, search)
    centre = tiles.centre()
    job = _Job(source, tiles, tiles.plane(_measured(source, centre) if centre else None), scratch)
    runner.map(_Job.learn, job, dict.fromkeys(map(tiles.leader, tiles)))
    runner.map(_Job.search, job, tiles)
    counts = np.sum(runner.map(_Job.finish, job, tiles), axis=0)
    scratch.save(_COUNTS, {kind: int(counts[defects.KINDS.index(kind)]) for kind in search.kinds})
    chunks = tuple(shape_of(tuple(along)) for along in tiles.cuts)
    meta = np.empty((0,) * len(chunks), np.uint8)
    saved = da.map_blocks(partial(_load, scratch, "defects"), chunks=chunks, dtype="u1", meta=meta)
    return with_more_gaps(source, Reader(saved, source.shape))


def window(source: Source, search: defects.Search) -> Shape:
    """Return the shape of the largest region that is searched at once."""
    tiles = defects.Tiles(source.shape, search)
    return shape_of(tiles.block(tuple(len(along) // 2 for along in tiles.cuts)))


def detected(scratch: Scratch) -> dict[str, int] | None:
    """Return how many voxels `with_defects` found of each kind, if it has run."""
    saved = scratch.load(_COUNTS)
    return saved and saved[0]


@dataclass(frozen=True)
class _Job:
    """The steps of `defects.Tiles`. Each leaves a file, and is skipped if that is there."""

    source: Source
    tiles: defects.Tiles
    plane: Plane
    scratch: Scratch

    def learn(self, leader: Index) -> None:
        if self.scratch.load(_name("detector", leader)) is None:
            planes = [_measured(self.source, region) for region in self.tiles.sample(leader)]
            self._save("detector", leader, self.tiles.learn(planes, leader, self.plane))

    def search(self, index: Index) -> None:
        if self.scratch.load(_name("marks", index)) is None:
            fixed = _arrays(self.scratch, "detector", self.tiles.leader(index))
            block = _measured(self.source, self.tiles.block(index))
            marks = self.tiles.search(block, index, self.plane, fixed)
            self._save("votes", index, dict(zip("ab", self.tiles.votes(marks), strict=True)))
            self._save("marks", index, {"marks": marks})

    def finish(self, index: Index) -> list[int]:
        lines = self.tiles.in_line_with(index)
        votes = [[[*_arrays(self.scratch, "votes", i).values()] for i in line] for line in lines]
        labels = self.tiles.finish(_load(self.scratch, "marks", index), votes)
        self._save("defects", index, {"marks": labels})
        return np.bincount(labels[labels > 0], minlength=len(defects.KINDS) + 1)[1:].tolist()

    def _save(self, step: str, index: Index, arrays: dict[str, np.ndarray]) -> None:
        shapes = {name: array.shape for name, array in arrays.items()}
        self.scratch.save(_name(step, index), shapes, list(arrays.values()))


def _measured(source: Source, region: Region) -> np.ndarray:
    damaged = source.read(region)
    return np.ma.array(damaged.data, mask=damaged.unusable)


def _name(step: str, index: Index) -> str:
    return "-".join([step, *map(str, index)])


def _arrays(scratch: Scratch, step: str, index: Index) -> dict[str, np.ndarray]:
    shapes, arrays = scratch.require(_name(step, index))
    return {name: array.reshape(shapes[name]) for name, array in zip(shapes, arrays, strict=True)}


def _load(scratch: Scratch, step: str, block_id: Index = ()) -> np.ndarray:
    return _arrays(scratch, step, block_id)["marks"]
