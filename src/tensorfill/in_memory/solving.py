"""Run one method, or one plan, on each site of an array."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tensorfill.auto.kinds import HOLES, Census
from tensorfill.in_memory import fill_warnings
from tensorfill.in_memory.models import model_of
from tensorfill.in_memory.problems import make_observer, make_problem, report_on
from tensorfill.in_memory.reports import merge_reports, with_errors
from tensorfill.in_memory.request import Request
from tensorfill.in_memory.sites import Site, find_sites, most_telling
from tensorfill.in_memory.surveys import Survey, needs_hold_out, survey_problems
from tensorfill.inputs.damaged import Damaged
from tensorfill.inputs.units import Units, to_dtype
from tensorfill.results import Model, ProgressCallback, Report
from tensorfill.solvers.loop import run, within
from tensorfill.solvers.method import Problem
from tensorfill.threads import parallel_map

CHOOSING = 0.45  # the hold-out's share of the progress bar
_COPIED = 1 << 24  # bytes that a thread copies at a time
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
    model
        Builds `Result.model`, if the array was solved in one piece.
    """

    values: np.ndarray
    uncertainty: np.ndarray | None
    report: Report
    model: Callable[[], Model | None] | None = None


def solve_sites(
    damaged: Damaged,
    request: Request,
    surveyed: Survey | None,
    progress: ProgressCallback | None,
) -> Estimate:
    """Solve for the gaps, of which there is at least one."""
    sites = find_sites(damaged, request)
    taught, count = most_telling(sites), sum(len(site.own) for site in sites)
    units = surveyed.units if surveyed else Units.measure([site.damaged for site in taught])
    problems = {id(site): make_problem(site.damaged, request, units) for site in taught[:1]}
    chosen = CHOOSING if surveyed is None and needs_hold_out(request) else 0.0
    if surveyed is None:
        problems |= {id(site): make_problem(site.damaged, request, units) for site in taught[1:]}
        choosing = within(make_observer(progress, "choosing", np.copy), 0, chosen)
        census = Census(sum(site.damaged.data.size for site in sites), {HOLES: count})
        surveyed = survey_problems(list(problems.values()), census, request, units, choosing)
    options = replace(request.options, plan=surveyed.plan) if surveyed.plan else request.options
    values = np.full(count, units.offset, complex if damaged.data.dtype.kind == "c" else float)
    errors, reports, done = np.full(count, surveyed.expected_rmse or 0.0), [], 0
    known = surveyed.expected_rmse is not None
    for site in sites:
        problem = problems.pop(id(site), None) or make_problem(site.damaged, request, units)

        def shown(
            estimate: np.ndarray, site: Site = site, problem: Problem = problem
        ) -> np.ndarray:
            values[site.own] = _in_units(estimate[problem.wanted], site.damaged, units, request)
            return merge(damaged, values)

        shares = [chosen + (1 - chosen) * n / count for n in (done, done + len(site.own))]
        done += len(site.own)
        observer = within(make_observer(progress, "filling", shown), *shares)
        outcome = run(request.method.solve(problem, options), options, observer)
        values[site.own] = _in_units(outcome.estimate[problem.wanted], site.damaged, units, request)
        relative: np.ndarray | float | None = surveyed.expected_rmse
        if outcome.uncertainty is not None:
            relative = errors[site.own] = (
                outcome.uncertainty[problem.wanted].astype(float) * units.scale
            )
            known = True
        if (unseen := fill_warnings.in_unseen_channels(problem)) is not None:
            # No held-out voxel can tell how it differs from the others: only how they differ.
            own, mean = site.own[unseen], units.to_user(problem.data[~problem.missing].mean())
            least = np.hypot(surveyed.spread or units.scale, np.abs(values[own] - mean))
            errors[own] = np.maximum(errors[own], least)
        if relative is not None:
            relative = relative / (surveyed.spread or units.scale)
        # The survey's own warning, that no fill can be trusted, says it all.
        warnings = fill_warnings.about_gaps(
            problem, request.method, 0 if surveyed.warnings else relative
        )
        reports.append(report_on(request, outcome, warnings, count))
    report = merge_reports([*reports, surveyed.report(request)])
    report = replace(with_errors(report, errors if known else None), filled=count)
    model = None
    if outcome.model and problem.data.size == damaged.data.size and not damaged.coords.orders():
        model = partial(model_of, outcome, damaged.shape, problem.kept, units)
    return Estimate(values, to_dtype(errors, _FLOAT32) if known else None, report, model)


def _in_units(
    estimates: np.ndarray, damaged: Damaged, units: Units, request: Request
) -> np.ndarray:
    """Return a solver's estimates in the user's units, within what is known of them."""
    values = units.to_user(estimates)
    # The papers' methods keep to their objectives, which know nothing of signs.
    if units.nonnegative and request.method.local:
        np.maximum(values, units.bound(damaged), out=values)
    if damaged.saturated is not None:
        gaps = damaged.gaps
        np.maximum(values, damaged.data[gaps], out=values, where=damaged.saturated[gaps])
    return values


def merge(damaged: Damaged, values: np.ndarray) -> np.ndarray:
    """Return a copy of the data with the estimates in its gaps."""
    filled = np.empty(damaged.shape, damaged.data.dtype)
    # For a small repair this copy is much of the wait.
    edges = np.linspace(0, len(filled), 2 + filled.nbytes // _COPIED).astype(int)
    parallel_map(lambda at: np.copyto(filled[at], damaged.data[at]), map(slice, edges, edges[1:]))
    filled.reshape(-1)[damaged.places] = to_dtype(values, filled.dtype)
    return filled
