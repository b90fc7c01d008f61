"""Merge the reports of many tiles or blocks into one."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from tensorfill.in_memory.doubts import distinct
from tensorfill.results import Report


def merge_reports(reports: Iterable[Report]) -> Report:
    """Return the first findings, and the worst of the rest."""
    every = list(reports)
    surveyed = next((r for r in every if r.expected_rmse is not None or r.plan), every[0])
    return replace(
        every[0],
        converged=all(report.converged for report in every),
        iterations=max(report.iterations for report in every),
        expected_rmse=surveyed.expected_rmse,
        plan=surveyed.plan,
        noise=surveyed.noise,
        spread=surveyed.spread,
        warnings=distinct(line for report in every for line in report.warnings),
    )


def of_block(tiles: Iterable[Report], errors: np.ndarray | None) -> Report:
    """Report on a block of the result, given the uncertainty at each of its gaps."""
    report = merge_reports([Report(""), *tiles])
    if errors is None or not errors.size:
        return report
    error = math.sqrt(np.mean(np.square(errors, dtype=np.float64)))
    return replace(report, expected_rmse=error, filled=errors.size)


def pooled_error(blocks: Sequence[Report]) -> float | None:
    """Return the root mean square of the uncertainty over all blocks' gaps, if they have one."""
    errors = [(block.filled, block.expected_rmse or 0.0) for block in blocks if block.filled]
    gaps = sum(count for count, _ in errors)
    return math.sqrt(sum(count * error**2 for count, error in errors) / gaps) if gaps else None
