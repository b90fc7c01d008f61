"""Split one array in memory into a low-rank and a sparse part."""

from __future__ import annotations

import numpy as np

from tensorfill.in_memory import fill_warnings
from tensorfill.in_memory.problems import make_observer, make_problem, report_on
from tensorfill.in_memory.request import Request
from tensorfill.inputs.damaged import Damaged
from tensorfill.inputs.units import Units, to_dtype
from tensorfill.results import Parts, Progress, ProgressCallback
from tensorfill.solvers.loop import run
from tensorfill.solvers.method import Problem


def parts_dtype(dtype: np.dtype) -> np.dtype:
    """Return the floating-point dtype of both parts, which holds the data's values."""
    return np.result_type(dtype, np.float32)


def separate(
    damaged: Damaged,
    request: Request,
    progress: ProgressCallback | None,
    units: Units | None = None,
) -> Parts:
    """Split a whole array, or one tile in the units of its array."""
    data, missing = damaged.data, damaged.gaps
    units = units or Units.measure([damaged])
    problem = make_problem(damaged, request, units)

    def low_rank_part(estimate: np.ndarray) -> np.ndarray:
        replaced = _replaced(problem, estimate)
        part = np.where(missing, data.dtype.type(0), data).astype(parts_dtype(data.dtype), "C")
        part[replaced.reshape(data.shape)] = to_dtype(units.to_user(estimate[replaced]), part.dtype)
        return part

    observer = make_observer(progress, "separating", low_rank_part)
    outcome = run(request.method.solve(problem, request.options), request.options, observer)
    low_rank = low_rank_part(outcome.estimate)
    sparse = np.subtract(data, low_rank, out=np.zeros_like(low_rank), where=~missing)
    warnings = fill_warnings.about_gaps(problem, request.method, None)
    report = report_on(request, outcome, warnings, int(np.count_nonzero(missing)))
    if progress:
        progress(Progress(1.0, "separating"))
    return Parts(low_rank, sparse, missing, report)


def _replaced(problem: Problem, estimate: np.ndarray) -> np.ndarray:
    """Find the gaps and the outliers. Any other entry differs from the data only by rounding."""
    size = np.abs(estimate)
    size += size.mean()
    size *= 8 * np.finfo(estimate.dtype).eps
    return problem.missing | (np.abs(estimate - problem.data) > size)
