"""Hand a user's array to a solver, and relay the solver's progress and outcome."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from tensorfill.in_memory.request import Request
from tensorfill.inputs.damaged import Damaged, nothing_measured
from tensorfill.inputs.units import Units
from tensorfill.results import Progress, ProgressCallback, Report
from tensorfill.solvers.loop import Observer, Outcome, ignore
from tensorfill.solvers.method import Iterate, Problem


def make_problem(damaged: Damaged, request: Request, units: Units) -> Problem:
    """Scale the data and drop their axes of length 1."""
    data, unusable = damaged.data, damaged.unusable
    if unusable.all():
        raise nothing_measured(damaged.ignored is not None)
    kept = [size > 1 for size in data.shape]
    while sum(kept) < 2:
        kept[kept.index(False)] = True
    shape = tuple(size for size, keep in zip(data.shape, kept, strict=True) if keep)
    axes = request.axes and "".join(a for a, keep in zip(request.axes, kept, strict=True) if keep)
    scaled = units.to_solver(data, unusable).reshape(shape)
    missing = wanted = np.ascontiguousarray(unusable).reshape(shape)
    if damaged.ignored is not None:
        wanted = np.ascontiguousarray(damaged.gaps).reshape(shape)
    floor = None
    if damaged.saturated is not None:
        floor = np.full(shape, -np.inf, scaled.dtype)
        ceilings = data[damaged.saturated].astype(np.float64)
        floor[damaged.saturated.reshape(shape)] = (ceilings - units.offset) / units.scale
    positions = {
        number: along
        for number, axis in enumerate(np.flatnonzero(kept).tolist())
        if (along := damaged.coords.positions(axis)) is not None and (np.diff(along) > 0).all()
    }
    return Problem(scaled, missing, axes, request.seed, tuple(kept), wanted, floor, positions)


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


def part_of(progress: ProgressCallback | None, start: float, end: float) -> ProgressCallback | None:
    """Map the progress of one step onto its share of a longer job."""
    if progress is None:
        return None
    return lambda told: progress(replace(told, fraction=start + told.fraction * (end - start)))


def report_on(request: Request, outcome: Outcome, warnings: list[str], filled: int) -> Report:
    """Return the report of a run, with one more warning if it ran out of iterations."""
    name, options = request.method.name, request.options_as_json()
    if not outcome.converged:
        limit = f"{name} did not converge in {request.options.max_iterations} iterations."
        warnings = [f"{limit} Raise max_iterations or tolerance.", *warnings]
    return Report(
        name, options, outcome.converged, outcome.iterations, warnings=warnings, filled=filled
    )
