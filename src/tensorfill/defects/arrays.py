"""Take an array through the steps of `tiles`: now, or as a dask graph."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from functools import cache, partial
from itertools import product
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from tensorfill.aliases import Array, Region
from tensorfill.defects.detection import Masks
from tensorfill.defects.search import Search
from tensorfill.defects.tiles import Tiles
from tensorfill.inputs.image_plane import Plane
from tensorfill.regions import Index, common, inside, shape_of
from tensorfill.results import Progress, ProgressCallback

if TYPE_CHECKING:
    import dask.array as da


def find_in_memory(
    data: np.ndarray, search: Search, progress: ProgressCallback | None
) -> np.ndarray:
    """Search a NumPy or masked array."""
    tiles, marks = Tiles(data.shape, search), np.empty(data.shape, np.uint8)
    centre, every, votes = tiles.centre(), list(tiles), {}
    plane = tiles.plane(data[centre] if centre else None)
    learn = cache(lambda first: tiles.learn([data[r] for r in tiles.sample(first)], first, plane))
    for done, index in enumerate(every):

        def report(share: float, done: int = done) -> None:
            if progress is not None:
                progress(Progress((done + share) / len(every), "finding defects"))

        report(0.0)
        fixed = learn(tiles.leader(index))
        marks[tiles.core(index)] = tiles.search(
            data[tiles.block(index)], index, plane, fixed, report
        )
        votes[index] = tiles.votes(marks[tiles.core(index)])
        report(1.0)
    for index in every:
        voters = [[votes[other] for other in line] for line in tiles.in_line_with(index)]
        marks[tiles.core(index)] = tiles.finish(marks[tiles.core(index)], voters)
    return marks.view(search.dtype)


def find_lazily(data: Array, search: Search) -> da.Array:
    """Return a dask array for a dask or zarr array, without reading it."""
    import dask.array as da
    from dask.base import tokenize
    from dask.highlevelgraph import HighLevelGraph

    array = (
        data if isinstance(data, da.Array) else da.from_array(data, getattr(data, "chunks", "auto"))
    )
    tiles = Tiles(array.shape, search)
    name = f"find-defects-{tokenize(array, search, tiles.cuts)}"
    graph = _Graph(array, name)
    centre = tiles.centre()
    plane = graph.add("plane", (), tiles.plane, centre and graph.read(centre))
    for index in tiles:
        if (leader := tiles.leader(index)) == index:
            planes = [graph.read(region) for region in tiles.sample(leader)]
            graph.add("fixed", index, partial(_learn, tiles, index), planes, plane)
        block, fixed = graph.read(tiles.block(index)), graph.key("fixed", leader)
        marks = graph.add("marks", index, partial(_search, tiles, index), block, plane, fixed)
        graph.add("votes", index, tiles.votes, marks)
        voters = [[graph.key("votes", i) for i in line] for line in tiles.in_line_with(index)]
        graph.tasks[name, *index] = (tiles.finish, marks, voters)
    chunks = [shape_of(tuple(along)) for along in tiles.cuts]
    layers = HighLevelGraph.from_collections(name, graph.tasks, [cast(Any, array)])
    return da.Array(layers, name, chunks, meta=np.empty((0,) * array.ndim, search.dtype))


def _learn(tiles: Tiles, leader: Index, planes: list[np.ndarray], plane: Plane) -> Masks:
    return tiles.learn(planes, leader, plane)


def _search(
    tiles: Tiles, index: Index, block: np.ndarray, plane: Plane, fixed: Masks
) -> np.ndarray:
    return tiles.search(block, index, plane, fixed)


class _Graph:
    """Tasks that read regions of a dask array. Each takes only its part of a chunk along."""

    def __init__(self, array: da.Array, name: str) -> None:
        self._source, self._name = array.name, name
        self._edges = [np.cumsum([0, *sizes]).tolist() for sizes in array.chunks]
        self.tasks: dict[Any, Any] = {}

    def key(self, step: str, index: Index) -> tuple[object, ...]:
        return (f"{step}-{self._name}", *index, 0)

    def add(self, step: str, index: Index, *task: object) -> tuple[object, ...]:
        self.tasks[self.key(step, index)] = task
        return self.key(step, index)

    def read(self, region: Region) -> tuple[object, ...]:
        spans = [
            range(bisect_right(edges, span.start) - 1, bisect_left(edges, span.stop))
            for edges, span in zip(self._edges, region, strict=True)
        ]
        places, pieces = [], []
        for index in product(*spans):
            chunk = tuple(slice(*e[at : at + 2]) for e, at in zip(self._edges, index, strict=True))
            places.append(inside(part := common(chunk, region), region))
            take = partial(_part, inside(part, chunk))
            pieces.append(self.add("part", (len(self.tasks),), take, (self._source, *index)))
        return self.add("block", (len(self.tasks),), partial(_joined, region, places), pieces)


def _part(region: Region, chunk: np.ndarray) -> np.ndarray:
    return np.asanyarray(chunk)[region].copy()


def _joined(region: Region, places: list[Region], pieces: list[np.ndarray]) -> np.ndarray:
    is_masked = any(map(np.ma.isMaskedArray, pieces))
    block = (np.ma.empty if is_masked else np.empty)(shape_of(region), pieces[0].dtype)
    for place, piece in zip(places, pieces, strict=True):
        block[place] = piece
    return block
