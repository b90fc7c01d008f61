"""Fill the gaps of one array in memory."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from tensorfill import auto
from tensorfill.auto.trial import observed_spread
from tensorfill.in_memory import doubts
from tensorfill.in_memory.problems import make_observer, make_problem, report_on
from tensorfill.in_memory.request import Request
from tensorfill.in_memory.surveys import Survey, needs_hold_out, survey_problems
from tensorfill.inputs.damaged import Damaged
from tensorfill.inputs.units import Units, to_dtype
from tensorfill.results import Progress, ProgressCallback, Report, Result
from tensorfill.solvers.local.boxes import Box, surroundings
from tensorfill.solvers.loop import run, within

__all__ = ["Estimate", "Survey", "bare_report", "complete", "estimate_gaps", "merge", "survey"]

_MARGIN = 24  # voxels around the gaps that a local method sees
_CONTEXT = 600_000  # and the fewest voxels that it gets to learn from
_CHOOSING = 0.45  # the hold-out's share of the progress bar
_FLOAT32 = np.dtype(np.float32)


@dataclass(frozen=True)
class Estimate:
    """The fill of an array's gaps, in the order of ``data[gaps]`` and in the data's units.

    Attributes
    ----------
    values
        Unrounded, in double precision.
    uncertainty
        The error to expect in each, as float32. Its root mean square is the report's
        ``expected_rmse``, and it is None where that is.
    """

    values: np.ndarray
    uncertainty: np.ndarray | None
    report: Report


def survey(
    samples: Sequence[Damaged],
    whole: int,
    request: Request,
    progress: ProgressCallback | None = None,
) -> Survey:
    """Find the units, `auto`'s plan and the expected error from a few tiles.

    `whole` counts the entries of the array that they are taken from.
    """
    units = Units.measure(samples)
    problems = [make_problem(sample, request, units) for sample in samples]
    choosing = make_observer(progress, "choosing", np.copy)
    return survey_problems(problems, whole, request, units, choosing)


def estimate_gaps(
    damaged: Damaged,
    request: Request,
    surveyed: Survey | None = None,
    progress: ProgressCallback | None = None,
) -> Estimate:
    """Solve for the gaps, of which there is at least one."""
    near = damaged[_needed(damaged.gaps, request)]
    units = surveyed.units if surveyed else Units.measure([near])
    problem = make_problem(near, request, units)
    chosen = _CHOOSING if surveyed is None and needs_hold_out(request) else 0.0
    if surveyed is None:
        choosing = within(make_observer(progress, "choosing", np.copy), 0, chosen)
        surveyed = survey_problems([problem], problem.data.size, request, units, choosing)

    def gaps(estimate: np.ndarray) -> np.ndarray:
        values = units.to_user(estimate[problem.wanted])
        # The papers' methods keep to their objectives, which know nothing of signs.
        if units.nonnegative and request.method.local:
            np.maximum(values, 0, out=values)
        if near.saturated is not None:
            np.maximum(values, near.data[near.gaps], out=values, where=near.saturated[near.gaps])
        return values

    options: Any = auto.Options(surveyed.plan) if surveyed.plan else request.options
    observer = make_observer(progress, "filling", lambda x: merge(damaged, gaps(x)))
    outcome = run(request.method.solve(problem, options), options, within(observer, chosen, 1))
    values, error = gaps(outcome.estimate), surveyed.expected_rmse
    uncertainty = None if error is None else to_dtype(np.full(values.size, error), _FLOAT32)
    if outcome.uncertainty is not None:
        errors = outcome.uncertainty[problem.wanted].astype(np.float64)
        error = float(np.sqrt(np.mean(errors**2))) * units.scale
        uncertainty = to_dtype(errors * units.scale, _FLOAT32)
    relative = error and error / units.scale / (observed_spread([problem]) or 1.0)
    warnings = doubts.about_gaps(problem, request.method, relative) + surveyed.warnings
    report = report_on(request, outcome, warnings, values.size)
    return Estimate(values, uncertainty, replace(report, expected_rmse=error, plan=surveyed.plan))


def _needed(missing: np.ndarray, request: Request) -> Box:
    if request.method.local and missing.size > 2 * _CONTEXT and missing.any():
        return surroundings(missing, _MARGIN, _CONTEXT)
    return (slice(None),) * missing.ndim


def bare_report(request: Request) -> Report:
    """Return the report on an array with no gap."""
    estimates = needs_hold_out(request) or request.method.name == auto.METHOD.name
    return Report(
        request.method.name,
        request.options_as_json(),
        expected_rmse=0.0 if estimates else None,
        filled=0,
    )


def merge(damaged: Damaged, values: np.ndarray) -> np.ndarray:
    """Return a copy of the data with the estimates in its gaps."""
    filled = damaged.data.copy(order="C")
    filled[damaged.gaps] = to_dtype(values, filled.dtype)
    return filled


def _scattered(gaps: np.ndarray, values: np.ndarray) -> np.ndarray:
    spread = np.zeros(gaps.shape, values.dtype)
    spread[gaps] = values
    return spread


def complete(damaged: Damaged, request: Request, progress: ProgressCallback | None) -> Result:
    """Fill a whole array."""
    gaps = damaged.gaps
    if gaps.any():
        found = estimate_gaps(damaged, request, progress=progress)
        build = None if found.uncertainty is None else partial(_scattered, gaps, found.uncertainty)
        result = Result(merge(damaged, found.values), gaps, found.report, build)
    else:
        result = Result(damaged.data.copy(), gaps, bare_report(request))
    if progress:
        progress(Progress(1.0, "filling"))
    return result
