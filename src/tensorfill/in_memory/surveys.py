"""Decide, before filling, what needs a hold-out: `auto`'s plan and the error to expect."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field

import numpy as np

from tensorfill import auto
from tensorfill.aliases import JsonObject
from tensorfill.auto.fit import fit
from tensorfill.auto.kinds import Census
from tensorfill.auto.validation import ValidationSet
from tensorfill.in_memory import fill_warnings
from tensorfill.in_memory.request import Request
from tensorfill.inputs.units import Units
from tensorfill.results import Report
from tensorfill.solvers.local.neighbours import measured_noise, measured_spread
from tensorfill.solvers.local.planes.roles import find_roles
from tensorfill.solvers.loop import Observer
from tensorfill.solvers.method import Problem
from tensorfill.threads import one_blas_thread


@dataclass(frozen=True)
class Survey:
    """What is decided once, so that all tiles of an array are treated alike."""

    units: Units
    plan: JsonObject | None = None
    expected_rmse: float | None = None
    warnings: list[str] = field(default_factory=list)
    noise: float | None = None
    spread: float | None = None

    def report(self, request: Request) -> Report:
        """Return the findings, as the report of a run that has filled nothing yet."""
        # At its fullest, texture doubles the squared error.
        error = self.expected_rmse and self.expected_rmse * (2**0.5 if request.texture else 1)
        return Report(
            request.method.name,
            request.options_as_json(),
            expected_rmse=error,
            warnings=list(self.warnings),
            plan=self.plan,
            noise=self.noise,
            spread=self.spread,
            texture=request.texture,
        )

    def to_dict(self) -> JsonObject:
        return asdict(self)

    @classmethod
    def from_dict(cls, values: JsonObject) -> Survey:
        return cls(**{**values, "units": Units(**values["units"])})


def needs_hold_out(request: Request) -> bool:
    if request.method.name == auto.METHOD.name and request.options.plan is None:
        return True
    return request.validate


def survey_problems(
    problems: Sequence[Problem], census: Census, request: Request, units: Units, observer: Observer
) -> Survey:
    """Survey an array with the damage of this census, or a few parts of it."""
    plan = getattr(request.options, "plan", None)
    if plan is None and not needs_hold_out(request):
        return Survey(units)
    spread = measured_spread(problems)
    with one_blas_thread():
        if not needs_hold_out(request):
            assert plan is not None
            error = plan["relative_error"] * spread
        elif request.method.name == auto.METHOD.name and plan is None:
            fitted = fit(problems, census, request.options.effort, observer)
            plan = fitted.with_all_axes(problems[0].kept).to_json()
            error = fitted.relative_error * spread
        else:
            validation = ValidationSet.of(problems, find_roles(problems[0]))
            error = validation.score(request.method, request.options, observer)
    observed = sum(problem.missing.size - np.count_nonzero(problem.missing) for problem in problems)
    relative = None if observed < 20 else error / spread if spread else 0.0
    figures = (units.scale * figure for figure in (measured_noise(problems[0]), spread))
    return Survey(units, plan, error * units.scale, fill_warnings.about_error(relative), *figures)
