"""Convert between the user's values and the solvers', whose root mean square is 1."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tensorfill.aliases import UserArray
from tensorfill.inputs.damaged import Damaged
from tensorfill.inputs.masks import holds

_SLAB = 1 << 18  # entries converted at a time, which keeps float64 temporaries small
# Removing the mean raises a tensor's rank, so it is removed only where it dwarfs the signal.
_OFFSET_TO_SPREAD = 8.0
_LEAST = 0.01  # of the mean: how far an estimate of positive data may fall below all of them


def working_dtype(dtype: np.dtype) -> np.dtype:
    """Return the dtype to solve in: double precision only for input that has it."""
    if dtype.kind == "c":
        return np.dtype(np.complex64 if dtype.itemsize <= 8 else np.complex128)
    return np.dtype(np.float64 if dtype.kind == "f" and dtype.itemsize >= 8 else np.float32)


def _slabs(shape: tuple[int, ...]) -> Iterator[tuple[int | slice, ...]]:
    inner = int(np.prod(shape[1:]))
    if inner > _SLAB:
        yield from ((index, *rest) for index in range(shape[0]) for rest in _slabs(shape[1:]))
    else:
        step = max(1, _SLAB // max(inner, 1))
        yield from ((slice(start, start + step),) for start in range(0, shape[0], step))


def _widened(values: np.ndarray) -> np.ndarray:
    return values.astype(np.complex128 if values.dtype.kind == "c" else np.float64)


@dataclass(frozen=True)
class Units:
    """A solver's value is ``(value - offset) / scale``. The fields are plain JSON values.

    Estimates of `nonnegative` data are at least `least`, which is above 0 if all of the data are:
    users take their logarithm.
    """

    scale: float = 1.0
    offset: float = 0.0
    nonnegative: bool = False
    least: float = 0.0

    @classmethod
    def measure(cls, samples: Iterable[Damaged]) -> Units:
        """Find the units from the measured entries of an array, or of a few of its tiles."""
        mean, spread, lowest = statistics(samples)
        sign = (True, min(lowest, _LEAST * mean)) if 0 <= lowest < np.inf else (False, 0.0)
        if abs(mean) > _OFFSET_TO_SPREAD * spread:
            return cls(spread or abs(mean), mean, *sign)
        return cls(math.hypot(mean, spread) or 1.0, 0.0, *sign)

    def suited_to(self, damaged: Damaged) -> Units:
        """Return the units for a tile, which may have negative values that the samples lacked."""
        signed = self.nonnegative and damaged.data.dtype.kind in "if"
        if signed and np.any(damaged.data < 0, where=~damaged.unusable):
            return replace(self, nonnegative=False)
        return self

    def bound(self, damaged: Damaged) -> float:
        """Return the least estimate. A tile may have zeros that the samples lacked."""
        if not self.nonnegative:
            return -math.inf
        if not self.least or np.any(damaged.data <= 0, where=~damaged.unusable):
            return 0.0
        return self.least if damaged.data.dtype.kind == "f" else math.ceil(self.least)

    def to_solver(self, data: np.ndarray, missing: np.ndarray) -> np.ndarray:
        """Return a C-contiguous copy in the solver's units and dtype, zero in the gaps."""
        scaled = np.empty(data.shape, working_dtype(data.dtype))
        for slab in _slabs(data.shape):
            values, has_gaps = data[slab], missing[slab].any()
            values = np.where(missing[slab], data.dtype.type(0), values) if has_gaps else values
            is_short = data.dtype.kind in "biu" and data.dtype.itemsize <= 2
            values = values.astype(np.float32) if is_short else _widened(values)
            if self.offset:
                values -= self.offset
                values *= ~missing[slab]
            np.divide(values, self.scale, out=scaled[slab], casting="same_kind")
        return scaled

    def to_user(self, values: np.ndarray) -> np.ndarray:
        """Return solver's values in the user's units, in double precision."""
        restored = _widened(values)
        restored *= self.scale
        restored += self.offset
        return restored


class Statistics(NamedTuple):
    mean: float  # of the real parts
    spread: float  # the root mean square about that mean
    lowest: float  # negative for complex data


def statistics(samples: Iterable[Damaged]) -> Statistics:
    """Describe the measured entries, safe from overflow."""
    moments, lowest = [], math.inf
    for sample in samples:
        for slab in _slabs(sample.shape):
            values, unusable = sample.data[slab].ravel(), sample.unusable[slab].ravel()
            values = _widened(np.compress(~unusable, values) if unusable.any() else values)
            if values.size:
                lowest = min(lowest, -1.0 if values.dtype.kind == "c" else float(values.min()))
                moments.append(_moments(values))
    if not moments:
        return Statistics(0.0, 0.0, lowest)
    counts, means, spreads = np.array(moments).T
    peak = max(np.abs(means).max(), spreads.max()) or 1.0
    mean = np.average(means / peak, weights=counts)
    variance = np.average((spreads / peak) ** 2 + (means / peak - mean) ** 2, weights=counts)
    return Statistics(float(peak * mean), float(peak * np.sqrt(variance)), lowest)


def _moments(values: np.ndarray) -> tuple[int, float, float]:
    """Count, real mean and spread about it, safe from overflow. Overwrites the values."""
    peak = float(np.abs(values).max()) or 1.0
    values /= peak
    first = values[0].real  # constant data then have a spread of exactly zero
    values -= first
    mean = values.mean().real
    values -= mean
    parts = values.view(np.float64)
    spread = np.sqrt(np.einsum("i,i", parts, parts) / values.size)
    return values.size, float((first + mean) * peak), float(spread * peak)


def off_markers(filled: UserArray, estimates: UserArray, markers: Iterable[complex]) -> UserArray:
    """Move each estimate that equals a marker of missing data to the next value of its dtype.

    A reader of the result would take it for a gap again. The arrays may be lazy.
    """
    dtype, markers = filled.dtype, list(markers)
    for marker in markers if dtype.kind in "iuf" else ():
        limits = np.finfo(dtype) if dtype.kind == "f" else np.iinfo(dtype)
        if marker.imag or not limits.min <= marker.real <= limits.max:
            continue
        if dtype.kind != "f" and marker.real % 1:
            continue
        inwards, moved = -1 if marker.real > 0 else 1, dtype.type(marker.real)
        while any(holds(moved, other) for other in markers):
            towards = dtype.type(limits.max if inwards > 0 else limits.min)
            moved = np.nextafter(moved, towards) if dtype.kind == "f" else int(moved) + inwards
        filled = np.where(estimates & (filled == marker), dtype.type(moved), filled)
    return filled


def to_dtype(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Cast estimates to the data's dtype, rounding integers and clipping to what it can hold."""
    if dtype.kind == "b":
        return values >= 0.5
    if dtype.kind in "iu":
        limits = np.iinfo(dtype)
        # The largest 64-bit integers round up as floats, and would wrap around.
        top = np.nextafter(float(limits.max), 0) if dtype.itemsize == 8 else limits.max
        return np.clip(np.rint(values.astype(np.float64)), limits.min, top).astype(dtype)
    if dtype.kind == "f" and dtype.itemsize < values.dtype.itemsize:
        values = np.clip(values, np.finfo(dtype).min, np.finfo(dtype).max)
    return values.astype(dtype)
