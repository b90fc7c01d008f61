"""Fill the gaps of one array in memory."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tensorfill import auto
from tensorfill.in_memory import doubts
from tensorfill.in_memory.problems import make_observer, make_problem, report_on
from tensorfill.in_memory.request import Request
from tensorfill.in_memory.sites import Site, find_sites
from tensorfill.in_memory.surveys import Survey, needs_hold_out, survey_problems
from tensorfill.inputs.damaged import Damaged
from tensorfill.inputs.units import Units, to_dtype
from tensorfill.results import Progress, ProgressCallback, Report, Result
from tensorfill.solvers.loop import run, within
from tensorfill.solvers.method import Problem

__all__ = ["Estimate", "Survey", "bare_report", "complete", "estimate_gaps", "merge", "survey"]

_SAMPLED = 3  # sites that are learnt from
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
    if len(samples) == 1 and samples[0].gaps.any():  # A dab's surroundings teach enough.
        sites = find_sites(samples[0], request)
        samples = [sites[0].damaged] if len(sites) == 1 else samples
    problems = [make_problem(sample.in_order(), request, units) for sample in samples]
    choosing = make_observer(progress, "choosing", np.copy)
    return survey_problems(problems, whole, request, units, choosing)


def estimate_gaps(
    damaged: Damaged,
    request: Request,
    surveyed: Survey | None = None,
    progress: ProgressCallback | None = None,
) -> Estimate:
    """Solve for the gaps, of which there is at least one."""
    sites = find_sites(damaged, request)
    # The largest sites teach the most.
    taught = sorted(sites, key=lambda site: -len(site.own))[:_SAMPLED]
    units = surveyed.units if surveyed else Units.measure([site.damaged for site in taught])
    problems = {id(site): make_problem(site.damaged, request, units) for site in taught[:1]}
    chosen = _CHOOSING if surveyed is None and needs_hold_out(request) else 0.0
    if surveyed is None:
        problems |= {id(site): make_problem(site.damaged, request, units) for site in taught[1:]}
        choosing = within(make_observer(progress, "choosing", np.copy), 0, chosen)
        whole = sum(site.damaged.data.size for site in sites)
        surveyed = survey_problems(list(problems.values()), whole, request, units, choosing)
    options = replace(request.options, plan=surveyed.plan) if surveyed.plan else request.options
    count = sum(len(site.own) for site in sites)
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
        if relative is not None:
            relative = relative / (surveyed.spread or units.scale)
        # The survey's own warning, that no fill can be trusted, says it all.
        warnings = doubts.about_gaps(problem, request.method, 0 if surveyed.warnings else relative)
        reports.append(report_on(request, outcome, warnings, count))
    return _estimate(values, errors if known else None, reports, surveyed)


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


def _estimate(
    values: np.ndarray, errors: np.ndarray | None, reports: list[Report], surveyed: Survey
) -> Estimate:
    """Join the sites' reports and the survey's findings."""
    expected = None
    if errors is not None:
        peak = float(errors.max()) or 1.0
        expected = peak * float(np.sqrt(np.mean((errors / peak) ** 2)))
    report = replace(
        reports[0],
        converged=all(report.converged for report in reports),
        iterations=max(report.iterations for report in reports),
        warnings=doubts.distinct(
            [*(line for r in reports for line in r.warnings), *surveyed.warnings]
        ),
        expected_rmse=expected,
        plan=surveyed.plan,
        noise=surveyed.noise,
        spread=surveyed.spread,
    )
    return Estimate(values, None if errors is None else to_dtype(errors, _FLOAT32), report)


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
    filled.reshape(-1)[damaged.places] = to_dtype(values, filled.dtype)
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
