"""Give each kind of gap a plan of its own, so that none spoils another, and each earns its cost.

Thin gaps come first. Where the linear predictor fills them, the other kinds take them as measured.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from tensorfill.aliases import Region, Shape
from tensorfill.auto import costs
from tensorfill.auto.kinds import HOLES, KINDS, PLANES, THIN, Census, Plane, by_kind
from tensorfill.auto.plan_by_kind import Part, PlanByKind
from tensorfill.in_memory import fill_warnings
from tensorfill.in_memory.problems import make_observer, make_problem, part_of
from tensorfill.in_memory.reports import merge_reports, root_mean_square, with_errors
from tensorfill.in_memory.request import Request
from tensorfill.in_memory.sites import apart_from_each_other, find_sites, most_telling
from tensorfill.in_memory.solving import Estimate, solve_sites
from tensorfill.in_memory.surveys import Survey, survey_problems
from tensorfill.in_memory.thin import Predictor, fit_predictor
from tensorfill.inputs.damaged import Damaged
from tensorfill.inputs.units import Units, statistics, to_dtype
from tensorfill.regions import centred, common, volume
from tensorfill.results import ProgressCallback, Report
from tensorfill.solvers.local.neighbours import measured_noise
from tensorfill.solvers.windows import shrunk

Masks = Mapping[str, np.ndarray]
_WINDOWS, _WINDOW = 4, 1_500_000  # from which the units and the predictor are learnt; entries
_RARELY = 0.01  # the share of lost planes to expect, where the samples have shown none
_TRIAL_SHIFT = (9, 11)  # pixels from the thin gaps to their held-out copies


def survey(
    samples: Sequence[Damaged],
    shape: Shape,
    plane: Plane,
    census: Census,
    request: Request,
    progress: ProgressCallback | None,
) -> Survey:
    """Learn a plan by kind from parts of an array, or from the whole."""
    apart = costs.kinds_apart(census, request.options.effort)
    masks = [_assigned(by_kind(sample, plane), apart) for sample in samples]
    windows = _windows(samples, masks, plane)
    base, parts = _measured(windows, request), dict[str, Part]()
    kinds = [kind for kind in KINDS if any(kind in each for each in masks)] or [THIN]
    for number, kind in enumerate(kinds):
        turn = part_of(progress, number / len(kinds), (number + 1) / len(kinds))
        own = census.of_kinds([kind] if kind != HOLES else [k for k in KINDS if k not in apart])
        share = own.count() / census.count() if census.count() else 1.0
        price = costs.thin_price(census, request.options.effort) if census.count() else math.inf
        fitted = None
        if kind == THIN and price:
            rng, observer = (
                np.random.default_rng(request.seed),
                make_observer(turn, "choosing", np.copy),
            )
            fitted = fit_predictor(windows, shape, request.axes, plane, base.units, rng, observer)
        if fitted is None or price < math.inf:
            pairs = zip(samples, masks, strict=True)
            wanted = [sample.only(each[kind]) for sample, each in pairs if kind in each]
            effort = costs.effort_for(kind, share, request.options.effort)
            earned = replace(request, options=replace(request.options, effort=effort))
            parts[kind] = _mixture(wanted or samples, own, share, earned, base, turn)
        if fitted is not None:
            predictor = Predictor(fitted.model, plane, base.units)
            if kind not in parts or _gain(parts[kind], predictor, windows, request, base) < price:
                parts[kind] = Part(fitted.model, share, fitted.error / (base.spread or 1))
                pairs = zip(samples, masks, strict=True)
                samples = [
                    predictor.mended(s, m.get(THIN) if len(m) > 1 else None) for s, m in pairs
                ]
    return _with_plan(base, PlanByKind(plane, parts))


def _assigned(found: Masks, apart: Sequence[str]) -> dict[str, np.ndarray]:
    """Join the kinds that have no plan of their own with the holes."""
    masks: dict[str, np.ndarray] = {}
    for kind, marks in found.items():
        name = kind if kind in apart else HOLES
        masks[name] = masks[name] | marks if name in masks else marks
    return {kind: masks[kind] for kind in KINDS if kind in masks}


def _windows(samples: Sequence[Damaged], masks: Sequence[Masks], plane: Plane) -> list[Damaged]:
    """Return windows, spread over any thin gaps, in which only those are wanted."""
    pairs = [(s, each.get(THIN)) for s, each in zip(samples, masks, strict=True)]
    pairs, found = [pair for pair in pairs if pair[1] is not None] or pairs, []
    count = -(-_WINDOWS // len(pairs))
    for sample, thin in pairs:
        longest = max(range(len(sample.shape)), key=lambda a: (a not in plane) * sample.shape[a])
        sides = _window_shape(sample.shape, plane, longest)
        marks = (sample.gaps if sample.gaps.any() else ~sample.unusable) if thin is None else thin
        places, boxes = np.flatnonzero(marks), list[Region]()
        for place in places[(2 * np.arange(count) + 1) * len(places) // (2 * count)]:
            box = centred(np.unravel_index(place, sample.shape), sides, sample.shape)
            if not any(volume(common(box, other)) for other in boxes):
                boxes.append(box)
        wanted = np.broadcast_to(False, sample.shape) if thin is None else thin
        found += [sample[box].only(wanted[box]) for box in boxes]
    return [window for window in found if not window.unusable.all()] or list(samples)


def _window_shape(shape: Shape, plane: Plane, series: int) -> Shape:
    """Keep an axis of bands whole, as each may get a model of its own, but not a long series."""
    is_long = series not in plane and series < plane[1] and shape[series] > 512
    sides = tuple(16 if is_long and axis == series else size for axis, size in enumerate(shape))
    return shrunk(sides, plane, _WINDOW)


def _measured(windows: Sequence[Damaged], request: Request) -> Survey:
    units = Units.measure(windows)
    noise = units.scale * measured_noise(make_problem(windows[0], request, units))
    return Survey(units, noise=noise, spread=statistics(windows).spread)


def _with_plan(base: Survey, plan: PlanByKind) -> Survey:
    error, warnings = plan.relative_error, fill_warnings.about_error(plan.relative_error)
    return replace(
        base, plan=plan.to_json(), expected_rmse=error * (base.spread or 0), warnings=warnings
    )


def _mixture(
    samples: Sequence[Damaged],
    census: Census,
    share: float,
    request: Request,
    base: Survey,
    progress: ProgressCallback | None,
) -> Part:
    """Fit the mixture of experts on the surroundings of the samples' gaps."""
    if samples[0].gaps.any():
        sites = [
            site
            for sample in apart_from_each_other(samples)
            for site in find_sites(sample, request)
        ]
        samples = [site.damaged for site in most_telling(sites)]
    problems = [make_problem(sample.in_order(), request, base.units) for sample in samples]
    observer = make_observer(progress, "choosing", np.copy)
    found = survey_problems(problems, census, request, base.units, observer)
    assert found.plan is not None
    return Part(found.plan, share, (found.expected_rmse or 0) / (base.spread or 1))


def _gain(
    mixture: Part, predictor: Predictor, windows: Sequence[Damaged], request: Request, base: Survey
) -> float:
    """Return the dB by which the mixture beats the predictor, on the same held-out voxels."""
    window = max(windows, key=lambda each: np.count_nonzero(each.gaps))
    hidden = np.roll(window.gaps, _TRIAL_SHIFT, predictor.plane) & ~window.unusable
    trial = replace(window, gaps=hidden, ignored=window.unusable, saturated=None)
    if (thin := by_kind(trial, predictor.plane).get(THIN)) is None:
        return math.inf
    fills = (
        solve_sites(trial.only(thin), request, _survey_of(mixture, base), None).values,
        predictor.estimates(trial, thin)[0],
    )
    mixed, alone = (root_mean_square(np.abs(values - window.data[thin])) for values in fills)
    return 20 * math.log10(alone / mixed) if alone and mixed else math.inf if alone else 0.0


def _survey_of(part: Part, whole: Survey) -> Survey:
    assert isinstance(part.how, dict)
    return replace(whole, plan=part.how, expected_rmse=part.relative_error * (whole.spread or 0))


def with_lost_planes(
    surveyed: Survey,
    sample: Damaged,
    axis: int,
    entries: int,
    request: Request,
    progress: ProgressCallback | None,
) -> Survey:
    """Add a part for lost planes, of which the samples had none, by losing one of a sample's."""
    plan = PlanByKind.among(surveyed.plan)
    assert plan is not None
    if plan.predictor is not None:
        predictor = Predictor(plan.predictor, plan.plane, surveyed.units)
        sample = predictor.mended(sample, by_kind(sample, plan.plane).get(THIN))
    lost = np.zeros(sample.shape, bool)
    np.moveaxis(lost, axis, 0)[sample.shape[axis] // 2] = True
    sample = replace(sample, gaps=lost, ignored=sample.unusable & ~lost, saturated=None)
    request = replace(request, options=replace(request.options, plan=None))
    census = Census(entries, {PLANES: _RARELY * entries})
    part = _mixture([sample], census, 0.0, request, surveyed, progress)
    return replace(surveyed, plan=replace(plan, parts={**plan.parts, PLANES: part}).to_json())


def following(plan: PlanByKind, samples: Sequence[Damaged], request: Request) -> Survey:
    """Return the survey for a plan that the user gave, in the units that fitting would find."""
    masks = [_assigned(by_kind(sample, plan.plane), list(plan.parts)) for sample in samples]
    return _with_plan(_measured(_windows(samples, masks, plan.plane), request), plan)


def estimate(
    damaged: Damaged,
    plan: PlanByKind,
    request: Request,
    surveyed: Survey,
    progress: ProgressCallback | None,
) -> Estimate:
    """Fill each kind of gap by its part of the plan."""
    masks, places = _assigned(by_kind(damaged, plan.plane), list(plan.parts)), damaged.places
    values = np.empty(len(places), complex if damaged.data.dtype.kind == "c" else float)
    errors, done = np.empty(len(places), np.float32), 0
    reports = [surveyed.report(request)]
    request = replace(request, options=replace(request.options, plan=None))
    for kind, marks in masks.items():
        own = marks.reshape(-1)[places] if len(masks) > 1 else slice(None)
        count, part = len(errors[own]), plan.parts.get(kind)
        turn, done = (
            part_of(progress, done / len(places), (done + count) / len(places)),
            done + count,
        )
        if kind == THIN and plan.predictor is not None:
            predictor = Predictor(plan.predictor, plan.plane, surveyed.units)
            values[own], errors[own] = predictor.estimates(damaged, marks, turn)
            reports.append(Report(request.method.name, iterations=1))
            if len(masks) > 1:
                data = damaged.data.copy()
                data[marks] = to_dtype(values[own], data.dtype)
                damaged = damaged.mended(data, marks)
        else:
            known = _survey_of(part, surveyed) if part else None
            found = solve_sites(damaged.only(marks), request, known, turn)
            values[own], errors[own] = found.values, found.uncertainty
            reports.append(found.report)
    return Estimate(values, errors, with_errors(merge_reports(reports), errors))
