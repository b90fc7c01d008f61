"""Solve one tile, and blend solved tiles. Every way of running comes down to these two steps."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from tensorfill.aliases import Region
from tensorfill.in_memory import completion
from tensorfill.in_memory.completion import Survey
from tensorfill.in_memory.request import Request
from tensorfill.in_memory.separation import parts_dtype, separate
from tensorfill.inputs.damaged import Damaged
from tensorfill.inputs.units import statistics, to_dtype
from tensorfill.regions import Index, common, inside, split
from tensorfill.results import ProgressCallback, Report
from tensorfill.tiled import coarse, windows
from tensorfill.tiled.blending import Loader, Solved, blend_everywhere, blend_gaps
from tensorfill.tiled.readers import Blocks
from tensorfill.tiled.reports import merge_reports, pooled_error
from tensorfill.tiled.source import Source
from tensorfill.tiled.tiles import Tiling

VALUES, UNCERTAINTY = 0, 1  # the parts of a filling
_FLOAT32 = np.dtype(np.float32)
_NO_GAPS = np.empty(0, np.uint8)
_Told = ProgressCallback | None


@dataclass(frozen=True)
class Job:
    """All that a worker needs to solve any tile. It pickles.

    Attributes
    ----------
    survey
        What all tiles share. None lets a lone tile decide for itself, as an array in memory does.
    refuge
        A region that holds observed data.
    """

    source: Source
    tiling: Tiling
    request: Request
    survey: Survey | None = None
    refuge: Region = ()

    @property
    def dtypes(self) -> tuple[np.dtype, ...]:
        """The dtype of each part of the result."""
        raise NotImplementedError

    def solve(self, index: Index, progress: _Told = None, blocks: Blocks | None = None) -> Solved:
        raise NotImplementedError

    def skipped(self, index: Index, blocks: Blocks | None = None) -> Solved | None:
        """Return the answer of a tile that needs no solving, or None if it does."""
        return None

    def assemble(self, part: int, region: Region, read: Damaged, load: Loader) -> np.ndarray:
        """Return a region of one part of the result. `read` is that region of the source."""
        raise NotImplementedError

    def report(self, blocks: Iterable[Report] = (), filled: int | None = None) -> Report:
        """Merge the survey's findings and the reports of the result's blocks into one."""
        blocks, first = (
            list(blocks),
            Report(self.request.method.name, self.request.options_as_json()),
        )
        if self.survey is None and filled == 0:
            first = completion.bare_report(self.request)
        elif self.survey is not None:
            found = self.survey
            first = replace(
                first, expected_rmse=found.expected_rmse, plan=found.plan, warnings=found.warnings
            )
            first = replace(
                first, noise=getattr(found, "noise", None), spread=getattr(found, "spread", None)
            )
        report, error = (
            replace(merge_reports([first, *blocks]), filled=filled),
            pooled_error(blocks),
        )
        return report if error is None else replace(report, expected_rmse=error)

    def solve_if_needed(self, index: Index, progress: _Told) -> Solved:
        nothing = self.skipped(index) if self.tiling.count > 1 else None
        return nothing or self.solve(index, progress)

    def _started(
        self, window: Region, kept: Region, seen: Damaged, progress: _Told
    ) -> tuple[Damaged, Report]:
        """Fill beforehand what the method cannot fill from this window, and say so."""
        method, notes = self.request.method, []
        # A method that ignores neighbours would leave even the rim of a wide gap empty.
        wide = coarse.wide_gaps(
            seen.unusable, self.tiling, window, kept, not method.uses_neighbours
        )
        if wide is not None and (wide := wide & seen.gaps).any():
            estimate = coarse.coarse_fill(self.source, self.tiling, window, self.refuge, progress)
            seen = self._seeded(seen, wide, estimate)
            notes.append(coarse.WARNING)
        if not method.uses_neighbours:
            empty = coarse.empty_slices(seen.unusable, self.tiling) & seen.gaps
            if empty.any():
                seen = self._seeded(seen, empty, coarse.smooth_fill(seen, progress))
                notes.append(coarse.SLICE_WARNING.format(method.name))
        return seen, Report(method.name, warnings=notes)

    def _seeded(self, seen: Damaged, where: np.ndarray, estimate: np.ndarray) -> Damaged:
        values = estimate[where]
        if self._survey_for(seen).units.nonnegative:
            values = np.maximum(values, 0)
        if seen.saturated is not None:
            np.maximum(values, seen.data[where], out=values, where=seen.saturated[where])
        return seen.mended(completion.merge(Damaged(seen.data, where), values), where)

    def _survey_for(self, seen: Damaged) -> Survey:
        """The samples may have had no negative value where this tile has some."""
        assert self.survey is not None
        units, signed = self.survey.units, seen.data.dtype.kind in "if"
        if units.nonnegative and signed and np.any(seen.data < 0, where=~seen.unusable):
            return replace(self.survey, units=replace(units, nonnegative=False))
        return self.survey


class Filling(Job):
    """`complete` by tiles. A solved tile holds only its gaps' estimates and their uncertainty."""

    @property
    def has_uncertainty(self) -> bool:
        return completion.bare_report(self.request).expected_rmse is not None

    @property
    def dtypes(self) -> tuple[np.dtype, ...]:
        return self.source.dtype, *[_FLOAT32] * self.has_uncertainty

    def skipped(self, index: Index, blocks: Blocks | None = None) -> Solved | None:
        if self.source.has_gaps(self.tiling.kept(index), blocks):
            return None
        return Solved(_NO_GAPS, (), Report(self.request.method.name))

    def solve(self, index: Index, progress: _Told = None, blocks: Blocks | None = None) -> Solved:
        """Solve a tile that is not `skipped`."""
        window, kept = self.tiling.window(index), self.tiling.kept(index)
        seen = self.source.read(window, blocks, bounds=True)
        packed = np.packbits(seen.gaps[inside(kept, window)])
        fitted = windows.around_lost_planes(self.tiling, window, kept, seen, self.source.read)
        if fitted != window:  # It may leave out some of the kept planes, but none with a gap.
            window, kept = fitted, common(kept, fitted)
            seen = self.source.read(window, bounds=True)
        return Solved(packed, *self._estimates(window, kept, seen, progress))

    def _estimates(
        self, window: Region, kept: Region, seen: Damaged, progress: _Told
    ) -> tuple[tuple[np.ndarray, ...], Report]:
        own = inside(kept, window)
        started, notes = self._started(window, kept, seen, progress)
        values = started.data[own][seen.gaps[own]]
        # Of those gaps, the ones that have no value yet.
        unsolved, reports = started.gaps[own][seen.gaps[own]], [notes]
        errors = np.full(values.size, 0 if unsolved.all() else self._guess_error(started), _FLOAT32)
        if unsolved.any():
            rest = windows.only_near(started, own) if self.tiling.plane else started
            survey = self.survey and self._survey_for(rest)
            found = completion.estimate_gaps(rest, self.request, survey, progress)
            is_own = np.zeros(rest.shape, bool)
            is_own[own] = True
            is_own = is_own[rest.gaps]
            values[unsolved] = to_dtype(found.values[is_own], values.dtype)
            if found.uncertainty is not None:
                errors[unsolved] = found.uncertainty[is_own]
            reports.append(found.report)
        return (values, errors)[: len(self.dtypes)], merge_reports(reports)

    def _guess_error(self, started: Damaged) -> float:
        """A coarse fill has no detail, so it is about as wrong as the data vary."""
        if not self.has_uncertainty:
            return 0.0
        assert self.survey is not None
        spread = statistics([started, self.source.read(self.refuge)]).spread
        return min(max(self.survey.expected_rmse or 0.0, spread), float(np.finfo(_FLOAT32).max))

    def assemble(self, part: int, region: Region, read: Damaged, load: Loader) -> np.ndarray:
        result = read.data.copy() if part == VALUES else np.zeros(read.shape, _FLOAT32)
        for piece in split(region, self.tiling.tile):
            here = inside(piece, region)
            if (gaps := read.gaps[here]).any():
                blended = blend_gaps(self.tiling, piece, gaps, load, part)
                result[here][gaps] = to_dtype(blended, result.dtype)
        return result


class Separating(Job):
    """`separate` by tiles. A solved tile holds its two parts whole."""

    @property
    def dtypes(self) -> tuple[np.dtype, ...]:
        return (parts_dtype(self.source.dtype),) * 2

    def solve(self, index: Index, progress: _Told = None, blocks: Blocks | None = None) -> Solved:
        window, kept = self.tiling.window(index), self.tiling.kept(index)
        seen, own = self.source.read(window, blocks), inside(kept, window)
        started, notes = self._started(window, kept, seen, progress)
        found = separate(started, self.request, progress, self._survey_for(started).units)
        parts = found.low_rank[own].copy(), np.where(seen.gaps[own], 0, found.sparse[own])
        return Solved(_NO_GAPS, parts, merge_reports([found.report, notes]))

    def assemble(self, part: int, region: Region, read: Damaged, load: Loader) -> np.ndarray:
        result = np.empty(read.shape, self.dtypes[part])
        for piece in split(region, self.tiling.tile):
            result[inside(piece, region)] = blend_everywhere(self.tiling, piece, load, part)
        return result
