"""Send a call's array to be solved whole, or by tiles. Only the tiles need dask to be loaded."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from tensorfill.in_memory import comparison, completion, separation
from tensorfill.in_memory.borders import with_border
from tensorfill.in_memory.request import Request
from tensorfill.inputs.arrays import is_lazy
from tensorfill.inputs.marked import Marked
from tensorfill.results import Comparison, Parts, ProgressCallback, Result

if TYPE_CHECKING:
    from tensorfill.tiled.arrays import Tiled


def complete(
    marked: Marked,
    request: Request,
    memory: int | str | None,
    tile: Sequence[int] | None,
    progress: ProgressCallback | None,
) -> Result:
    marked = without_border(marked)
    if tiled := _tiled(marked, request, memory, tile):
        return tiled.complete(progress)
    return completion.complete(marked.read(), request, progress)


def separate(
    marked: Marked,
    request: Request,
    memory: int | str | None,
    tile: Sequence[int] | None,
    progress: ProgressCallback | None,
) -> Parts:
    if tiled := _tiled(marked, request, memory, tile):
        return tiled.separate(progress)
    return separation.separate(marked.read(), request, progress)


def compare(
    marked: Marked, requests: Sequence[Request], progress: ProgressCallback | None
) -> Comparison:
    marked = without_border(marked)
    tiled = _tiled(marked, requests[0], None, None)
    samples = tiled.samples(progress) if tiled else [marked.read()]
    return comparison.compare(samples, requests, progress)


def without_border(marked: Marked) -> Marked:
    """Turn ``ignore="border"`` into a mask, reading what that takes."""
    if not marked.ignores_border:
        return marked
    if not is_lazy(marked.data):
        return with_border(marked, marked.read().__getitem__)
    from tensorfill.tiled.source import Source

    return with_border(marked, Source.of(marked).read)


def _tiled(
    marked: Marked, request: Request, memory: int | str | None, tile: Sequence[int] | None
) -> Tiled | None:
    """Return the plan for solving by tiles, or None to solve the whole array in memory."""
    if not is_lazy(marked.data) and memory is None and tile is None:
        return None
    from tensorfill.tiled.arrays import Tiled

    return Tiled.plan(marked, request, memory, tile)
