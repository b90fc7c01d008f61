"""Solve one press of Fill: now for a set of voxels, or lazily for a whole image."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import dask.array as da
import numpy as np

from tensorfill import api, regions
from tensorfill.aliases import Array, Region, Shape
from tensorfill.in_memory.reports import merge_reports
from tensorfill.inputs.arrays import is_lazy
from tensorfill.inputs.masks import find_missing
from tensorfill.results import Progress, ProgressCallback, Report, Result
from tensorfill.widgets.layers.blanks import read
from tensorfill.widgets.layers.masks import SATURATED
from tensorfill.widgets.layers.source import Arguments
from tensorfill.widgets.layers.voxels import Voxels
from tensorfill.widgets.parts.call import MaskChoice, within
from tensorfill.widgets.repair.windows import even_margins, windows_around


@dataclass(frozen=True, eq=False)
class Task:
    """All that decides a fill's values, beside the image.

    Attributes
    ----------
    gaps
        The voxels to fill, in the data's shape.
    ignore
        Voxels that are not to be used: earlier repairs, and the regions to leave alone.
    saturated
        Gaps that are known to be at least their present value.
    keywords
        For `complete`.
    margins
        How far around the gaps to read. None for all of an image in memory.
    """

    gaps: Voxels
    ignore: tuple[Voxels, ...]
    saturated: Voxels | None
    keywords: Arguments
    margins: Shape | None = None

    def axis(self, name: str) -> int:
        """Return the axis that a report's `planes` call so."""
        return int(name) if name.isdigit() else self.keywords["axes"].index(name)


class Look(NamedTuple):
    """What differs between a plain fill and the same with texture."""

    values: np.ndarray
    uncertainty: np.ndarray | None
    report: Report


@dataclass(frozen=True, eq=False)
class Fill:
    """A solved task. Its arrays have one entry for each gap.

    Attributes
    ----------
    replaced
        The image's own values there.
    mask
        The mask that it was made from. Erasing there takes a voxel out of `shown`.
    other, lacking
        The look that is not on show, and the share of the fine detail that the plain one lacks.
        They are known once the texture has been made.
    """

    task: Task
    values: np.ndarray
    replaced: np.ndarray
    uncertainty: np.ndarray | None
    report: Report
    shown: np.ndarray
    mask: MaskChoice | None = None
    other: Look | None = None
    lacking: float = 0.0

    @cached_property
    def voxels(self) -> Voxels:
        """The gaps that are on show."""
        return self.task.gaps.where(self.shown)

    def without(self, voxels: Voxels) -> Fill:
        return replace(self, shown=self.shown & ~voxels.holds(self.task.gaps)) if voxels else self

    def after_erasing(self, marks: Voxels) -> Fill:
        """Return the fill without the voxels that its mask no longer marks."""
        # NaN and the like have no measured value to go back to.
        unmeasured = find_missing(self.replaced, None, self.task.keywords.get("missing_value"))
        shown = self.shown & (marks.holds(self.task.gaps) | unmeasured)
        return self if np.array_equal(shown, self.shown) else replace(self, shown=shown)


@dataclass(frozen=True, eq=False)
class LazyFill:
    """A fill of a whole lazy image, whose tiles are solved as they come into view.

    Attributes
    ----------
    marks, saturated
        What its mask marked. None without a mask, or if that is lazy too.
    erased
        The marks that have been erased since.
    overviews
        By part of the result, the coarsest level of a 2-D pyramid, which napari reads at once.
    """

    result: Result
    keywords: Arguments
    mask: MaskChoice | None = None
    ignore: MaskChoice | None = None
    marks: Voxels | None = None
    saturated: Voxels | None = None
    erased: Voxels | None = None
    overviews: Mapping[str, np.ndarray] = field(default_factory=dict)

    def after_erasing(self, marks: Voxels) -> LazyFill:
        if self.marks is None or not (gone := self.remaining() - marks):
            return self
        return replace(self, erased=self.erased | gone if self.erased else gone)

    def remaining(self) -> Voxels:
        """Return the marks that have not been erased."""
        assert self.marks is not None
        return self.marks - self.erased if self.erased else self.marks


def solve(data: Array, task: Task, progress: ProgressCallback) -> Fill:
    """Fill a task's gaps. With margins, and of lazy data, only windows around them are read.

    A `Progress.preview` gives the values of the gaps, not a whole array.
    """
    usual = even_margins(data.ndim, task.keywords.get("axes")) if is_lazy(data) else None
    values, replaced = np.empty((2, len(task.gaps)), data.dtype)
    uncertainty, reports, done = np.zeros(len(task.gaps), np.float32), [], 0.0
    for window, positions, gaps in pieces(task, task.margins or usual):
        share = len(positions) / len(values)
        relay = partial(_relay, progress, done, share, None if task.margins or usual else gaps)
        done += share
        relay(Progress(0.0, "reading"))
        measured = read(data[window])
        missing = with_kinds(gaps, task.saturated.mask(window) if task.saturated else None)
        keywords = {**within(task.keywords, window), "ignore": unused(measured, gaps, task, window)}
        result = api.complete(measured, missing, **keywords, progress=relay)
        values[positions], replaced[positions] = result.data[gaps], measured[gaps]
        if result.uncertainty is not None:
            uncertainty[positions] = result.uncertainty[gaps]
        planes = [
            {name: at + window[task.axis(name)].start for name, at in plane.items()}
            for plane in result.report.planes or ()
        ]
        reports.append(replace(result.report, planes=planes))
    report = pooled(reports)
    known = None if report.expected_rmse is None else uncertainty
    return Fill(task, values, replaced, known, report, np.ones(len(values), bool))


def pieces(task: Task, margins: Shape | None) -> Iterator[tuple[Region, np.ndarray, np.ndarray]]:
    """Yield each window, with the positions of its own gaps among the task's, and their mask."""
    shape, windows = task.gaps.shape, margins and windows_around(task.gaps, margins)
    for window, positions in windows or [(regions.whole(shape), np.arange(len(task.gaps)))]:
        yield window, positions, Voxels(shape, task.gaps.flat[positions]).mask(window)


def unused(data: np.ndarray, gaps: np.ndarray, task: Task, window: Region) -> np.ndarray | None:
    """Return what else is missing in a window: not this piece's to fill, and no measurement."""
    ignore = find_missing(data, None, task.keywords.get("missing_value"))
    for voxels in (*task.ignore, task.gaps):
        ignore |= voxels.mask(window)
    ignore[gaps] = False
    return ignore if ignore.any() else None


def with_kinds(gaps: np.ndarray | da.Array, saturated: np.ndarray | da.Array | None) -> Array:
    """Return a mask for the API, with the label of saturation where the gaps are saturated."""
    return gaps if saturated is None else gaps * np.where(saturated, SATURATED, 1).astype(np.uint8)


def pooled(reports: Sequence[Report]) -> Report:
    """Return the last report, with the count, the error and the warnings of them all."""
    planes = {repr(plane): plane for report in reports for plane in report.planes or ()}
    texture = any(report.texture for report in reports)
    merged = replace(merge_reports(reports[::-1]), planes=list(planes.values()), texture=texture)
    is_known = all(report.expected_rmse is not None for report in reports)
    return merged if is_known else replace(merged, expected_rmse=None)


def _relay(
    progress: ProgressCallback, done: float, share: float, gaps: np.ndarray | None, now: Progress
) -> None:
    whole = now.preview
    preview = None if whole is None or gaps is None else lambda: whole()[gaps]
    progress(replace(now, fraction=done + share * now.fraction, preview=preview))
