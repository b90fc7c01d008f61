"""Check ``max_gap``, and find the gaps that are too long to be filled."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from tensorfill.aliases import Region
from tensorfill.errors import InputError
from tensorfill.inputs.axes import UNKNOWN
from tensorfill.inputs.damaged import Damaged
from tensorfill.inputs.durations import as_seconds, seconds_in
from tensorfill.inputs.marked import Marked
from tensorfill.inputs.planes import by_axis, find_axis
from tensorfill.regions import shape_of

MaxGap: TypeAlias = Any  # planes or a duration, or a mapping from axes to either, or "T=2"

_ROUNDING = 1e-6  # of the limit


@dataclass(frozen=True, eq=False)
class Limit:
    """How far apart, along one axis, the measurements on either side of a gap may lie.

    Attributes
    ----------
    order
        The planes' numbers, by rising position.
    reach
        For each place in that order, the last that is near enough. Places count from 1: the first
        and the last entry stand for the ends of the axis.
    """

    axis: int
    order: np.ndarray
    reach: np.ndarray

    @classmethod
    def of(cls, axis: int, order: np.ndarray, places: np.ndarray, longest: float) -> Limit:
        reach = np.searchsorted(places, places + longest * (1 + _ROUNDING), "right") - 1
        return cls(axis, order, reach.astype(np.min_scalar_type(len(places))))

    def exceeded(self, read: Callable[[Region], Damaged], region: Region) -> np.ndarray:
        """Return which gaps of a region are too long. It reads as far around as that takes."""
        axis, own = self.axis, np.argsort(self.order)[region[self.axis]] + 1
        before = max(int(np.searchsorted(self.reach, own.min())) - 1, 0)
        after = min(int(self.reach[own.max()]) + 1, len(self.reach) - 1)
        before, after = min(before, own.min() - 1), max(after, own.max() + 1)
        planes = self.order[before : after - 1]
        span = slice(int(planes.min()), int(planes.max()) + 1)
        seen = read((*region[:axis], span, *region[axis + 1 :]))
        lacking = np.moveaxis(seen.unusable, axis, 0)[planes - span.start]
        places = np.arange(before + 1, after, dtype=self.reach.dtype)
        places = places.reshape(-1, *[1] * (lacking.ndim - 1))
        earlier = np.maximum.accumulate(np.where(lacking, int(before), places))
        later = np.minimum.accumulate(np.where(lacking, int(after), places)[::-1])[::-1]
        long = np.moveaxis((later > self.reach[earlier])[own - before - 1], 0, axis)
        inner = slice(region[axis].start - span.start, region[axis].stop - span.start)
        return long & seen.gaps[(slice(None),) * axis + (inner,)]


def too_long(
    read: Callable[[Region], Damaged], limits: Sequence[Limit], region: Region
) -> np.ndarray:
    """Return the gaps of a region that exceed any of the limits."""
    found = np.zeros(shape_of(region), bool)
    for limit in limits:
        found |= limit.exceeded(read, region)
    return found


def parse_max_gap(
    max_gap: MaxGap,
    marked: Marked,
    names: Sequence[Hashable] = (),
    units: Sequence[str | None] | None = None,
    scale: Sequence[float] | None = None,
) -> tuple[Limit, ...]:
    """Check a user's ``max_gap``. `names`, `units` and `scale` are the axes', where known."""
    limits = []
    for name, given in () if max_gap is None else by_axis(max_gap):
        letters = marked.axes or UNKNOWN * len(marked.shape)
        axis = find_axis(name, marked.shape, letters, "limits in max_gap", "0=2", names)
        size, longest = marked.shape[axis], given.strip(" ,;") if isinstance(given, str) else given
        order = marked.coords.orders().get(axis, np.arange(size))
        if (planes := _as_count(longest)) is not None:
            limits.append(Limit.of(axis, order, np.arange(size + 2), min(planes, size) + 1))
            continue
        seconds = as_seconds(longest)
        if seconds is None or not seconds >= 0:
            raise InputError(
                "max_gap must be a whole number of planes from 0, or a duration such as '10D',"
                f" '6h' or '30min', not {longest!r}."
            )
        times = _times(marked, axis, units and units[axis], scale and scale[axis])[order]
        times = np.maximum.accumulate(np.abs(times - times[0]))
        limits.append(Limit.of(axis, order, np.pad(times, 1, "edge"), seconds))
    return tuple(limits)


def _as_count(given: object) -> int | None:
    if isinstance(given, str):
        return int(given) if given.isascii() and given.isdecimal() and len(given) < 19 else None
    is_number = isinstance(given, numbers.Real) and not isinstance(given, bool | np.timedelta64)
    number = float(given) if is_number else -1.0  # type: ignore[arg-type]
    return int(number) if number >= 0 and number.is_integer() else None


def _times(marked: Marked, axis: int, unit: object, step: object) -> np.ndarray:
    """Return the time of each plane in seconds. An absent one lies between its neighbours."""
    index, second = np.arange(marked.shape[axis]), seconds_in(unit)
    values = marked.coords.along[axis].values if axis in marked.coords.along else None
    if values is None and isinstance(step, float):
        values = index * step
    if values is None or (values.dtype.kind == "f" and second is None):
        raise InputError(
            f"max_gap is a duration, but the planes along axis {axis} have no dates or times. Give"
            " them with coords (--coords), or give max_gap as a number of planes."
        )
    known = np.flatnonzero(np.isfinite(values))
    since = values[known] - values[known[0]]
    seconds = since / np.timedelta64(1, "s") if since.dtype.kind == "m" else since * second
    return np.interp(index, known, seconds)
