"""Rank methods on the user's own data, by one hold-out that all of them share."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tensorfill import auto
from tensorfill.aliases import JsonObject
from tensorfill.auto.fit import fit
from tensorfill.auto.kinds import Census
from tensorfill.auto.plan_by_kind import PlanByKind
from tensorfill.auto.validation import ValidationSet
from tensorfill.errors import InputError, InputTypeError
from tensorfill.in_memory import fill_warnings
from tensorfill.in_memory.problems import make_observer, make_problem
from tensorfill.in_memory.request import Request
from tensorfill.inputs.damaged import Damaged
from tensorfill.inputs.units import Units
from tensorfill.results import Comparison, ProgressCallback, Score
from tensorfill.solvers.local.planes.roles import find_roles
from tensorfill.solvers.loop import Observer, within
from tensorfill.threads import one_blas_thread

_USUAL: tuple[str, ...] = ("auto", "smooth", "patch", "flow", "inpaint", "eof")
_USUAL += ("tctv", "halrtc", "logtc", "tnn", "pstnn")
_HELD_OUT = 0.5  # of the usual number, as the global models take long on them


@dataclass(frozen=True, kw_only=True)
class Candidate(Request):
    """A method at one setting. One that was not asked for by name may decline the data."""

    given: JsonObject
    may_decline: bool


def parse_methods(methods: Any, axes: str | None, seed: int) -> list[Candidate]:
    """Check a name, a list of names and (name, options) pairs, or a mapping from names to options.

    In place of its options, a name may have a list of them.
    """
    names = _USUAL if methods is None else [methods] if isinstance(methods, str) else methods
    found: list[Candidate] = []
    for entry in names.items() if isinstance(names, Mapping) else names:
        name, settings = (
            entry if isinstance(entry, tuple | list) and len(entry) == 2 else (entry, {})
        )
        for options in (settings if isinstance(settings, tuple | list) else None) or [settings]:
            if not isinstance(options := options or {}, Mapping):
                raise InputTypeError(f"The options of {name} must be a mapping, not {options!r}.")
            request = Request.parse("complete", name, options, axes=axes, seed=seed)
            given = {key: v for key, v in request.options_as_json().items() if key in options}
            if all((one.method.name, one.given) != (name, given) for one in found):
                found.append(Candidate(**vars(request), given=given, may_decline=methods is None))
    if not found:
        raise InputError("methods is empty. Name at least one, or leave it out for the usual ones.")
    return found


def compare(
    samples: Sequence[Damaged],
    requests: Sequence[Candidate],
    progress: ProgressCallback | None,
) -> Comparison:
    """Compare on samples of one shape: a whole array, or a few of its tiles."""
    units = Units.measure(samples)
    problems = [make_problem(sample, requests[0], units) for sample in samples]
    validation = ValidationSet.of(problems, find_roles(problems[0]), _HELD_OUT)
    if not validation.truth.size:
        raise InputError("Only one entry is observed, so none can be hidden to compare on.")
    rows = []
    for number, request in enumerate(requests):
        observer = make_observer(progress, f"trying {request.method.name}", np.copy)
        shares = number / len(requests), (number + 1) / len(requests)
        with suppress(*[InputError] * request.may_decline):
            rows.append(_score(validation, request, units, within(observer, *shares)))
    return Comparison(tuple(sorted(rows, key=lambda row: row.rmse)))


def _score(
    validation: ValidationSet, request: Candidate, units: Units, observer: Observer
) -> Score:
    started, options, first = time.perf_counter(), request.options, validation.windows[0]
    if PlanByKind.among(getattr(options, "plan", None)):
        raise InputError(
            "compare cannot score a plan for several kinds of gap. Leave the plan out."
        )
    if request.method.name == auto.METHOD.name and options.plan is None:
        # It must learn on entries of its own hiding, or it would be scored on what it has seen.
        census = Census(validation.stack.given.data.size)
        with one_blas_thread():
            plan = fit(validation.windows, census, options.effort, within(observer, 0, 0.5))
        options = replace(options, plan=plan.with_all_axes(first.kept).to_json())
        observer = within(observer, 0.5, 1)
    error = validation.score(request.method, options, observer) * units.scale
    warnings = fill_warnings.about_gaps(first, request.method)
    return Score(request.method.name, error, time.perf_counter() - started, warnings, request.given)
