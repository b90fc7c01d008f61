"""An array laid out as (channel, date, slice, row, column), with NaN in its gaps."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tensorfill import motion
from tensorfill.errors import InputError
from tensorfill.solvers.local.planes.roles import Roles
from tensorfill.solvers.local.planes.solving import Planar, stack_of
from tensorfill.solvers.local.planes.stack import PlaneStack
from tensorfill.solvers.method import Problem
from tensorfill.solvers.options import axis_name, option


@dataclass(frozen=True)
class Cube:
    """A problem's float32 `values`, which of them are `wanted`, and the `times` of its dates."""

    values: np.ndarray
    wanted: np.ndarray
    times: np.ndarray
    _order: tuple[int, ...]
    _shape: tuple[int, ...]

    @classmethod
    def of(cls, problem: Problem, roles: Roles, axis: int | None) -> Cube:
        """The dates lie along `axis`, whatever its role. Without one there is a single date."""
        shape, dates = problem.data.shape, () if axis is None else (axis,)
        channels, slices, plane = (
            tuple(each for each in axes if each != axis)
            for axes in (roles.channels, roles.series, roles.plane)
        )
        groups = channels, dates, slices, plane[:-1], plane[-1:]
        order = tuple(each for group in groups for each in group)
        sides = [math.prod(shape[each] for each in group) for group in groups]
        values, wanted = (
            np.ascontiguousarray(array.transpose(order)).reshape(sides)
            for array in (np.where(problem.missing, np.nan, problem.data), problem.wanted)
        )
        times = problem.positions.get(-1 if axis is None else axis, np.arange(float(sides[1])))
        return cls(values.astype(np.float32, copy=False), wanted, times, order, shape)

    def restored(self, array: np.ndarray) -> np.ndarray:
        """View an array like `values` in the problem's own shape."""
        moved = array.reshape([self._shape[axis] for axis in self._order])
        return moved.transpose(np.argsort(self._order))


@dataclass(frozen=True)
class Dated(Planar):
    axis: int | str | None = option(
        None, "The axis of the dates. By default T, or else the longest series.", axis_name
    )


def axis_of_dates(problem: Problem, roles: Roles) -> int | None:
    """Return the axis named T, or else the longest series of planes."""
    if "T" in (problem.axes or ""):
        return (problem.axes or "").index("T")
    return max(roles.series, key=problem.data.shape.__getitem__, default=None)


def laid_out(problem: Problem, options: Dated, method: str) -> tuple[PlaneStack, int | None]:
    """Return the planes and the axis of dates, as the user names them or the data suggest."""
    if problem.data.dtype.kind == "c":
        raise InputError(f"{method} fills real data only. Use auto for complex data.")
    axis = None if options.axis is None else problem.axis("axis", options.axis)
    stack = stack_of(problem, options, axis if problem.data.ndim > 2 else None)
    return stack, axis_of_dates(problem, stack.roles) if axis is None else axis


def spread(planes: np.ndarray, fade: float = 0.0) -> np.ndarray:
    """Fill the NaN pixels of each plane from its others, as `motion.spread` does."""
    flat = np.ascontiguousarray(planes, np.float32).reshape(-1, 1, *planes.shape[-2:])
    out = np.empty_like(flat)
    for plane, filled in zip(flat, out, strict=True):
        filled[:] = motion.spread(plane, fade=fade)
    return out.reshape(planes.shape)


def interpolated(courses: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return each entry of (date, ...) as interpolated between the nearest other measured dates."""
    out, lags = np.empty_like(courses), np.empty_like(courses)
    steps = np.diff(times, prepend=times[0], append=times[-1]).astype(np.float32)

    def nearest(dates: range, side: int) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        value, lag = np.full((2, *courses.shape[1:]), np.nan, np.float32)
        for date in dates:
            lag = lag + steps[date + side]
            yield date, value, lag
            known = np.isfinite(courses[date])
            value, lag = np.where(known, courses[date], value), np.where(known, 0, lag)

    for date, value, lag in nearest(range(len(times)), 0):
        out[date], lags[date] = value, lag
    for date, value, lag in nearest(range(len(times) - 1, -1, -1), 1):
        between = out[date] + lags[date] / (lags[date] + lag) * (value - out[date])
        out[date] = np.where(np.isnan(between), np.fmax(out[date], value), between)
    return out
