"""`complete` and `separate` by tiles: lazy in, lazy out; NumPy in, NumPy out."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial

import numpy as np

from tensorfill.aliases import Region
from tensorfill.in_memory.reports import merge_reports, with_errors
from tensorfill.in_memory.request import Request
from tensorfill.inputs.arrays import is_lazy
from tensorfill.inputs.damaged import Damaged
from tensorfill.inputs.marked import Marked
from tensorfill.regions import Index
from tensorfill.results import Parts, ProgressCallback, Report, Result
from tensorfill.tiled import pipeline
from tensorfill.tiled.blending import Solved
from tensorfill.tiled.budget import Budget, parse_memory
from tensorfill.tiled.jobs import Filling, Job, Separating
from tensorfill.tiled.lazy import solve_lazily
from tensorfill.tiled.pools import Pool, heartbeat
from tensorfill.tiled.probing import probe
from tensorfill.tiled.scanning import Look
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
            (data, *errors), missing, report = solve_lazily(job, self.budget, progress)
            return Result(data, missing, report, errors[0].copy if errors else None)
        sink, report = self._now(job, 1, progress)
        build = partial(_scattered, sink.missing, sink.errors) if job.has_uncertainty else None
        return Result(sink.parts[0], sink.missing, report, build)

    def separate(self, progress: ProgressCallback | None) -> Parts:
        job = Separating(self.source, self.budget.tiling(), self.budget.request)
        if not self.budget.prefers_whole:
            (low_rank, sparse), missing, report = solve_lazily(job, self.budget, progress)
            return Parts(low_rank, sparse, missing, report)
        sink, report = self._now(job, 2, progress)
        return Parts(sink.parts[0], sink.parts[1], sink.missing, report)

    def samples(self, progress: ProgressCallback | None) -> list[Damaged]:
        """Return the tiles on which `auto` would choose."""
        job = Filling(self.source, self.budget.tiling(), self.budget.request)
        return [sample.damaged for sample in probe(job, progress)[0]]

    def _now(
        self, job: Job, parts: int, progress: ProgressCallback | None
    ) -> tuple[_InMemory, Report]:
        with closing(Pool(self.budget.threads())) as pool:
            runner, sink = pipeline.Runner(pool, progress), _InMemory(job, parts)
            runner.stage("reading", 0.02)
            scanned = pipeline.scan(runner, sink, self.budget.block(None))
            if scanned.gaps or isinstance(job, Separating):
                runner.stage("choosing", 0.03)
                sink.job = job = pipeline.surveyed(runner, job, scanned, self.budget)
            runner.stage("filling", 1.0)
            blocks = pipeline.blocks_of(job, scanned)
            reports = pipeline.solve_and_deliver(runner, sink, scanned.census, blocks)
            runner.finish()
        return sink, job.report((reports[number] for number in sorted(reports)), scanned.gaps)


class _InMemory:
    """Holds the first `parts` of the result whole, and any uncertainty only at the gaps."""

    def __init__(self, job: Job, parts: int) -> None:
        self.job = job
        self._tiles: dict[Index, Solved] = {}
        self.parts = [np.empty(job.tiling.shape, dtype) for dtype in job.dtypes[:parts]]
        self.missing = np.empty(job.tiling.shape, bool)
        self.errors: list[tuple[Region, np.ndarray]] = []

    def look(self, block: Region) -> Look:
        return Look.at(self.job.source.read(block), self.job.source.shape, self.job.plane)

    def solve(self, index: Index) -> None:
        self._tiles[index] = self.job.solve_if_needed(index, heartbeat)

    def deliver(self, block: Region, tiles: list[Index]) -> Report:
        solved, nothing = {index: self._tiles[index] for index in tiles}, self.job.nothing()
        found = self.job.assemble(block, lambda index: solved.get(index, nothing))
        self.missing[block] = found.gaps
        for array, values in zip(self.parts, found.parts, strict=True):
            array[block] = values
        if found.errors is not None:
            self.errors.append((block, found.errors))
        reports = (each.report for each in (nothing, *solved.values()))
        return with_errors(merge_reports(reports), found.errors)

    def drop(self, index: Index) -> None:
        del self._tiles[index]


def _scattered(missing: np.ndarray, errors: list[tuple[Region, np.ndarray]]) -> np.ndarray:
    uncertainty = np.zeros(missing.shape, np.float32)
    for block, values in errors:
        uncertainty[block][missing[block]] = values
    return uncertainty
