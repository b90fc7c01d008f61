"""Fill the gaps of one array in memory."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from tensorfill import auto
from tensorfill.aliases import Shape
from tensorfill.auto import costs, kinds
from tensorfill.auto.kinds import Census, Plane
from tensorfill.auto.plan_by_kind import PlanByKind
from tensorfill.in_memory import by_kind
from tensorfill.in_memory.problems import make_observer, make_problem, part_of
from tensorfill.in_memory.request import Request
from tensorfill.in_memory.sites import apart_from_each_other, find_sites
from tensorfill.in_memory.solving import CHOOSING, Estimate, merge, solve_sites
from tensorfill.in_memory.surveys import Survey, needs_hold_out, survey_problems
from tensorfill.inputs.damaged import Damaged
from tensorfill.inputs.image_plane import image_plane
from tensorfill.inputs.units import Units
from tensorfill.results import Progress, ProgressCallback, Report, Result

__all__ = ["Estimate", "Survey", "bare_report", "complete", "estimate_gaps", "merge", "survey"]

_TEXTURING = 0.15  # its share of the progress bar


def plane_for(shape: Shape, request: Request) -> Plane:
    """Return the image plane, in which the kinds of gap are told apart."""
    if (plan := _given_plan(request)) is None:
        return image_plane(shape, request.axes)
    plan.check_fits(shape)
    return plan.plane


def _given_plan(request: Request) -> PlanByKind | None:
    return PlanByKind.among(getattr(request.options, "plan", None))


def _chooses(request: Request) -> bool:
    return request.method.name == auto.METHOD.name and request.options.plan is None


def survey(
    samples: Sequence[Damaged],
    shape: Shape,
    census: Census,
    request: Request,
    progress: ProgressCallback | None = None,
) -> Survey:
    """Find the units, `auto`'s plan and the expected error, from a few windows of an array."""
    if (plan := _given_plan(request)) is not None:
        return by_kind.following(plan, samples, request)
    if _chooses(request) and costs.goes_by_kind(census, request.options.effort):
        return by_kind.survey(samples, shape, plane_for(shape, request), census, request, progress)
    units, samples = Units.measure(samples), apart_from_each_other(samples)
    if len(samples) == 1 and samples[0].gaps.any():  # A dab's surroundings teach enough.
        sites = find_sites(samples[0], request)
        samples = [sites[0].damaged] if len(sites) == 1 else samples
    problems = [make_problem(sample.in_order(), request, units) for sample in samples]
    choosing = make_observer(progress, "choosing", np.copy)
    return survey_problems(problems, census, request, units, choosing)


def estimate_gaps(
    damaged: Damaged,
    request: Request,
    surveyed: Survey | None = None,
    progress: ProgressCallback | None = None,
) -> Estimate:
    """Solve for the gaps, of which there is at least one: of a tile, or of a whole array."""
    if not request.texture:
        return _plain(damaged, request, surveyed, progress)
    from tensorfill import texture

    texture.check_dtype(damaged.data.dtype)
    plain = _plain(damaged, request, surveyed, part_of(progress, 0, 1 - _TEXTURING))
    found = texture.add_texture(
        damaged,
        plain.values,
        plain.uncertainty,
        plain.report,
        request.axes,
        request.seed,
        part_of(progress, 1 - _TEXTURING, 1),
    )
    return Estimate(found.values, found.uncertainty, found.report, plain.model)


def _plain(
    damaged: Damaged, request: Request, surveyed: Survey | None, progress: ProgressCallback | None
) -> Estimate:
    if surveyed is None and request.method.name == auto.METHOD.name:
        plane = plane_for(damaged.shape, request)
        if _given_plan(request):
            surveyed = survey([damaged], damaged.shape, Census(), request)
        elif _chooses(request):
            census = Census.of(damaged, plane, kinds.by_kind(damaged, plane))
            if costs.goes_by_kind(census, request.options.effort):
                choosing, progress = part_of(progress, 0, CHOOSING), part_of(progress, CHOOSING, 1)
                surveyed = survey([damaged], damaged.shape, census, request, choosing)
    if surveyed is not None and (plan := PlanByKind.among(surveyed.plan)) is not None:
        return by_kind.estimate(damaged, plan, request, surveyed, progress)
    return solve_sites(damaged, request, surveyed, progress)


def bare_report(request: Request) -> Report:
    """Return the report on an array with no gap."""
    estimates = needs_hold_out(request) or request.method.name == auto.METHOD.name
    return Report(
        request.method.name,
        request.options_as_json(),
        expected_rmse=0.0 if estimates else None,
        filled=0,
    )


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
        model = found.model() if found.model else None
        result = Result(merge(damaged, found.values), gaps, found.report, build, model=model)
    else:
        result = Result(damaged.data.copy(), gaps, bare_report(request))
    if progress:
        progress(Progress(1.0, "filling"))
    return result
