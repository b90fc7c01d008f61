"""The stages of a run from file to file, which can be stopped at any moment and go on."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

from tensorfill import defects, formats
from tensorfill.auto.kinds import HOLES
from tensorfill.errors import Cancelled, InputError
from tensorfill.formats import ZarrLayout
from tensorfill.in_memory.completion import Survey
from tensorfill.results import Report
from tensorfill.runs import detection, record, store
from tensorfill.runs.excerpts import Excerpts
from tensorfill.runs.record import Record
from tensorfill.runs.reports import concluded
from tensorfill.runs.scratch import Scratch
from tensorfill.runs.targets import Target
from tensorfill.tiled import pipeline
from tensorfill.tiled.budget import Budget
from tensorfill.tiled.jobs import Filling
from tensorfill.tiled.readers import UnreadableError
from tensorfill.tiled.scanning import Scan, series_axis


@dataclass
class Run:
    """One run on a locked target. Its record gains a key after each stage: sha256, survey, report.

    Attributes
    ----------
    companions
        The targets for the "mask" and the "uncertainty", where they are wanted.
    notes
        Warnings from opening the input and checking the targets.
    error_scale
        What turns an error in the stored numbers into one in their units.
    keeps_excerpts
        Whether the input's chunks are columns that the cache cannot hold: see `excerpts`.
    """

    job: Filling
    budget: Budget
    target: Target
    layout: ZarrLayout
    search: defects.Search | None
    companions: dict[str, Target]
    notes: list[str]
    error_scale: float = 1.0
    keeps_excerpts: bool = False

    def __post_init__(self) -> None:
        self.settings = record.begin(self.job, self.layout.block, self.search)
        self.scratch = Scratch(self.target.store, record.mark(self.settings))
        self.earlier = self.target.unfinished()
        self.began_afresh = False
        self._compare(self.settings)
        # They are written after the report, so a run that got so far may have saved them.
        ours = self.target.overwrite or "report" in (self.earlier or {})
        for name, companion in self.companions.items():
            self.companions[name] = replace(companion, overwrite=ours)
            self.notes += self.companions[name].check()

    def to_end(self, runner: pipeline.Runner) -> Report:
        try:
            job, scanned, known = self._resume(runner) or self._begin(runner)
            lacking = "uncertainty" in self.companions and not self._sink(job).has_every_block()
            if "report" not in known or lacking:
                known = self._fill(runner, job, scanned, known)
        except BaseException as error:
            runner.pool.close()
            if self.began_afresh and not runner.solved:
                self._leave_no_empty_store(error)
            raise
        runner.stage("saving", 1.0)
        source, report = self.target.image, Report.from_dict(known["report"])
        gaps = self._sink(job).gaps()
        # OME-Zarr has them as a label image.
        result = source.with_fill(source.data, None if self.layout.label else gaps, known["report"])
        for name, companion in self.companions.items():
            estimates = source.with_fill(source.data, gaps, None).estimates
            assert estimates is not None
            values = estimates if name == "mask" else self._sink(job).uncertainty()
            assert values is not None
            image = replace(companion.image.with_data(values), report=known["report"])
            formats.write_image(companion.location, image, overwrite=companion.overwrite)
        if self.target.is_zarr:  # Any other target's store is removed whole.
            self.scratch.clear()
        notes = self.target.publish(self.layout, result)
        with suppress(Cancelled):  # It is too late to cancel.
            runner.finish()
        return replace(report, warnings=[*report.warnings, *notes])

    def _compare(self, now: Record) -> None:
        """Refuse to go on with a different run, or with `overwrite` forget it."""
        if self.earlier is None or (how := record.difference(self.earlier, now)) is None:
            return
        if not self.target.overwrite:
            again = (
                "Use that release" if how == record.OTHER_RELEASE else "Run the first command again"
            )
            raise InputError(
                f"{self.target.location} is unfinished, and was begun {how}. {again} to finish it,"
                " or use --overwrite to start afresh."
            )
        self.earlier = None

    def _resume(self, runner: pipeline.Runner) -> tuple[Filling, Scan, Record] | None:
        if self.earlier is None or "sha256" not in self.earlier:
            return None
        self.scratch.create()
        try:
            job, scanned = self._scan(runner)
        except UnreadableError:
            if self.target.is_half_replaced():  # The source may have been the old target.
                return None
            raise
        self._compare({**self.settings, "sha256": scanned.digests})
        return None if self.earlier is None else (job, scanned, self.earlier)

    def _begin(self, runner: pipeline.Runner) -> tuple[Filling, Scan, Record]:
        """A run that was stopped in its scan keeps what it has copied, which is checked again."""
        is_unchecked = self.search is not None or self.keeps_excerpts
        if self.earlier is None or "sha256" in self.earlier or is_unchecked:
            self.scratch.clear()
            self.target.start_afresh()
        self.began_afresh = True
        self.scratch.create()
        self.layout.create(self.settings)
        job, scanned = self._scan(runner)
        return job, scanned, self._recorded(self.settings, sha256=scanned.digests)

    def _scan(self, runner: pipeline.Runner) -> tuple[Filling, Scan]:
        job = self.job
        if self.search is not None:
            runner.stage("finding defects", 0.15)
            source = detection.with_defects(runner, job.source, self.search, self.scratch)
            job = replace(job, source=source)
        runner.stage("reading", 0.02)
        sink = replace(self._sink(job), copies=self.began_afresh)
        return job, pipeline.scan(runner, sink, sink.step)

    def _fill(self, runner: pipeline.Runner, job: Filling, scanned: Scan, known: Record) -> Record:
        if scanned.gaps and job.tiling.count > 1:
            runner.stage("choosing", 0.03)
            earlier = Survey.from_dict(known["survey"]) if "survey" in known else None
            job = pipeline.surveyed(runner, job, scanned, self.budget, earlier)
            known = self._recorded(known, survey=job.survey and job.survey.to_dict())
        typical = job.source.read(job.refuge) if job.refuge else None  # while its chunks are cached
        report = store.fill_store(runner, self._sink(job), scanned, self.began_afresh)
        runner.stage("building the pyramid" if self.layout.axes else "saving", 0.5)
        store.build_pyramid(runner, self.layout)
        gaps, read, holes = self._sink(job).gaps(), job.source.read, scanned.census.count(HOLES)
        report = concluded(
            report, job, gaps, self.notes, self.error_scale, read, bool(holes), typical
        )
        report = replace(report, detected=detection.detected(self.scratch))
        return self._recorded(known, plan=report.plan, report=report.to_dict())

    def _sink(self, job: Filling) -> store.InStore:
        marker = self.target.image.missing_value
        step, markers = self.budget.block(self.layout.block), () if marker is None else (marker,)
        excerpts = None
        if self.keeps_excerpts:
            axis = series_axis(job.source.shape, job.plane)
            depth = self.job.tiling.window_shape[axis]
            excerpts = Excerpts(job.source.data, self.scratch, step, axis, depth)
        return store.InStore(
            job, self.layout, self.scratch, step, markers, self.error_scale, excerpts
        )

    def _recorded(self, known: Record, **more: object) -> Record:
        formats.write_record(self.target.store, {**known, **more})
        return {**known, **more}

    def _leave_no_empty_store(self, error: BaseException) -> None:
        """Bad input changes nothing. A hidden store stays only if it saves the next run work."""
        is_bad_input = isinstance(error, InputError) and not isinstance(error, UnreadableError)
        if is_bad_input or (self.target.is_built_aside and not store.has_blocks(self.scratch)):
            self.target.discard()
