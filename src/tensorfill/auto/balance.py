"""Bring channels of very different brightness to one level, so that the dim ones count too."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tensorfill.solvers.method import Problem

_FEW_CHANNELS = 8


def _levels(data: np.ndarray, missing: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each slice's mean and deviation, interpolated where a slice cannot tell its own."""
    means, spreads = np.zeros(data.shape[axis], data.dtype), np.zeros(data.shape[axis])
    seen = np.zeros(data.shape[axis], bool)
    for index, (values, gaps) in enumerate(
        zip(*(np.moveaxis(a, axis, 0) for a in (data, missing)), strict=True)
    ):
        observed = values[~gaps]
        if observed.size:
            seen[index], means[index], spreads[index] = True, observed.mean(), observed.std()
    grid, varied = np.arange(len(means)), spreads > 1e-6 * np.abs(means)
    means = np.interp(grid, grid[seen], means[seen])
    if not varied.any():
        return means, np.ones(len(means))
    return means, np.exp(np.interp(grid, grid[varied], np.log(spreads[varied])))


def uneven_axes(problem: Problem, plane: Sequence[int]) -> tuple[int, ...]:
    """Return the axes off the plane whose slices differ greatly in contrast or in level."""
    found = []
    for axis in (axis for axis in range(problem.data.ndim) if axis not in plane):
        means, spreads = _levels(problem.data, problem.missing, axis)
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
            means, spreads = _levels(data, problem.missing, axis)
            means = means.astype(data.dtype).reshape(shape)
            spreads = spreads.astype(data.real.dtype).reshape(shape)
            even = replace(problem, data=(data - means) / spreads * ~problem.missing)
            balance = cls(even, balance.offset + balance.scale * means, balance.scale * spreads)
        return balance

    def undo(self, estimate: np.ndarray) -> np.ndarray:
        return estimate * self.scale + self.offset if np.ndim(self.scale) else estimate
