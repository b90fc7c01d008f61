"""`complete` and `separate` by tiles: lazy in, lazy out; NumPy in, NumPy out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tensorfill.in_memory.request import Request
from tensorfill.inputs.arrays import is_lazy
from tensorfill.inputs.damaged import Damaged
from tensorfill.inputs.marked import Marked
from tensorfill.results import Parts, ProgressCallback, Report, Result
from tensorfill.tiled import pipeline
from tensorfill.tiled.budget import Budget, parse_memory
from tensorfill.tiled.jobs import Filling, Job, Separating, Solved, merge_reports
from tensorfill.tiled.lazy import read_samples, solve_lazily
from tensorfill.tiled.pools import Pool, heartbeat
from tensorfill.tiled.regions import Index, Region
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
        (data, missing), report = self._solve(Filling, progress)
        return Result(data, missing, report)

    def separate(self, progress: ProgressCallback | None) -> Parts:
        (low_rank, sparse, missing), report = self._solve(Separating, progress)
        return Parts(low_rank, sparse, missing, report)

    def samples(self, progress: ProgressCallback | None) -> list[Damaged]:
        """Return the tiles on which `auto` would choose."""
        job = Filling(self.source, self.budget.tiling(), self.budget.request)
        return list(read_samples(job, progress).values())

    def _solve(
        self, kind: type[Job], progress: ProgressCallback | None
    ) -> tuple[list[Any], Report]:
        budget = self.budget
        job = kind(self.source, budget.tiling(), budget.request)
        if not budget.prefers_whole:
            return solve_lazily(job, budget.threads() if budget.memory else None, progress)
        pool = Pool(budget.threads())
        try:
            return _solve_now(job, pipeline.Runner(pool, progress))
        finally:
            pool.close()


def _solve_now(job: Job, runner: pipeline.Runner) -> tuple[list[Any], Report]:
    runner.stage("reading", 0.02)
    scanned = pipeline.scan(runner, job)
    if scanned.gaps or isinstance(job, Separating):
        runner.stage("choosing", 0.03)
        job = pipeline.surveyed(runner, job, scanned)
    runner.stage("filling", 1.0)
    cores = map(job.tiling.core, job.tiling.indices())
    blocks = [(core, pipeline.tiles_needed(job, scanned, core)) for core in cores]
    sink = _InMemory(job)
    reports = pipeline.solve_and_deliver(runner, sink, blocks)
    runner.finish()
    return sink.arrays, job.report((reports[number] for number in sorted(reports)), scanned.gaps)


class _InMemory:
    def __init__(self, job: Job) -> None:
        self._job = job
        self._tiles: dict[Index, Solved] = {}
        self.arrays = [np.empty(job.tiling.shape, dtype) for dtype in job.dtypes]

    def solve(self, index: Index) -> None:
        self._tiles[index] = self._job.solve(index, heartbeat)

    def deliver(self, number: int, block: Region, tiles: list[Index]) -> Report:
        parts = self._job.assemble(block, self._tiles.__getitem__)
        for array, part in zip(self.arrays, parts, strict=True):
            array[block] = part
        return merge_reports([Report(""), *(self._tiles[index].report for index in tiles)])

    def drop(self, index: Index) -> None:
        del self._tiles[index]
