"""Bring channels of very different brightness to one level, so that the dim ones count too."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tensorfill.solvers.local.planes.roles import Roles
from tensorfill.solvers.local.series import clouded_axis, is_long
from tensorfill.solvers.method import Problem
from tensorfill.solvers.windows import lacks_slice

_FEW_CHANNELS = 8


def _levels(problem: Problem, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each slice's mean and deviation, interpolated where a slice cannot tell its own."""
    data, missing = problem.data, problem.missing
    means, spreads = np.zeros(data.shape[axis], data.dtype), np.zeros(data.shape[axis])
    seen = np.zeros(data.shape[axis], bool)
    for index, (values, gaps) in enumerate(
        zip(*(np.moveaxis(a, axis, 0) for a in (data, missing)), strict=True)
    ):
        observed = values[~gaps]
        if observed.size:
            seen[index], means[index], spreads[index] = True, observed.mean(), observed.std()
    grid = problem.positions.get(axis, np.arange(len(means)))
    varied = spreads > 1e-6 * np.abs(means)
    means = np.interp(grid, grid[seen], means[seen])
    if not varied.any():
        return means, np.ones(len(means))
    return means, np.exp(np.interp(grid, grid[varied], np.log(spreads[varied])))


def _has_course(problem: Problem, plane: Sequence[int], axis: int) -> bool:
    """Tell whether the planes' level is a course in time that the experts must predict.

    Balanced, a lost plane's level would be interpolated past the season, and never be validated.
    """
    y, x = plane
    if clouded_axis(problem, Roles((y, x), (), (axis,))) == axis:
        return True
    is_time = (problem.axes or "").find("T") == axis and is_long(problem, axis)
    return (is_time or axis in problem.positions) and lacks_slice(problem.missing, axis)


def uneven_axes(problem: Problem, plane: Sequence[int]) -> tuple[int, ...]:
    """Return the axes off the plane whose slices differ greatly in contrast or in level."""
    found = []
    for axis in (axis for axis in range(problem.data.ndim) if axis not in plane):
        if _has_course(problem, plane, axis):
            continue
        means, spreads = _levels(problem, axis)
        logs = np.log(spreads)
        jumps = np.abs(np.diff(logs))
        steps = np.abs(np.diff(means)) / np.maximum(spreads[1:], spreads[:-1])
        typical = np.max if len(means) <= _FEW_CHANNELS else np.median
        wide = np.subtract(*np.percentile(logs, [90, 10])) > np.log(20)
        if wide or typical(jumps) > np.log(2.5) or typical(steps) > 2:
            found.append(axis)
    return tuple(found)


@dataclass(frozen=True)
class Balance:
    """A problem with its slices standardised along some axes, and the way back."""

    problem: Problem
    offset: np.ndarray | float = 0.0
    scale: np.ndarray | float = 1.0

    @classmethod
    def of(cls, problem: Problem, axes: Sequence[int]) -> Balance:
        balance = cls(problem)
        for axis in axes:
            data = balance.problem.data
            shape = [-1 if other == axis else 1 for other in range(data.ndim)]
            means, spreads = _levels(balance.problem, axis)
            means = means.astype(data.dtype).reshape(shape)
            spreads = spreads.astype(data.real.dtype).reshape(shape)
            even = replace(problem, data=(data - means) / spreads * ~problem.missing)
            balance = cls(even, balance.offset + balance.scale * means, balance.scale * spreads)
        return balance

    def undo(self, estimate: np.ndarray) -> np.ndarray:
        return estimate * self.scale + self.offset if np.ndim(self.scale) else estimate
