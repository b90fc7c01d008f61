"""Turn a job into dask arrays, after reading only a few of its tiles."""

from __future__ import annotations

import threading
import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import Any

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode

from tensorfill.aliases import Region
from tensorfill.errors import FillWarning
from tensorfill.inputs.damaged import Damaged
from tensorfill.results import Progress, ProgressCallback, Report
from tensorfill.threads import one_core
from tensorfill.tiled import coarse, sampling
from tensorfill.tiled.allocator import reusing_memory
from tensorfill.tiled.blending import Solved
from tensorfill.tiled.cache import TileCache, active_cache, keeping_tiles
from tensorfill.tiled.graphs import Stencil, TileLayer
from tensorfill.tiled.jobs import Job
from tensorfill.tiled.pools import heartbeat
from tensorfill.tiled.regions import Index, inside, shape_of
from tensorfill.tiled.reports import distinct
from tensorfill.tiled.source import Blocks, Reader, originals, read_region

__all__ = ["keeping_tiles", "read_samples", "solve_lazily"]

_MOST_PROBES, _MOST_LAZY_MASK_LOOKS = 8, 32
# Masks in memory are searched for gaps, and for wide ones, only as far as takes no time.
_MOST_MASK_LOOKS, _MOST_MASK_TILES, _MOST_MASK_VOXELS = 10_000, 1_000, 1 << 26


def solve_lazily(
    job: Job, threads: int | None, progress: ProgressCallback | None
) -> tuple[list[da.Array], da.Array, Report]:
    """Return the result's parts and its gaps. `threads` caps the tiles solved at once."""
    masks, ignored = (tuple(map(_frozen, own)) for own in (job.source.masks, job.source.ignored))
    source = replace(job.source, masks=masks, ignored=ignored)
    job = _surveyed(replace(job, source=source), progress)
    report = job.report()
    if _mask_has_wide_gap(job):
        report.warnings.append(coarse.WARNING)
    *parts, missing = _arrays(_Tiles(job, threads, report, active_cache.get()))
    return parts, missing, report


def _frozen(mask: Reader) -> Reader:
    """Copy a mask that the caller may paint on before the result is computed."""
    return replace(mask, array=mask.array.copy()) if type(mask.array) is np.ndarray else mask


def _surveyed(job: Job, progress: ProgressCallback | None) -> Job:
    samples = read_samples(job, progress)
    survey = sampling.survey(list(samples.values()), job.tiling, job.request, progress)
    return replace(job, survey=survey, refuge=job.tiling.sample(next(iter(samples))))


def read_samples(job: Job, progress: ProgressCallback | None) -> dict[Index, Damaged]:
    """Return a few tiles, having read few others."""
    tiling, samples = job.tiling, {}

    def look(index: Index) -> sampling.Look:
        if progress is not None:
            progress(Progress(0.0, "sampling tiles"))
        sample = job.source.read(tiling.sample(index))
        seen = sampling.Look.at(sample[inside(tiling.core(index), tiling.sample(index))])
        if seen.observed:
            samples[index] = sample
        return seen

    patience = min(max(tiling.count // 4, sampling.SAMPLES), _MOST_PROBES)
    picked = sampling.pick_samples(_candidates(job), look, patience)
    return {index: samples[index] for index in picked}


def _masks_in_memory(job: Job) -> list[Reader]:
    return [mask for mask in job.source.masks if type(mask.array) is np.ndarray]


def _candidates(job: Job) -> Iterator[Index]:
    """Yield each tile once, first those in which a mask shows gaps without the data being read."""
    masks = [mask for mask in job.source.masks if not _shares_work(mask, job.source.data)]
    looks = _MOST_MASK_LOOKS if len(masks) == len(_masks_in_memory(job)) else _MOST_LAZY_MASK_LOOKS
    given = set()
    marked = (
        index
        for index in islice(sampling.spread(job.tiling), looks if masks else 0)
        if any(read_region(mask, "mask", job.tiling.core(index)).any() for mask in masks)
    )
    for index in chain(marked, sampling.spread(job.tiling)):
        if index not in given:
            given.add(index)
            yield index


def _shares_work(mask: Reader, data: Reader) -> bool:
    """Tell whether a lazy mask may be computed from the data, as ``data == 0`` is."""
    if not isinstance(mask.array, da.Array):
        return False
    if isinstance(data.array, da.Array):
        return not mask.array.dask.layers.keys().isdisjoint(data.array.dask.layers)
    return any(array is data.array for array in originals(mask.array))


def _mask_has_wide_gap(job: Job) -> bool:
    tiling = job.tiling
    # What is ignored may cover the gap, and a window may slide past it. Then the tiles tell.
    if job.source.ignored or tiling.stack_axes:
        return False
    if tiling.count > _MOST_MASK_TILES or np.prod(tiling.shape) > _MOST_MASK_VOXELS:
        return False
    return any(
        coarse.wide_gaps(marks, tiling, window, tiling.kept(index), False) is not None
        for mask in _masks_in_memory(job)
        for index in tiling.indices()
        for window in [tiling.window(index)]
        for marks in [np.broadcast_to(mask.read(window) != 0, shape_of(window))]
    )


class _Tiles:
    """A job, with what belongs to one process: its turns to solve, its report and its cache."""

    def __init__(
        self,
        job: Job,
        threads: int | None,
        report: Report | None = None,
        cache: TileCache | None = None,
    ) -> None:
        self.job, self._threads, self._report, self._cache = job, threads, report, cache
        self._turns = threading.Semaphore(threads) if threads else nullcontext()
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return _Tiles, (self.job, self._threads)

    def solve(self, index: Index, blocks: Blocks) -> Solved:
        solve = partial(self._solve, index, blocks)
        return solve() if self._cache is None else self._cache.get((self, index), solve)

    def _solve(self, index: Index, blocks: Blocks) -> Solved:
        cores = one_core() if self.job.tiling.count > 1 else nullcontext()
        with self._turns, cores, reusing_memory():
            solved = self.job.solve(index, self._heartbeat, blocks)
        for line in self._news(solved.report.warnings):
            warnings.warn(line, FillWarning, stacklevel=1)
        return solved

    def _heartbeat(self, progress: Progress) -> None:
        heartbeat(progress)
        if self._cache is not None:
            self._cache.check()

    def _news(self, lines: list[str]) -> list[str]:
        """Add to the report the warnings that it lacks, and return them."""
        if self._report is None:
            return lines
        with self._lock:
            known = self._report.warnings
            news = [line for line in distinct([*known, *lines]) if line not in known]
            known += news
        return news


def _arrays(tiles: _Tiles) -> list[da.Array]:
    job, tiling, token = tiles.job, tiles.job.tiling, uuid.uuid4().hex
    shared, solved = f"job-{token}", f"solve-{token}"
    readers = job.source.readers
    inputs = [reader.array for reader in readers if isinstance(reader.array, da.Array)]
    base = HighLevelGraph.merge(
        HighLevelGraph({shared: {shared: DataNode(shared, tiles)}}, {shared: set()}),
        *(array.dask for array in inputs),
    )
    roots = {shared, *(name for array in inputs for name in array.__dask_layers__())}

    def extended(graph: Any, name: str, function: Any, needs: Any) -> HighLevelGraph:
        layer = TileLayer(name, tiling.grid, function, shared, needs)
        below = roots | ({solved} & set(graph.layers))
        return HighLevelGraph({**graph.layers, name: layer}, {**graph.dependencies, name: below})

    def array(graph: Any, name: str, function: Any, needs: Any, dtype: np.dtype) -> da.Array:
        name, meta = f"{name}-{token}", np.empty((0,) * len(tiling.shape), dtype)
        return da.Array(extended(graph, name, function, needs), name, tiling.chunks, meta=meta)

    solving = extended(base, solved, _Tiles.solve, _stencils(job, tiling.window))
    cores = _stencils(job, tiling.core)
    axes = range(len(tiling.shape))
    needs = [Stencil(solved, tiling.grid, axes, lambda n: tiling.covering_ranges(tiling.core(n)))]
    needs += cores
    return [
        *(
            array(solving, f"blend{part}", partial(_blend, solved, part), needs, dtype)
            for part, dtype in enumerate(job.dtypes)
        ),
        array(base, "missing", _missing, cores, np.dtype(bool)),
    ]


def _stencils(job: Job, region: Callable[[Index], Region]) -> list[Stencil]:
    """List the dask blocks under a region of each tile. Any other array is read in the task."""

    def stencil(reader: Reader) -> Stencil:
        name, grid = reader.array.name, job.tiling.grid
        return Stencil(name, grid, reader.axes, lambda index: reader.block_ranges(region(index)))

    return [stencil(reader) for reader in job.source.readers if isinstance(reader.array, da.Array)]


def _blend(solved: str, part: int, tiles: _Tiles, index: Index, inputs: Any) -> np.ndarray:
    core = tiles.job.tiling.core(index)
    read = tiles.job.source.read(core, inputs)
    return tiles.job.assemble(part, core, read, lambda other: inputs[solved, *other])


def _missing(tiles: _Tiles, index: Index, inputs: Blocks) -> np.ndarray:
    return tiles.job.source.read(tiles.job.tiling.core(index), inputs).gaps
