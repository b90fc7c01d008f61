"""Solve one tile, and blend solved tiles. Every way of running comes down to these two steps."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from tensorfill.in_memory import completion
from tensorfill.in_memory.completion import Survey
from tensorfill.in_memory.request import Request
from tensorfill.in_memory.separation import parts_dtype, separate
from tensorfill.inputs.damaged import Damaged
from tensorfill.inputs.units import to_dtype
from tensorfill.results import ProgressCallback, Report
from tensorfill.tiled import coarse
from tensorfill.tiled.regions import Index, Region, common, inside, shape_of, split, volume
from tensorfill.tiled.source import Blocks, Source
from tensorfill.tiled.tiles import Tiling

_MOST_WARNINGS = 12


@dataclass(frozen=True)
class Solved:
    """A tile's answer over its kept region. The gaps are packed, eight to a byte."""

    gaps: np.ndarray
    values: np.ndarray
    report: Report

    @property
    def nbytes(self) -> int:
        return self.gaps.nbytes + self.values.nbytes


Loader = Callable[[Index], Solved]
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

    def solve(self, index: Index, progress: _Told = None, blocks: Blocks | None = None) -> Solved:
        window = self.tiling.window(index)
        kept = inside(self.tiling.kept(index), window)
        return self._solve(index, self.source.read(window, blocks), kept, progress)

    def _solve(self, index: Index, window: Damaged, kept: Region, progress: _Told) -> Solved:
        raise NotImplementedError

    def assemble(
        self, region: Region, load: Loader, blocks: Blocks | None = None
    ) -> tuple[np.ndarray, ...]:
        """Return a region of each of the results, with the mask last."""
        raise NotImplementedError

    @property
    def dtypes(self) -> tuple[np.dtype, ...]:
        """The dtypes of what `assemble` returns."""
        raise NotImplementedError

    def report(self, tiles: Iterable[Report] = (), filled: int | None = None) -> Report:
        """Merge the survey's findings and the tiles' reports into one."""
        first = Report(self.request.method.name, self.request.options_as_json())
        if self.survey is None and filled == 0:  # The report of any array with no gap.
            first = completion.bare_report(self.request)
        elif self.survey is not None:
            found = self.survey
            first = replace(
                first, expected_rmse=found.expected_rmse, plan=found.plan, warnings=found.warnings
            )
        return replace(merge_reports([first, *tiles]), filled=filled)

    def _started(self, index: Index, window: Damaged, progress: _Told) -> tuple[Damaged, Report]:
        """Fill beforehand what the method cannot fill from this window, and say so."""
        method, notes = self.request.method, []
        # A method that ignores neighbours would leave even the rim of a wide gap empty.
        wide = coarse.wide_gaps(window.unusable, self.tiling, index, not method.uses_neighbours)
        if wide is not None and (wide := wide & window.gaps).any():
            estimate = coarse.coarse_fill(self.source, self.tiling, index, self.refuge, progress)
            window = self._seeded(window, wide, estimate)
            notes.append(coarse.WARNING)
        if not method.uses_neighbours:
            empty = coarse.empty_slices(window.unusable, self.tiling) & window.gaps
            if empty.any():
                window = self._seeded(window, empty, coarse.smooth_fill(window, progress))
                notes.append(coarse.SLICE_WARNING.format(method.name))
        return window, Report(method.name, warnings=notes)

    def _seeded(self, window: Damaged, where: np.ndarray, estimate: np.ndarray) -> Damaged:
        values = estimate[where]
        if self._survey_for(window).units.nonnegative:
            values = np.maximum(values, 0)
        if window.saturated is not None:
            np.maximum(values, window.data[where], out=values, where=window.saturated[where])
        return window.mended(completion.merge(Damaged(window.data, where), values), where)

    def _survey_for(self, window: Damaged) -> Survey:
        """The samples may have had no negative value where this tile has some."""
        assert self.survey is not None
        units, signed = self.survey.units, window.data.dtype.kind in "if"
        if units.nonnegative and signed and np.any(window.data < 0, where=~window.unusable):
            return replace(self.survey, units=replace(units, nonnegative=False))
        return self.survey

    def _blend(self, part: Region, values: Callable[[Index], np.ndarray]) -> np.ndarray:
        """Average over a part of a core. `values` has a tile's kept region on its last axes."""
        total = None
        for index in self.tiling.covering(part):
            kept = self.tiling.kept(index)
            shared = common(part, kept)
            own = inside(shared, kept)
            tile = values(index)
            stacked = (slice(None),) * (tile.ndim - len(part))
            piece = tile[stacked + own] * self.tiling.weights(index, own)
            if total is None:
                total = np.zeros(piece.shape[: len(stacked)] + shape_of(part), piece.dtype)
            total[stacked + inside(shared, part)] += piece
        assert total is not None
        return total


class Filling(Job):
    """`complete` by tiles. A solved tile holds only the estimates, in the data's dtype."""

    @property
    def dtypes(self) -> tuple[np.dtype, ...]:
        return self.source.dtype, np.dtype(bool)

    def _solve(self, index: Index, window: Damaged, kept: Region, progress: _Told) -> Solved:
        reports = [Report(self.request.method.name)]
        data, gaps = window.data, window.gaps
        if gaps[kept].any():
            window, notes = self._started(index, window, progress)
            data = window.data
            reports.append(notes)
            if window.gaps[kept].any():
                survey = self.survey and self._survey_for(window)
                found = completion.estimate_gaps(window, self.request, survey, progress)
                data = completion.merge(window, found.values)
                reports.append(found.report)
        return Solved(np.packbits(gaps[kept]), data[kept][gaps[kept]], merge_reports(reports))

    def assemble(
        self, region: Region, load: Loader, blocks: Blocks | None = None
    ) -> tuple[np.ndarray, ...]:
        read = self.source.read(region, blocks)
        data, missing = read.data, read.gaps
        filled = data.copy()
        for part in split(region, self.tiling.tile):
            here = inside(part, region)
            if missing[here].any():
                blended = self._blend(part, lambda index: self._spread(index, load(index)))
                filled[here][missing[here]] = to_dtype(blended[missing[here]], data.dtype)
        return filled, missing

    def _spread(self, index: Index, solved: Solved) -> np.ndarray:
        kept = self.tiling.kept(index)
        spread = np.zeros(volume(kept), solved.values.dtype)
        spread[np.unpackbits(solved.gaps, count=spread.size).view(bool)] = solved.values
        return spread.reshape(shape_of(kept))


class Separating(Job):
    """`separate` by tiles. A solved tile holds its two parts, stacked."""

    @property
    def dtypes(self) -> tuple[np.dtype, ...]:
        dtype = parts_dtype(self.source.dtype)
        return dtype, dtype, np.dtype(bool)

    def _solve(self, index: Index, window: Damaged, kept: Region, progress: _Told) -> Solved:
        gaps = window.gaps
        window, notes = self._started(index, window, progress)
        parts = separate(window, self.request, progress, self._survey_for(window).units)
        stacked = np.stack([parts.low_rank[kept], np.where(gaps[kept], 0, parts.sparse[kept])])
        return Solved(np.empty(0, np.uint8), stacked, merge_reports([parts.report, notes]))

    def assemble(
        self, region: Region, load: Loader, blocks: Blocks | None = None
    ) -> tuple[np.ndarray, ...]:
        parts = np.empty((2, *shape_of(region)), self.dtypes[0])
        for part in split(region, self.tiling.tile):
            parts[:, *inside(part, region)] = self._blend(part, lambda index: load(index).values)
        return parts[0], parts[1], self.source.read(region, blocks).gaps


def merge_reports(reports: Iterable[Report]) -> Report:
    """Return one report for many tiles: the first findings, and the worst of the rest."""
    every = list(reports)
    surveyed = next((r for r in every if r.expected_rmse is not None or r.plan), every[0])
    return replace(
        every[0],
        converged=all(report.converged for report in every),
        iterations=max(report.iterations for report in every),
        expected_rmse=surveyed.expected_rmse,
        plan=surveyed.plan,
        warnings=distinct(line for report in every for line in report.warnings),
    )


def distinct(lines: Iterable[str]) -> list[str]:
    """Keep one of each warning, however its figures differ from tile to tile."""
    kinds: dict[str, str] = {}
    for line in lines:
        kinds.setdefault(re.sub(r"\d[\d\s.,%]*", "", line), line)
    return list(kinds.values())[:_MOST_WARNINGS]
