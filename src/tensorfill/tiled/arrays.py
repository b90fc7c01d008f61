"""`complete` and `separate` by tiles: lazy in, lazy out; NumPy in, NumPy out."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial

import dask.array as da
import numpy as np

from tensorfill.aliases import Region
from tensorfill.in_memory.request import Request
from tensorfill.inputs.arrays import is_lazy
from tensorfill.inputs.damaged import Damaged
from tensorfill.inputs.marked import Marked
from tensorfill.regions import Index
from tensorfill.results import Parts, ProgressCallback, Report, Result
from tensorfill.tiled import pipeline
from tensorfill.tiled.blending import Solved
from tensorfill.tiled.budget import Budget, parse_memory
from tensorfill.tiled.jobs import UNCERTAINTY, Filling, Job, Separating
from tensorfill.tiled.lazy import solve_lazily
from tensorfill.tiled.pools import Pool, heartbeat
from tensorfill.tiled.probing import read_samples
from tensorfill.tiled.reports import of_block
from tensorfill.tiled.source import Source


@dataclass(frozen=True)
class Tiled:
    """An array, with the tiles that it is to be solved in."""

    source: Source
    budget: Budget

    @classmethod
    def plan(
        cls, marked: Marked, request: Request, memory: int | str | None, tile: Sequence[int] | None
    ) -> Tiled | None:
        """Choose the tiles. None for an array in memory that can be solved whole."""
        source = Source.of(marked)
        budget = Budget(
            source.shape,
            source.dtype,
            request,
            parse_memory(memory),
            tile,
            prefers_whole=not is_lazy(marked.data),
            chunk=source.chunk_bytes,
        )
        return None if budget.tiling().count == 1 and budget.prefers_whole else cls(source, budget)

    def complete(self, progress: ProgressCallback | None) -> Result:
        job = Filling(self.source, self.budget.tiling(), self.budget.request)
        if not self.budget.prefers_whole:
            (data, *errors), missing, report = self._lazily(job, progress)
            return Result(data, missing, report, errors[0].copy if errors else None)
        sink, report = self._now(job, 1, progress)
        build = partial(_scattered, sink.missing, sink.errors) if job.has_uncertainty else None
        return Result(sink.parts[0], sink.missing, report, build)

    def separate(self, progress: ProgressCallback | None) -> Parts:
        job = Separating(self.source, self.budget.tiling(), self.budget.request)
        if not self.budget.prefers_whole:
            (low_rank, sparse), missing, report = self._lazily(job, progress)
            return Parts(low_rank, sparse, missing, report)
        sink, report = self._now(job, 2, progress)
        return Parts(sink.parts[0], sink.parts[1], sink.missing, report)

    def samples(self, progress: ProgressCallback | None) -> list[Damaged]:
        """Return the tiles on which `auto` would choose."""
        job = Filling(self.source, self.budget.tiling(), self.budget.request)
        return list(read_samples(job, progress).values())

    def _lazily(
        self, job: Job, progress: ProgressCallback | None
    ) -> tuple[list[da.Array], da.Array, Report]:
        return solve_lazily(job, self.budget.threads() if self.budget.memory else None, progress)

    def _now(
        self, job: Job, parts: int, progress: ProgressCallback | None
    ) -> tuple[_InMemory, Report]:
        with closing(Pool(self.budget.threads())) as pool:
            runner = pipeline.Runner(pool, progress)
            runner.stage("reading", 0.02)
            scanned = pipeline.scan(runner, job)
            if scanned.gaps or isinstance(job, Separating):
                runner.stage("choosing", 0.03)
                job = pipeline.surveyed(runner, job, scanned)
            runner.stage("filling", 1.0)
            cores = map(job.tiling.core, job.tiling.indices())
            blocks = [(core, pipeline.tiles_needed(job, scanned, core)) for core in cores]
            sink = _InMemory(job, parts)
            reports = pipeline.solve_and_deliver(runner, sink, blocks)
            runner.finish()
        return sink, job.report((reports[number] for number in sorted(reports)), scanned.gaps)


class _InMemory:
    """Holds the first `parts` of the result whole, and any uncertainty only at the gaps."""

    def __init__(self, job: Job, parts: int) -> None:
        self._job = job
        self._tiles: dict[Index, Solved] = {}
        self.parts = [np.empty(job.tiling.shape, dtype) for dtype in job.dtypes[:parts]]
        self.missing = np.empty(job.tiling.shape, bool)
        self.errors: list[tuple[Region, np.ndarray]] = []

    def solve(self, index: Index) -> None:
        self._tiles[index] = self._job.solve_if_needed(index, heartbeat)

    def deliver(self, number: int, block: Region, tiles: list[Index]) -> Report:
        job, load, errors = self._job, self._tiles.__getitem__, None
        read = job.source.read(block)
        self.missing[block] = read.gaps
        for part, array in enumerate(self.parts):
            array[block] = job.assemble(part, block, read, load)
        if tiles and isinstance(job, Filling) and job.has_uncertainty:
            errors = job.assemble(UNCERTAINTY, block, read, load)[read.gaps]
            self.errors.append((block, errors))
        return of_block((load(index).report for index in tiles), errors)

    def drop(self, index: Index) -> None:
        del self._tiles[index]


def _scattered(missing: np.ndarray, errors: list[tuple[Region, np.ndarray]]) -> np.ndarray:
    uncertainty = np.zeros(missing.shape, np.float32)
    for block, values in errors:
        uncertainty[block][missing[block]] = values
    return uncertainty
