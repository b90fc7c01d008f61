"""Solve one press of Fill: now for a set of voxels, or lazily for a whole image."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import dask.array as da
import numpy as np

from tensorfill import api
from tensorfill.aliases import Array, Region, Shape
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


@dataclass(frozen=True, eq=False)
class Fill:
    """A solved task. Its arrays have one entry for each gap.

    Attributes
    ----------
    replaced
        The image's own values there.
    mask
        The mask that it was made from. Erasing there takes a voxel out of `shown`.
    """

    task: Task
    values: np.ndarray
    replaced: np.ndarray
    uncertainty: np.ndarray | None
    report: Report
    shown: np.ndarray
    mask: MaskChoice | None = None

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
    whole = tuple(slice(0, size) for size in data.shape)
    usual = even_margins(data.ndim, task.keywords.get("axes")) if is_lazy(data) else None
    windows = windows_around(task.gaps, margins) if (margins := task.margins or usual) else None
    parts = windows or [(whole, np.arange(len(task.gaps)))]
    values, replaced = np.empty((2, len(task.gaps)), data.dtype)
    uncertainty, reports = np.zeros(len(task.gaps), np.float32), []
    for number, (window, positions) in enumerate(parts):
        gaps = Voxels(task.gaps.shape, task.gaps.flat[positions]).mask(window if windows else None)
        relay = partial(_relay, progress, number, len(parts), None if windows else gaps)
        relay(Progress(0.0, "reading"))
        measured = read(data[window])
        result = _complete(measured, gaps, task, window if windows else None, relay)
        values[positions], replaced[positions] = result.data[gaps], measured[gaps]
        if result.uncertainty is not None:
            uncertainty[positions] = result.uncertainty[gaps]
        reports.append(result.report)
    report = pooled(reports)
    known = None if report.expected_rmse is None else uncertainty
    return Fill(task, values, replaced, known, report, np.ones(len(values), bool))


def with_kinds(gaps: np.ndarray | da.Array, saturated: np.ndarray | da.Array | None) -> Array:
    """Return a mask for the API, with the label of saturation where the gaps are saturated."""
    return gaps if saturated is None else gaps * np.where(saturated, SATURATED, 1).astype(np.uint8)


def pooled(reports: Sequence[Report]) -> Report:
    """Return the last report, with the count, the error and the warnings of them all."""
    if len(reports) == 1:
        return reports[0]
    counts = [report.filled or 0 for report in reports]
    errors = [report.expected_rmse for report in reports if report.expected_rmse is not None]
    known = len(errors) == len(reports) and sum(counts) > 0
    return replace(
        reports[-1],
        filled=sum(counts),
        converged=all(report.converged for report in reports),
        expected_rmse=float(np.average(np.square(errors), weights=counts) ** 0.5)
        if known
        else None,
        warnings=list(dict.fromkeys(line for report in reports for line in report.warnings)),
    )


def _complete(
    data: np.ndarray,
    gaps: np.ndarray,
    task: Task,
    window: Region | None,
    progress: ProgressCallback,
) -> Result:
    # Whatever else is missing here is not this task's to fill, and is no measurement either.
    ignore = find_missing(data, None, task.keywords.get("missing_value"))
    for voxels in (*task.ignore, *([task.gaps] if window else [])):
        ignore |= voxels.mask(window)
    ignore[gaps] = False
    missing = with_kinds(gaps, task.saturated.mask(window) if task.saturated else None)
    unused = ignore if ignore.any() else None
    keywords = within(task.keywords, window) if window else task.keywords
    return api.complete(data, missing, ignore=unused, **keywords, progress=progress)


def _relay(
    progress: ProgressCallback, number: int, count: int, gaps: np.ndarray | None, now: Progress
) -> None:
    whole = now.preview
    preview = None if whole is None or gaps is None else lambda: whole()[gaps]
    progress(Progress((number + now.fraction) / count, now.stage, preview))
