"""Turn a job into dask arrays, after reading only a few of its tiles."""

from __future__ import annotations

import threading
import uuid
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import partial

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode

from tensorfill.aliases import Region
from tensorfill.errors import FillWarning
from tensorfill.in_memory.doubts import distinct
from tensorfill.regions import Index, shape_of
from tensorfill.results import Progress, ProgressCallback, Report
from tensorfill.threads import one_core
from tensorfill.tiled import coarse, sampling
from tensorfill.tiled.blending import Solved
from tensorfill.tiled.cache import TileCache, active_cache, keeping_tiles
from tensorfill.tiled.graphs import Inputs, Stencil, TileFunction, TileLayer
from tensorfill.tiled.jobs import VALUES, Filling, Job
from tensorfill.tiled.pools import heartbeat
from tensorfill.tiled.probing import mask_has_wide_gap, read_samples
from tensorfill.tiled.readers import Blocks, Reader, read_region

__all__ = ["keeping_tiles", "solve_lazily"]


def solve_lazily(
    job: Job, threads: int | None, progress: ProgressCallback | None
) -> tuple[list[da.Array], da.Array, Report]:
    """Return the result's parts and its gaps. `threads` caps the tiles solved at once."""
    masks, ignored = (tuple(map(_frozen, own)) for own in (job.source.masks, job.source.ignored))
    source = replace(job.source, masks=masks, ignored=ignored)
    job = _surveyed(replace(job, source=source), progress)
    report = job.report()
    if mask_has_wide_gap(job):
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

    def __reduce__(self) -> tuple[object, ...]:
        return _Tiles, (self.job, self._threads)

    def solve(self, index: Index, blocks: Blocks) -> Solved:
        if (nothing := self.job.skipped(index, blocks)) is not None:
            return nothing
        solve = partial(self._solve, index, blocks)
        return solve() if self._cache is None else self._cache.get((self, index), solve)

    def _solve(self, index: Index, blocks: Blocks) -> Solved:
        self._heartbeat(Progress(0.0))
        cores = one_core() if self.job.tiling.count > 1 else nullcontext()
        with self._turns, cores:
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

    def extended(
        graph: HighLevelGraph, name: str, function: TileFunction, needs: list[Stencil]
    ) -> HighLevelGraph:
        layer = TileLayer(name, tiling.grid, function, shared, needs)
        below = roots | ({solved} & set(graph.layers))
        return HighLevelGraph({**graph.layers, name: layer}, {**graph.dependencies, name: below})

    def array(
        graph: HighLevelGraph,
        name: str,
        function: TileFunction,
        needs: list[Stencil],
        dtype: np.dtype,
    ) -> da.Array:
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


def _blend(solved: str, part: int, tiles: _Tiles, index: Index, inputs: Inputs) -> np.ndarray:
    job, core = tiles.job, tiles.job.tiling.core(index)
    if isinstance(job, Filling) and not inputs[solved, *index].parts:  # It has no gap.
        if part == VALUES:
            return np.array(read_region(job.source.data, "input", core, inputs), job.dtypes[part])
        return np.zeros(shape_of(core), job.dtypes[part])
    read = job.source.read(core, inputs)
    return job.assemble(part, core, read, lambda other: inputs[solved, *other])


def _missing(tiles: _Tiles, index: Index, inputs: Blocks) -> np.ndarray:
    return tiles.job.source.read(tiles.job.tiling.core(index), inputs).gaps
