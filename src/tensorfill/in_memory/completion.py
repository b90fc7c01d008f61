"""Fill the gaps of one array in memory."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tensorfill import auto
from tensorfill.auto.trial import observed_spread
from tensorfill.in_memory import doubts
from tensorfill.in_memory.problems import make_observer, make_problem, report_on
from tensorfill.in_memory.request import Request
from tensorfill.in_memory.surveys import Survey, needs_hold_out, survey_problems
from tensorfill.inputs.units import Units, to_dtype
from tensorfill.results import Progress, ProgressCallback, Report, Result
from tensorfill.solvers.local.boxes import Box, surroundings
from tensorfill.solvers.loop import run, within

__all__ = ["Survey", "complete", "estimate_gaps", "merge", "survey"]

_MARGIN = 24  # voxels around the gaps that a local method sees
_CONTEXT = 600_000  # and the fewest voxels that it gets to learn from
_CHOOSING = 0.45  # the hold-out's share of the progress bar


def survey(
    samples: Sequence[tuple[np.ndarray, np.ndarray]],
    whole: int,
    request: Request,
    progress: ProgressCallback | None = None,
) -> Survey:
    """Find the units, `auto`'s plan and the expected error from a few (data, missing) tiles.

    `whole` counts the entries of the array that they are taken from.
    """
    units = Units.measure(samples)
    problems = [make_problem(data, missing, request, units) for data, missing in samples]
    choosing = make_observer(progress, "choosing", np.copy)
    return survey_problems(problems, whole, request, units, choosing)


def estimate_gaps(
    data: np.ndarray,
    missing: np.ndarray,
    request: Request,
    surveyed: Survey | None = None,
    progress: ProgressCallback | None = None,
) -> tuple[np.ndarray, Report]:
    """Return unrounded estimates for ``data[missing]``, in the data's units, and the report."""
    box = _needed(missing, request)
    units = surveyed.units if surveyed else Units.measure([(data[box], missing[box])])
    problem = make_problem(data[box], missing[box], request, units)
    chosen = _CHOOSING if surveyed is None and needs_hold_out(request) else 0.0
    if surveyed is None:
        choosing = within(make_observer(progress, "choosing", np.copy), 0, chosen)
        surveyed = survey_problems([problem], problem.data.size, request, units, choosing)

    def gaps(estimate: np.ndarray) -> np.ndarray:
        values = units.to_user(estimate[problem.missing])
        # The papers' methods keep to their objectives, which know nothing of signs.
        if units.nonnegative and request.method.local:
            np.maximum(values, 0, out=values)
        return values

    options: Any = auto.Options(surveyed.plan) if surveyed.plan else request.options
    observer = make_observer(progress, "filling", lambda x: merge(data, missing, gaps(x)))
    outcome = run(request.method.solve(problem, options), options, within(observer, chosen, 1))
    values, error = gaps(outcome.estimate), surveyed.expected_rmse
    relative = error and error / units.scale / (observed_spread([problem]) or 1.0)
    warnings = doubts.about_gaps(problem.missing, request.method, relative) + surveyed.warnings
    report = report_on(request, outcome, warnings, values.size)
    return values, replace(report, expected_rmse=error, plan=surveyed.plan)


def _needed(missing: np.ndarray, request: Request) -> Box:
    if request.method.local and missing.size > 2 * _CONTEXT and missing.any():
        return surroundings(missing, _MARGIN, _CONTEXT)
    return (slice(None),) * missing.ndim


def _bare_report(request: Request) -> Report:
    estimates = needs_hold_out(request) or request.method.name == auto.METHOD.name
    return Report(
        request.method.name,
        request.options_as_json(),
        expected_rmse=0.0 if estimates else None,
        filled=0,
    )


def merge(data: np.ndarray, missing: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return a copy of the data with the estimates in its gaps."""
    filled = data.copy(order="C")
    filled[missing] = to_dtype(values, data.dtype)
    return filled


def complete(
    data: np.ndarray, missing: np.ndarray, request: Request, progress: ProgressCallback | None
) -> Result:
    """Fill a whole array."""
    if missing.any():
        values, report = estimate_gaps(data, missing, request, progress=progress)
        result = Result(merge(data, missing, values), missing, report)
    else:
        result = Result(data.copy(), missing, _bare_report(request))
    if progress:
        progress(Progress(1.0, "filling"))
    return result
