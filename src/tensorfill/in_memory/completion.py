"""Fill the gaps of one array in memory."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from tensorfill.in_memory.problems import convergence_warnings, make_observer, make_problem
from tensorfill.in_memory.request import Request
from tensorfill.inputs.units import Units, to_dtype
from tensorfill.results import ProgressCallback, Report, Result
from tensorfill.solvers.loop import run


@dataclass(frozen=True)
class Survey:
    """What is decided once, so that all tiles of an array are treated alike."""

    units: Units
    plan: dict[str, Any] | None = None
    expected_rmse: float | None = None
    warnings: list[str] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> Survey:
        return cls(**{**values, "units": Units(**values["units"])})


def survey(
    samples: Sequence[tuple[np.ndarray, np.ndarray]],
    request: Request,
    progress: ProgressCallback | None = None,
) -> Survey:
    """Find the units, `auto`'s plan and the expected error from a few (data, missing) tiles."""
    return Survey(Units.measure(samples))


def estimate_gaps(
    data: np.ndarray,
    missing: np.ndarray,
    request: Request,
    surveyed: Survey | None = None,
    progress: ProgressCallback | None = None,
) -> tuple[np.ndarray, Report]:
    """Return unrounded estimates for ``data[missing]``, in the data's units, and the report."""
    units = surveyed.units if surveyed else Units.measure([(data, missing)])
    problem = make_problem(data, missing, request, units)

    def gaps(estimate: np.ndarray) -> np.ndarray:
        return units.to_user(estimate[problem.missing])

    observer = make_observer(progress, "filling", lambda x: merge(data, missing, gaps(x)))
    outcome = run(request.method.solve(problem, request.options), request.options, observer)
    values = gaps(outcome.estimate)
    return values, Report(
        request.method.name,
        request.options_as_json(),
        outcome.converged,
        outcome.iterations,
        warnings=convergence_warnings(outcome.converged, request),
        filled=values.size,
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
    if not missing.any():
        report = Report(request.method.name, request.options_as_json(), filled=0)
        return Result(data.copy(), missing, report)
    values, report = estimate_gaps(data, missing, request, progress=progress)
    return Result(merge(data, missing, values), missing, report)
