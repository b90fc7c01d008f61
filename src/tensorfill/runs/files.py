"""Fill a file's gaps and write the result, so that a run stopped at any moment can go on."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import dask.array as da

from tensorfill import defects, formats
from tensorfill.errors import Cancelled, InputError
from tensorfill.formats import ZarrLayout
from tensorfill.formats.paths import locate
from tensorfill.in_memory.completion import Survey
from tensorfill.in_memory.request import Request
from tensorfill.results import ProgressCallback, Report
from tensorfill.runs import detection, record, store
from tensorfill.runs.locks import locked
from tensorfill.runs.opening import Input
from tensorfill.runs.scratch import Scratch, writing
from tensorfill.runs.targets import Target, check_apart
from tensorfill.tiled import pipeline
from tensorfill.tiled.budget import Budget, check_workers, threads_within, tile_share
from tensorfill.tiled.jobs import Filling, distinct
from tensorfill.tiled.pools import check_cluster, open_pool
from tensorfill.tiled.source import Source, UnreadableError

_SHARE_WITHOUT_A_BUDGET = 2 * 10**9  # only limits the size of the target's shards


def complete_file(
    opened: Input,
    path: Any,
    request: Request,
    *,
    detect: Any,
    sensitivity: float,
    memory: int | None,
    tile: Any,
    workers: Any,
    scheduler: Any,
    overwrite: bool,
    save_mask: Any,
    progress: ProgressCallback | None,
) -> Report:
    """Check all that can be checked at once, then take the lock and run."""
    source, image, workers = opened.source, opened.image, check_workers(workers)
    check_cluster(workers, scheduler)
    request = replace(request, axes=image.axes)
    search = _search(detect, sensitivity, source, request)
    limits = {"held": opened.held, "chunk": source.chunk_bytes, "workers": workers}
    budget = Budget(source.shape, source.dtype, request, memory, tile, True, **limits)
    job = Filling(source, budget.tiling(), request)
    target = Target(locate(path), image, opened.files, overwrite)
    mask_target = None
    if save_mask is not None:
        check_apart([path, save_mask])
        marks = image.derived(da.zeros(image.shape, dtype=bool))
        mask_target = replace(target, location=locate(save_mask), image=marks)
    notes = [*image.warnings, *target.check()]
    share = _SHARE_WITHOUT_A_BUDGET if memory is None else tile_share(memory, opened.held)
    layout = target.layout(store.largest_block(share, source.dtype), **opened.storage)
    largest = max(store.writing_bytes(layout), detection.SEARCH_BYTES if search else 0)
    threads = min(budget.threads(), threads_within(memory, largest, opened.held))
    remedy = "Once that is mended, the same command goes on from where it stopped."
    with writing(target.location, remedy), locked(target.location):
        target.check()  # Another run may have finished it meanwhile.
        run = _Run(job, target, layout, search, mask_target, notes)
        with open_pool(threads, budget.processes(), scheduler) as pool:
            return run.to_end(pipeline.Runner(pool, progress))


def _search(
    detect: Any, sensitivity: float, source: Source, request: Request
) -> defects.Search | None:
    if detect is None or detect is False:
        return None
    kinds = None if detect is True else detect
    return defects.Search.parse(kinds, sensitivity, request.axes, len(source.shape), None, False)


@dataclass
class _Run:
    """The stages of one run. The record gains a key after each: sha256, survey, report."""

    job: Filling
    target: Target
    layout: ZarrLayout
    search: defects.Search | None
    mask_target: Target | None
    notes: list[str]

    def __post_init__(self) -> None:
        self.settings = record.begin(self.job, self.layout.block, self.search)
        self.scratch = Scratch(self.target.store, record.mark(self.settings))
        self.earlier = self.target.unfinished()
        self.began_afresh = False
        self._compare(self.settings)
        if self.mask_target is not None:
            # The mask is written after the report, so a run that got so far may have saved it.
            ours = self.target.overwrite or "report" in (self.earlier or {})
            self.mask_target = replace(self.mask_target, overwrite=ours)
            self.notes += self.mask_target.check()

    def to_end(self, runner: pipeline.Runner) -> Report:
        try:
            job, scanned, known = self._resume(runner) or self._begin(runner)
            if "report" not in known:
                known = self._fill(runner, job, scanned, known)
        except BaseException as error:
            runner.pool.close()
            if self.began_afresh and not runner.solved:
                self._leave_no_empty_store(error)
            raise
        runner.stage("saving", 1.0)
        if self.mask_target is not None:
            _save_mask(self.mask_target, job)
        self.scratch.clear()
        self.target.publish(self.layout)
        with suppress(Cancelled):  # It is too late to cancel.
            runner.finish()
        return Report.from_dict(known["report"])

    def _compare(self, now: record.Record) -> None:
        """Refuse to go on with a different run, or with `overwrite` forget it."""
        if self.earlier is None or (how := record.difference(self.earlier, now)) is None:
            return
        if not self.target.overwrite:
            raise InputError(
                f"{self.target.location} is unfinished, and was begun {how}. Run the first command"
                " again to finish it, or use --overwrite to start afresh."
            )
        self.earlier = None

    def _resume(self, runner: pipeline.Runner) -> tuple[Filling, pipeline.Scan, Any] | None:
        if self.earlier is None or "sha256" not in self.earlier:
            return None
        self.scratch.create()
        job, scanned = self._scan(runner)
        self._compare({**self.settings, "sha256": scanned.digests})
        return None if self.earlier is None else (job, scanned, self.earlier)

    def _begin(self, runner: pipeline.Runner) -> tuple[Filling, pipeline.Scan, Any]:
        job, scanned = self.job, None
        if self.target.holds_a_result():  # It stays if the input turns out to be unusable.
            runner.stage("reading", 0.02)
            scanned = pipeline.scan(runner, job)
        self.target.discard()
        self.began_afresh = True
        self.scratch.create()
        self.layout.create(self.settings)
        if scanned is None or self.search is not None:
            job, scanned = self._scan(runner)
        return job, scanned, self._recorded(self.settings, sha256=scanned.digests)

    def _scan(self, runner: pipeline.Runner) -> tuple[Filling, pipeline.Scan]:
        job = self.job
        if self.search is not None:
            runner.stage("finding defects", 0.15)
            data = self.target.image.data
            source = detection.with_defects(runner, job.source, data, self.search, self.scratch)
            job = replace(job, source=source)
        runner.stage("reading", 0.02)
        return job, pipeline.scan(runner, job)

    def _fill(
        self, runner: pipeline.Runner, job: Filling, scanned: pipeline.Scan, known: record.Record
    ) -> record.Record:
        if scanned.gaps and job.tiling.count > 1:
            runner.stage("choosing", 0.03)
            earlier = Survey.from_dict(known["survey"]) if "survey" in known else None
            job = pipeline.surveyed(runner, job, scanned, earlier)
            known = self._recorded(known, survey=job.survey and job.survey.to_dict())
        report = store.fill_store(runner, job, scanned, self.layout, self.scratch)
        runner.stage("building the pyramid" if self.layout.axes else "saving", 0.5)
        store.build_pyramid(runner, self.layout)
        report = replace(report, warnings=[*self.notes, *distinct(report.warnings)])
        return self._recorded(known, plan=report.plan, report=report.to_dict())

    def _recorded(self, known: record.Record, **more: Any) -> record.Record:
        formats.write_record(self.target.store, {**known, **more})
        return {**known, **more}

    def _leave_no_empty_store(self, error: BaseException) -> None:
        """Bad input changes nothing. A hidden store stays only if it saves the next run work."""
        is_bad_input = isinstance(error, InputError) and not isinstance(error, UnreadableError)
        if is_bad_input or not self.target.is_zarr:
            self.target.discard()


def _save_mask(target: Target, job: Filling) -> None:
    image = target.image.with_data(job.source.gaps())
    formats.write_image(target.location, image, overwrite=target.overwrite)
