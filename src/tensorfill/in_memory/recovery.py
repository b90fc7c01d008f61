"""Recover a tensor from linear measurements."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Sequence

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from tensorfill.aliases import UserArray
from tensorfill.errors import InputError, InputTypeError
from tensorfill.in_memory.problems import make_observer, report_on
from tensorfill.in_memory.request import Request
from tensorfill.inputs.arrays import as_array, check_shape
from tensorfill.results import Model, Progress, ProgressCallback, Result
from tensorfill.solvers.iterations.measurements import LinearMap, Measurements
from tensorfill.solvers.loop import run
from tensorfill.solvers.method import Problem

_POWER_STEPS = 10
_NORM_MARGIN = 1.05  # a few power steps fall a little short of the norm
_LARGEST_MISFIT = 0.05


def recover(
    operator: UserArray,
    measurements: UserArray,
    shape: Sequence[int],
    request: Request,
    progress: ProgressCallback | None,
) -> Result:
    """Scale the operator and the measurements, solve, and scale back."""
    shape, values = _checked_shape(shape), _checked_values(measurements)
    operator = _checked_operator(operator, values.size, shape)
    dtype = np.result_type(operator.dtype, values.dtype, np.float32)
    norm = _NORM_MARGIN * _operator_norm(operator, request.seed)
    scale = _length(values) / math.sqrt(values.size) or 1.0
    kept = [size > 1 for size in shape]
    while sum(kept) < 2:
        kept[kept.index(False)] = True
    blank = np.broadcast_to(True, [size for size, keep in zip(shape, kept, strict=True) if keep])
    known = Measurements(
        _scaled(operator, operator.matvec, 1 / norm),
        _scaled(operator, operator.rmatvec, 1 / norm),
        (values / scale).astype(dtype),
        Problem(blank, blank, kept=tuple(kept)),
    )

    def present(estimate: np.ndarray) -> np.ndarray:
        return estimate.reshape(shape) * (scale / norm)

    observer = make_observer(progress, "recovering", present)
    outcome = run(request.method.solve(known, request.options), request.options, observer)
    report = report_on(request, outcome, _misfit_warnings(known, outcome.estimate), blank.size)
    if progress:
        progress(Progress(1.0, "recovering"))
    data = present(outcome.estimate)
    model = Model(data.copy(), residuals=outcome.residuals)
    return Result(data, np.ones(shape, bool), report, model=model)


def _checked_shape(shape: object) -> tuple[int, ...]:
    sizes = tuple(shape) if isinstance(shape, Iterable) else (shape,)
    if not all(isinstance(size, numbers.Integral) and int(size) >= 0 for size in sizes):
        raise InputTypeError(f"shape must be the lengths of the tensor's axes, not {shape!r}.")
    check_shape(sizes)
    return tuple(map(int, sizes))


def _checked_values(measurements: UserArray) -> np.ndarray:
    values = np.asanyarray(as_array(measurements, "measurements"))
    if np.ma.is_masked(values) or not np.isfinite(values := np.asarray(values)).all():
        raise InputError(
            "Some measurements are NaN, infinite or masked. Leave them and their rows of the"
            " operator out."
        )
    if not values.size:
        raise InputError("There are no measurements to recover from.")
    return values.reshape(-1)


def _checked_operator(operator: UserArray, rows: int, shape: tuple[int, ...]) -> LinearOperator:
    try:
        operator = aslinearoperator(operator)
    except (TypeError, ValueError):
        raise InputTypeError(
            "operator must be a scipy.sparse.linalg.LinearOperator or a dense or sparse matrix,"
            f" not this {type(operator).__name__}."
        ) from None
    if operator.shape != (rows, math.prod(shape)):
        raise InputError(
            f"The operator's shape is {operator.shape}, but {rows} measurements of a tensor of"
            f" shape {shape} need {(rows, math.prod(shape))}."
        )
    return operator


def _length(vector: np.ndarray) -> float:
    """The Euclidean norm, safe from overflow at any magnitude."""
    sizes = np.abs(vector.astype(np.result_type(vector, np.float64)))
    peak = float(sizes.max())
    return peak * float(np.linalg.norm(sizes / peak)) if 0 < peak < math.inf else peak


def _operator_norm(operator: LinearOperator, seed: int) -> float:
    vector = np.random.default_rng(seed).standard_normal(operator.shape[1])
    vector = vector.astype(np.result_type(operator.dtype, np.float32))
    try:
        for apply in (operator.matvec, operator.rmatvec) * _POWER_STEPS:
            vector = apply(vector)
            if not 0 < (norm := _length(vector)) < math.inf:
                raise InputError("The operator gives only zeros, or values that are not finite.")
            vector = vector / norm
    except NotImplementedError:
        raise InputError(
            "The operator has no adjoint. Give its LinearOperator an rmatvec."
        ) from None
    return norm


def _scaled(operator: LinearOperator, apply: LinearMap, factor: float) -> LinearMap:
    def scaled(vector: np.ndarray) -> np.ndarray:
        if vector.dtype.kind == "c" and operator.dtype.kind != "c":
            return scaled(vector.real) + 1j * scaled(vector.imag)
        # A copy, as the operator may write to its argument.
        return apply(vector.copy()) * factor

    return scaled


def _misfit_warnings(known: Measurements, estimate: np.ndarray) -> list[str]:
    misfit = _length(known.forward(estimate.reshape(-1)) - known.values)
    share = misfit / math.sqrt(known.values.size)
    if share <= _LARGEST_MISFIT:
        return []
    return [
        f"The result misses the measurements by {share:.0%} of their size. They are noisy, the"
        " operator is ill-conditioned, or its rmatvec is not the adjoint of its matvec."
    ]
