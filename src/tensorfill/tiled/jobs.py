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
        return self._solve(index, *self.source.read(window, blocks), kept, progress)

    def _solve(
        self, index: Index, data: np.ndarray, gaps: np.ndarray, kept: Region, progress: _Told
    ) -> Solved:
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
            nothing = np.zeros((1, 1), bool)
            first = completion.complete(nothing, nothing, self.request, None).report
        elif self.survey is not None:
            found = self.survey
            first = replace(
                first, expected_rmse=found.expected_rmse, plan=found.plan, warnings=found.warnings
            )
        return replace(merge_reports([first, *tiles]), filled=filled)

    def _started(
        self, index: Index, data: np.ndarray, missing: np.ndarray, progress: _Told
    ) -> tuple[np.ndarray, np.ndarray, Report]:
        """Fill beforehand what the method cannot fill from this window, and say so."""
        method, notes = self.request.method, []
        # A method that ignores neighbours would leave even the rim of a wide gap empty.
        wide = coarse.wide_gaps(missing, self.tiling, index, rims=not method.uses_neighbours)
        if wide is not None:
            estimate = coarse.coarse_fill(self.source, self.tiling, index, self.refuge, progress)
            data, missing = self._seeded(data, missing, wide, estimate)
            notes.append(coarse.WARNING)
        if not method.uses_neighbours:
            empty = coarse.empty_slices(missing, self.tiling)
            if empty.any():
                estimate = coarse.smooth_fill(data, missing, progress)
                data, missing = self._seeded(data, missing, empty, estimate)
                notes.append(coarse.SLICE_WARNING.format(method.name))
        return data, missing, Report(method.name, warnings=notes)

    def _seeded(
        self, data: np.ndarray, missing: np.ndarray, where: np.ndarray, estimate: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        where = np.broadcast_to(where, missing.shape)
        values = estimate[where]
        if self._survey_for(data, missing).units.nonnegative:
            values = np.maximum(values, 0)
        return completion.merge(data, where, values), missing & ~where

    def _survey_for(self, data: np.ndarray, missing: np.ndarray) -> Survey:
        """The samples may have had no negative value where this tile has some."""
        assert self.survey is not None
        units = self.survey.units
        if units.nonnegative and data.dtype.kind in "if" and np.any(data < 0, where=~missing):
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

    def _solve(
        self, index: Index, data: np.ndarray, gaps: np.ndarray, kept: Region, progress: _Told
    ) -> Solved:
        reports = [Report(self.request.method.name)]
        if gaps[kept].any():
            data, missing, notes = self._started(index, data, gaps, progress)
            reports.append(notes)
            if missing[kept].any():
                survey = self.survey and self._survey_for(data, missing)
                values, report = completion.estimate_gaps(
                    data, missing, self.request, survey, progress
                )
                data = completion.merge(data, missing, values)
                reports.append(report)
        return Solved(np.packbits(gaps[kept]), data[kept][gaps[kept]], merge_reports(reports))

    def assemble(
        self, region: Region, load: Loader, blocks: Blocks | None = None
    ) -> tuple[np.ndarray, ...]:
        data, missing = self.source.read(region, blocks)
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

    def _solve(
        self, index: Index, data: np.ndarray, gaps: np.ndarray, kept: Region, progress: _Told
    ) -> Solved:
        data, missing, notes = self._started(index, data, gaps, progress)
        units = self._survey_for(data, missing).units
        parts = separate(data, missing, self.request, progress, units)
        stacked = np.stack([parts.low_rank[kept], np.where(gaps[kept], 0, parts.sparse[kept])])
        return Solved(np.empty(0, np.uint8), stacked, merge_reports([parts.report, notes]))

    def assemble(
        self, region: Region, load: Loader, blocks: Blocks | None = None
    ) -> tuple[np.ndarray, ...]:
        parts = np.empty((2, *shape_of(region)), self.dtypes[0])
        for part in split(region, self.tiling.tile):
            parts[:, *inside(part, region)] = self._blend(part, lambda index: load(index).values)
        return parts[0], parts[1], self.source.read(region, blocks)[1]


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
