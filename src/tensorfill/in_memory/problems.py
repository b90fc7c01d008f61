"""Hand a user's array to a solver, and relay the solver's progress and outcome."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from tensorfill.errors import InputError
from tensorfill.in_memory.request import Request
from tensorfill.inputs.units import Units
from tensorfill.results import Progress, ProgressCallback, Report
from tensorfill.solvers.loop import Observer, Outcome, ignore
from tensorfill.solvers.method import Iterate, Problem


def make_problem(data: np.ndarray, missing: np.ndarray, request: Request, units: Units) -> Problem:
    """Scale the data and drop their axes of length 1."""
    if missing.all():
        raise InputError(
            "Every entry is missing, so there is nothing to fill from. The mask must be True or"
            " non-zero where data are missing: is it inverted?"
        )
    kept = [size > 1 for size in data.shape]
    while sum(kept) < 2:
        kept[kept.index(False)] = True
    shape = tuple(size for size, keep in zip(data.shape, kept, strict=True) if keep)
    axes = request.axes and "".join(a for a, keep in zip(request.axes, kept, strict=True) if keep)
    return Problem(
        units.to_solver(data, missing).reshape(shape),
        np.ascontiguousarray(missing).reshape(shape),
        axes,
        request.seed,
        tuple(kept),
    )


def make_observer(
    progress: ProgressCallback | None, stage: str, present: Callable[[np.ndarray], np.ndarray]
) -> Observer:
    """Report to the user's callback. `present` turns a solver's estimate into the user's array."""
    if progress is None:
        return ignore

    def preview(iterate: Iterate) -> np.ndarray:
        return present(iterate.array())

    def observer(fraction: float, iterate: Iterate | None) -> None:
        progress(Progress(fraction, stage, partial(preview, iterate) if iterate else None))

    return observer


def report_on(request: Request, outcome: Outcome, warnings: list[str], filled: int) -> Report:
    """Return the report of a run, with one more warning if it ran out of iterations."""
    name, options = request.method.name, request.options_as_json()
    if not outcome.converged:
        limit = f"{name} did not converge in {request.options.max_iterations} iterations."
        warnings = [f"{limit} Raise max_iterations or tolerance.", *warnings]
    return Report(
        name, options, outcome.converged, outcome.iterations, warnings=warnings, filled=filled
    )
