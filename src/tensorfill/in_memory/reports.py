"""Merge the reports on the parts of an array into one."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from tensorfill.in_memory.fill_warnings import distinct
from tensorfill.results import Report


def merge_reports(reports: Iterable[Report]) -> Report:
    """Return the first findings, the worst convergence, and the error over all that was filled."""
    every = list(reports)
    counted = [report for report in every if report.filled and report.expected_rmse is not None]
    errors, counts = ([getattr(r, name) for r in counted] for name in ("expected_rmse", "filled"))
    filled = [report.filled for report in every if report.filled is not None]

    def first(name: str) -> Any:
        return next((v for report in every if (v := getattr(report, name)) is not None), None)

    return replace(
        every[0],
        converged=all(report.converged for report in every),
        iterations=max(report.iterations for report in every),
        expected_rmse=root_mean_square(errors, counts) if counted else first("expected_rmse"),
        warnings=distinct(line for report in every for line in report.warnings),
        filled=sum(filled) if filled else None,
        plan=first("plan"),
        noise=first("noise"),
        spread=first("spread"),
        texture=any(report.texture for report in every),
    )


def with_errors(report: Report, errors: np.ndarray | None) -> Report:
    """Return the report on just the gaps that have these uncertainties."""
    if errors is None or not errors.size:
        return replace(report, filled=None)
    return replace(report, expected_rmse=root_mean_square(errors), filled=errors.size)


def root_mean_square(errors: np.ndarray | list[float], counts: list[int] | None = None) -> float:
    """It is safe from overflow."""
    peak = float(np.max(errors)) or 1.0
    return peak * float(
        np.sqrt(np.average((np.asarray(errors, float) / peak) ** 2, weights=counts))
    )
