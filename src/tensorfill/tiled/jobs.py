"""Solve one tile, and assemble one block. Every way of running comes down to these two steps."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from tensorfill.aliases import Region, Shape
from tensorfill.auto.kinds import HOLES, KINDS, PLANES, THIN, Census, Plane, by_kind
from tensorfill.auto.plan_by_kind import PlanByKind
from tensorfill.cache import Cache
from tensorfill.in_memory import completion
from tensorfill.in_memory.by_kind import with_lost_planes
from tensorfill.in_memory.completion import Survey
from tensorfill.in_memory.reports import merge_reports
from tensorfill.in_memory.request import Request
from tensorfill.in_memory.separation import parts_dtype, separate
from tensorfill.in_memory.thin import Predictor
from tensorfill.inputs.damaged import Damaged
from tensorfill.inputs.units import Units, statistics, to_dtype
from tensorfill.regions import Index, around, common, inside, padded, shape_of, split
from tensorfill.results import ProgressCallback, Report
from tensorfill.tiled import coarse, windows
from tensorfill.tiled.blending import Loader, Solved, blend
from tensorfill.tiled.readers import Blocks
from tensorfill.tiled.source import Source
from tensorfill.tiled.tiles import Tiling

_FLOAT32 = np.dtype(np.float32)
_NO_GAPS = np.empty(0, np.uint8)
_Told = ProgressCallback | None


class Assembled(NamedTuple):
    """A block of the result: its gaps, its parts, and any uncertainty at each gap, in C order."""

    gaps: np.ndarray
    parts: tuple[np.ndarray, ...]
    errors: np.ndarray | None = None

    def uncertainty(self) -> np.ndarray:
        spread = np.zeros(self.gaps.shape, _FLOAT32)
        spread[self.gaps] = 0 if self.errors is None else self.errors
        return spread


@dataclass(frozen=True)
class Job:
    """All that a worker needs to solve any tile, and to assemble any block. It pickles.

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
    _later: Cache[Survey] = field(default_factory=partial(Cache, 1), repr=False, compare=False)

    @property
    def dtypes(self) -> tuple[np.dtype, ...]:
        """The dtype of each part of the result."""
        raise NotImplementedError

    @cached_property
    def plane(self) -> Plane:
        return completion.plane_for(self.source.shape, self.request)

    @property
    def halo(self) -> Shape:
        """How far beyond a block the source is read, to assemble it."""
        return (0,) * len(self.source.shape)

    @property
    def tiled_kinds(self) -> Sequence[str] | None:
        """The kinds of gap for which a tile is solved. None if every tile is."""
        return None

    def surveyed(self, samples: Sequence[Damaged], census: Census, progress: _Told) -> Survey:
        """Decide what all tiles share."""
        return Survey(Units.measure(samples))

    def reads(self, index: Index) -> Region:
        """Return what is read of the source, as a rule, to solve a tile."""
        return self.tiling.window(index)

    def solve(self, index: Index, progress: _Told = None, blocks: Blocks | None = None) -> Solved:
        raise NotImplementedError

    def skipped(self, index: Index, blocks: Blocks | None = None) -> Solved | None:
        """Return the answer of a tile that needs no solving, or None if it does."""
        return None

    def assemble(self, block: Region, load: Loader, blocks: Blocks | None = None) -> Assembled:
        """Return a block of the result, given the tiles that cover it."""
        raise NotImplementedError

    def report(self, blocks: Iterable[Report] = (), filled: int | None = None) -> Report:
        """Merge the survey's findings and the reports of the result's blocks into one."""
        first = Report(self.request.method.name, self.request.options_as_json())
        if self.survey is not None:
            first = self.survey.report(self.request)
        elif filled == 0:
            first = completion.bare_report(self.request)
        return replace(merge_reports([first, *blocks]), filled=filled)

    def solve_if_needed(self, index: Index, progress: _Told) -> Solved:
        nothing = self.skipped(index) if self.tiling.count > 1 else None
        return nothing or self.solve(index, progress)

    def nothing(self) -> Solved:
        """Return the answer of a tile that has nothing to solve."""
        return Solved(_NO_GAPS, (), Report(self.request.method.name))

    def _started(
        self, window: Region, kept: Region, seen: Damaged, progress: _Told
    ) -> tuple[Damaged, Report]:
        """Fill beforehand what the method cannot fill from this window, and say so."""
        method, notes = self.request.method, []
        # A method that ignores neighbours would leave even the rim of a wide gap empty.
        void = seen.unusable & ~windows.bridged_planes(self.tiling, seen)
        wide = coarse.wide_gaps(void, self.tiling, window, kept, not method.uses_neighbours)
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
        assert self.survey is not None
        return replace(self.survey, units=self.survey.units.suited_to(seen))


class Filling(Job):
    """`complete` by tiles. A solved tile holds only its gaps' estimates and their uncertainty.

    If the plan has a predictor, thin gaps need no tile: they are filled as a block is assembled.
    """

    @property
    def has_uncertainty(self) -> bool:
        return completion.bare_report(self.request).expected_rmse is not None

    @property
    def dtypes(self) -> tuple[np.dtype, ...]:
        return self.source.dtype, *[_FLOAT32] * self.has_uncertainty

    @cached_property
    def predictor(self) -> Predictor | None:
        plan = self.survey and PlanByKind.among(self.survey.plan)
        if not (self.survey and plan and plan.predictor) or self.request.texture:
            return None
        return Predictor(plan.predictor, plan.plane, self.survey.units)

    @property
    def halo(self) -> Shape:
        return self.predictor.halo if self.predictor else super().halo

    @property
    def tiled_kinds(self) -> Sequence[str]:
        return (HOLES, PLANES) if self.predictor else KINDS

    def surveyed(self, samples: Sequence[Damaged], census: Census, progress: _Told) -> Survey:
        return completion.survey(samples, self.source.shape, census, self.request, progress)

    def reads(self, index: Index) -> Region:
        return around([self.tiling.window(index), self._around(self.tiling.kept(index))])

    def _around(self, region: Region) -> Region:
        """Widen a region within the plane, so that the kinds of its gaps can be told."""
        margins = [margin * (axis in self.plane) for axis, margin in enumerate(self.halo)]
        return padded(region, margins, self.source.shape)

    def _own_gaps(self, kept: Region, blocks: Blocks | None) -> np.ndarray:
        """Return the gaps that a tile is to solve."""
        wider = self._around(kept)
        seen = self.source.read(wider, blocks)
        thin = by_kind(seen, self.plane).get(THIN) if self.predictor else None
        return (seen.gaps if thin is None else seen.gaps & ~thin)[inside(kept, wider)]

    def skipped(self, index: Index, blocks: Blocks | None = None) -> Solved | None:
        kept = self.tiling.kept(index)
        if not self.source.has_gaps(kept, blocks):
            return self.nothing()
        return self.nothing() if self.predictor and not self._own_gaps(kept, blocks).any() else None

    def solve(self, index: Index, progress: _Told = None, blocks: Blocks | None = None) -> Solved:
        """Solve a tile that is not `skipped`."""
        window, kept = self.tiling.window(index), self.tiling.kept(index)
        seen = self.source.read(window, blocks, bounds=True)
        own = self._own_gaps(kept, blocks) if self.predictor else seen.gaps[inside(kept, window)]
        fitted = windows.around_lost_planes(self.tiling, window, kept, seen, self.source.read)
        packed = np.packbits(own)
        if fitted != window:  # It may leave out some of the kept planes, but none with a gap.
            window, kept, own = (
                fitted,
                common(kept, fitted),
                own[inside(common(kept, fitted), kept)],
            )
            seen = self.source.read(window, bounds=True)
        if self.predictor:
            thin = seen.gaps & by_kind(seen, self.plane).get(THIN, False)
            thin[inside(kept, window)] = seen.gaps[inside(kept, window)] & ~own
            seen = self.predictor.mended(seen, thin if thin.any() else None)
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
            rest = windows.only_near(self.tiling, started, own) if self.tiling.plane else started
            survey = self.survey and self._knowing(rest, progress)
            found = completion.estimate_gaps(rest, self.request, survey, progress)
            is_own = np.zeros(rest.shape, bool)
            is_own[own] = True
            is_own = is_own[rest.gaps]
            values[unsolved] = to_dtype(found.values[is_own], values.dtype)
            if found.uncertainty is not None:
                errors[unsolved] = found.uncertainty[is_own]
            reports.append(found.report)
        # The plan is the survey's, and need not be stored with each tile.
        report = merge_reports(reports)
        report = replace(report, plan=None) if self.survey else report
        return (values, errors)[: len(self.dtypes)], report

    def _knowing(self, seen: Damaged, progress: _Told) -> Survey:
        """Return the survey for a tile, which may have lost planes that no sample had.

        Their plan is learnt once in each process, on a sample, and so is the same in all.
        """
        survey, axes = self._survey_for(seen), self.tiling.stack_axes
        plan = PlanByKind.among(survey.plan)
        if not plan or {HOLES, PLANES} & set(plan.parts) or not axes:
            return survey
        if PLANES not in by_kind(seen, self.plane):
            return survey

        def learn() -> Survey:
            assert self.survey is not None
            sample, entries = self.source.read(self.refuge), math.prod(self.source.shape)
            return with_lost_planes(self.survey, sample, axes[0], entries, self.request, progress)

        return replace(survey, plan=self._later.get(PLANES, learn).plan)

    def _guess_error(self, started: Damaged) -> float:
        """A coarse fill has no detail, so it is about as wrong as the data vary."""
        if not self.has_uncertainty:
            return 0.0
        assert self.survey is not None
        spread = statistics([started, self.source.read(self.refuge)]).spread
        return min(max(self.survey.expected_rmse or 0.0, spread), float(np.finfo(_FLOAT32).max))

    def assemble(self, block: Region, load: Loader, blocks: Blocks | None = None) -> Assembled:
        wider = padded(block, self.halo, self.source.shape)
        seen = self.source.read(wider, blocks, bounds=self.predictor is not None)
        here = inside(block, wider)
        gaps, values = seen.gaps[here], seen.data[here].copy()
        places = np.flatnonzero(gaps)
        found = (np.empty(len(places), values.dtype), np.empty(len(places), _FLOAT32))
        is_thin = np.zeros(len(places), bool)
        if self.predictor and (thin := by_kind(seen, self.plane).get(THIN)) is not None:
            is_thin = thin[here].reshape(-1)[places]
            estimates, found[1][is_thin] = self.predictor.estimates(seen, thin, within=here)
            found[0][is_thin] = to_dtype(estimates, values.dtype)
        if not is_thin.all():
            rest = np.zeros(gaps.shape, bool)
            rest.reshape(-1)[places[~is_thin]] = True
            for part, dtype in enumerate(self.dtypes):
                found[part][~is_thin] = self._blended(block, rest, load, part, dtype)[rest]
        values.reshape(-1)[places] = found[0]
        return Assembled(gaps, (values,), found[1] if self.has_uncertainty else None)

    def _blended(
        self, block: Region, wanted: np.ndarray, load: Loader, part: int, dtype: np.dtype
    ) -> np.ndarray:
        """Return the tiles' blend over a block. It is set only at the wanted gaps."""
        result = np.empty(wanted.shape, dtype)
        for piece in split(block, self.tiling.tile):
            if (own := wanted[here := inside(piece, block)]).any():
                result[here][own] = to_dtype(blend(self.tiling, piece, load, part)[own], dtype)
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

    def assemble(self, block: Region, load: Loader, blocks: Blocks | None = None) -> Assembled:
        parts = tuple(np.empty(shape_of(block), dtype) for dtype in self.dtypes)
        for piece in split(block, self.tiling.tile):
            for number, result in enumerate(parts):
                result[inside(piece, block)] = blend(self.tiling, piece, load, number)
        return Assembled(self.source.read(block, blocks).gaps, parts)
