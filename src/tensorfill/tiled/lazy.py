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

from tensorfill.aliases import Region, Shape
from tensorfill.auto.kinds import PLANES, Census
from tensorfill.errors import FillWarning
from tensorfill.in_memory.fill_warnings import distinct
from tensorfill.regions import Index, padded
from tensorfill.results import Progress, ProgressCallback, Report
from tensorfill.threads import one_core
from tensorfill.tiled import coarse
from tensorfill.tiled.blending import Solved
from tensorfill.tiled.budget import Budget
from tensorfill.tiled.cache import TileCache, active_cache, keeping_tiles
from tensorfill.tiled.graphs import Inputs, Stencil, TileFunction, TileLayer
from tensorfill.tiled.jobs import Job
from tensorfill.tiled.pools import heartbeat
from tensorfill.tiled.probing import marked_tiles, mask_has_wide_gap, probe
from tensorfill.tiled.readers import Blocks, Reader
from tensorfill.tiled.tiles import Tiling

__all__ = ["keeping_tiles", "solve_lazily"]


def solve_lazily(
    job: Job, budget: Budget, progress: ProgressCallback | None
) -> tuple[list[da.Array], da.Array, Report]:
    """Return the result's parts and its gaps."""
    source, cache = job.source, 0
    if not source.data.is_dask:  # dask shares its own blocks among the tasks that need them.
        cache = budget.cache_bytes(budget.layer_bytes(source.data.chunk))
        source = replace(source, data=source.cached(cache).data)
    masks, ignored = (tuple(map(_frozen, own)) for own in (source.masks, source.ignored))
    job = replace(job, source=replace(source, masks=masks, ignored=ignored))
    samples, census = probe(job, progress)
    if (tiling := budget.tiling_for(census, sampling=True)) != job.tiling:
        samples = probe(replace(job, tiling=tiling), progress)[0]
    survey = job.surveyed([sample.damaged for sample in samples], census, progress)
    job = replace(job, tiling=budget.tiling_for(census), survey=survey, refuge=samples[0].region)
    report = job.report()
    if mask_has_wide_gap(job):
        report.warnings.append(coarse.WARNING)
    tiles = _Tiles(
        job, budget.threads(cache) if budget.memory else None, report, active_cache.get()
    )
    marked = marked_tiles(job)
    grid = Tiling(source.shape, _chunks(job, budget, census, marked is not None))
    *parts, missing = _arrays(tiles, grid, marked)
    return parts, missing, report


def _chunks(job: Job, budget: Budget, census: Census, has_few_tiles: bool) -> Shape:
    """Follow the input's chunks, unless solving is most of the work: then a slice solves least."""
    kinds = job.tiled_kinds
    is_light = kinds is not None and not census.count(*(k for k in kinds if k != PLANES))
    is_light |= has_few_tiles and job.source.data.chunk is not None
    return (
        budget.block(job.source.data.chunk) if is_light and budget.tile is None else job.tiling.tile
    )


def _frozen(mask: Reader) -> Reader:
    """Copy a mask that the caller may paint on before the result is computed."""
    return replace(mask, array=mask.array.copy()) if type(mask.array) is np.ndarray else mask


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

    def solve(self, index: Index, blocks: Blocks | None) -> Solved:
        if (nothing := self.job.skipped(index, blocks)) is not None:
            return nothing
        solve = partial(self._solve, index, blocks)
        return solve() if self._cache is None else self._cache.get((self, index), solve)

    def _solve(self, index: Index, blocks: Blocks | None) -> Solved:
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


def _arrays(tiles: _Tiles, grid: Tiling, marked: set[Index] | None) -> list[da.Array]:
    """The cores of `grid` are the result's blocks. They wait for the `marked` tiles, or for all."""
    job, tiling, token = tiles.job, tiles.job.tiling, uuid.uuid4().hex
    shared, solved = f"job-{token}", f"solve-{token}"
    readers = job.source.readers
    inputs = [reader.array for reader in readers if isinstance(reader.array, da.Array)]
    base = HighLevelGraph.merge(
        HighLevelGraph({shared: {shared: DataNode(shared, tiles)}}, {shared: set()}),
        *(array.dask for array in inputs),
    )
    roots = {shared, *(name for array in inputs for name in array.__dask_layers__())}

    def extended(graph: HighLevelGraph, layer: TileLayer) -> HighLevelGraph:
        below = roots | ({solved} & set(graph.layers))
        layers = {**graph.layers, layer.name: layer}
        return HighLevelGraph(layers, {**graph.dependencies, layer.name: below})

    def array(
        graph: HighLevelGraph,
        name: str,
        function: TileFunction,
        needs: list[Stencil],
        dtype: np.dtype,
    ) -> da.Array:
        layer = TileLayer(f"{name}-{token}", grid.grid, function, shared, needs)
        meta = np.empty((0,) * len(grid.shape), dtype)
        return da.Array(extended(graph, layer), layer.name, grid.chunks, meta=meta)

    windows = _stencils(job, tiling, job.reads)
    solving = extended(base, TileLayer(solved, tiling.grid, _Tiles.solve, shared, windows))
    axes = range(len(grid.shape))
    needs = [
        Stencil(solved, grid.grid, axes, lambda n: tiling.covering_ranges(grid.core(n)), marked)
    ]
    needs += _stencils(job, grid, lambda n: padded(grid.core(n), job.halo, grid.shape))
    return [
        *(
            array(solving, f"blend{part}", partial(_assemble, solved, grid, part), needs, dtype)
            for part, dtype in enumerate(job.dtypes)
        ),
        array(
            base,
            "missing",
            partial(_missing, grid),
            _stencils(job, grid, grid.core),
            np.dtype(bool),
        ),
    ]


def _stencils(job: Job, tiling: Tiling, region: Callable[[Index], Region]) -> list[Stencil]:
    """List the dask blocks under a region of each tile. Any other array is read in the task."""

    def stencil(reader: Reader) -> Stencil:
        name, grid = reader.array.name, tiling.grid
        return Stencil(name, grid, reader.axes, lambda index: reader.block_ranges(region(index)))

    return [stencil(reader) for reader in job.source.readers if isinstance(reader.array, da.Array)]


def _assemble(
    solved: str, grid: Tiling, part: int, tiles: _Tiles, index: Index, inputs: Inputs
) -> np.ndarray:
    job, block = tiles.job, grid.core(index)

    def load(other: Index) -> Solved:
        # A tile that no mask reaches has gaps only if the data's blocks are masked arrays.
        return inputs.get((solved, *other)) or tiles.solve(other, None)

    found = job.assemble(block, load, inputs)
    return found.parts[part] if part < len(found.parts) else found.uncertainty()


def _missing(grid: Tiling, tiles: _Tiles, index: Index, inputs: Blocks) -> np.ndarray:
    return tiles.job.source.read(grid.core(index), inputs).gaps
