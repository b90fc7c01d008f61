"""Send a call's array to be solved whole, or by tiles. Only the tiles need dask to be loaded."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from tensorfill.aliases import Region, UserArray
from tensorfill.in_memory import comparison, completion, separation
from tensorfill.in_memory.borders import with_border
from tensorfill.in_memory.mistakes import likely_mistakes
from tensorfill.in_memory.replaced import replaced_planes
from tensorfill.in_memory.request import Request
from tensorfill.inputs.arrays import is_lazy
from tensorfill.inputs.damaged import Damaged
from tensorfill.inputs.marked import Marked
from tensorfill.results import Comparison, Parts, ProgressCallback, Result

if TYPE_CHECKING:
    from tensorfill.defects import Search
    from tensorfill.tiled.arrays import Tiled


def complete(
    marked: Marked,
    request: Request,
    memory: int | str | None,
    tile: Sequence[int] | None,
    progress: ProgressCallback | None,
) -> Result:
    marked = without_border(marked)
    read: Callable[[Region], Damaged]
    if tiled := _tiled(marked, request, memory, tile):
        result, read = tiled.complete(progress), tiled.source.read
    else:
        damaged = marked.read()
        result, read = completion.complete(damaged, request, progress), damaged.__getitem__
    gaps, ignores = result.report.filled or 0, bool(marked.ignored)
    result.report.warnings[:0] = likely_mistakes(read, marked.shape, marked.axes, gaps, ignores)
    if is_lazy(result.missing):
        return result
    planes = replaced_planes(result.missing, gaps, marked.axes, read if ignores else None)
    return replace(result, report=replace(result.report, planes=planes))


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
    marked: Marked, requests: Sequence[comparison.Candidate], progress: ProgressCallback | None
) -> Comparison:
    marked = without_border(marked)
    tiled = _tiled(marked, requests[0], None, None)
    samples = tiled.samples(progress) if tiled else [marked.read()]
    return comparison.compare(samples, requests, progress)


def find_defects(marked: Marked, search: Search, progress: ProgressCallback | None) -> UserArray:
    """Search the array, with all that is missing or ignored masked."""
    from tensorfill import defects

    marked = without_border(marked)
    has_marks = marked.missing or marked.missing_values or marked.ignored
    if is_lazy(marked.data):
        from tensorfill.tiled.source import Source

        return defects.find_lazily(Source.of(marked).masked() if has_marks else marked.data, search)
    data = np.asanyarray(marked.data)
    if has_marks:
        data = np.ma.array(data, mask=marked.read().unusable)
    return defects.find_in_memory(data, search, progress)


def without_border(marked: Marked) -> Marked:
    """Turn ``ignore="border"`` into a mask, reading what that takes."""
    if not marked.ignores_border:
        return marked
    if isinstance(marked.data, np.ndarray):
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
