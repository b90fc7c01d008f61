"""Add to a fill's report what only the whole run knows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from tensorfill.aliases import Array, Region
from tensorfill.in_memory.fill_warnings import distinct
from tensorfill.in_memory.mistakes import likely_mistakes
from tensorfill.in_memory.replaced import replaced_planes
from tensorfill.inputs.damaged import Damaged
from tensorfill.results import Report
from tensorfill.tiled.jobs import Filling


def concluded(
    report: Report,
    job: Filling,
    gaps: Array,
    notes: list[str],
    error_scale: float,
    read: Callable[[Region], Damaged],
    has_holes: bool = True,
    typical: Damaged | None = None,
) -> Report:
    """`notes` are the warnings about the files. Without holes, no gap can be a border."""
    axes, filled, ignores = job.request.axes, report.filled or 0, bool(job.source.ignored)
    has_no_border = ignores or not has_holes
    mistakes = likely_mistakes(read, job.source.shape, axes, filled, has_no_border, typical)
    figures = {
        name: figure * error_scale
        for name in ("expected_rmse", "noise", "spread")
        if (figure := getattr(report, name)) is not None
    }
    return replace(
        report,
        warnings=[*dict.fromkeys(notes), *mistakes, *distinct(report.warnings)],
        planes=replaced_planes(gaps, filled, axes, read if ignores else None),
        **figures,
    )
