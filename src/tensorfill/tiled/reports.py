"""Merge the reports of many tiles or blocks into one."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from tensorfill.results import Report

_MOST_WARNINGS = 12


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


def distinct(lines: Iterable[str]) -> list[str]:
    """Keep one of each warning, however its figures differ from tile to tile."""
    kinds: dict[str, str] = {}
    for line in lines:
        kinds.setdefault(re.sub(r"\d[\d\s.,%]*", "", line), line)
    return list(kinds.values())[:_MOST_WARNINGS]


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
