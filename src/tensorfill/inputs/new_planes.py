"""Decide where the planes of a resampled array lie, among those that were measured."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass

import numpy as np

from tensorfill.errors import InputError, InputTypeError
from tensorfill.inputs.coordinates import as_values
from tensorfill.inputs.durations import as_seconds, seconds_in

_SAME_PLACE = 1e-3  # of a step, which covers the rounding of coordinates to float32
_MOST_PLANES = 1 << 22
_SECOND = np.timedelta64(1, "s")


@dataclass(frozen=True, eq=False)
class NewPlanes:
    """The measured and the wanted planes along one axis together, in order: the joint grid.

    Attributes
    ----------
    places
        Where each plane of the joint grid lies: numbers, dates or durations.
    nearest
        For each, the number of the nearest measured plane.
    is_new
        For each, whether none was measured there.
    kept
        The wanted planes, as indices into the joint grid.
    wanted
        Where those lie.
    index
        The same as fractional numbers of the measured planes.
    """

    axis: int
    places: np.ndarray
    nearest: np.ndarray
    is_new: np.ndarray
    kept: np.ndarray
    wanted: np.ndarray
    index: np.ndarray
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, axis: int, measured: np.ndarray, wanted: np.ndarray) -> NewPlanes:
        """Take the places of both, which are of one kind."""
        sign, order = _order(measured)
        old, new = (sign * _since(each, measured[0]) for each in (measured[order], wanted))
        steps = [np.diff(np.unique(each)) for each in (old, new)]
        slack = _SAME_PLACE * min(np.median(each) for each in steps if len(each))
        beside = _nearest(old, new)
        is_measured = np.abs(old[beside] - new) <= slack
        added, first, which = np.unique(new[~is_measured], return_index=True, return_inverse=True)
        joint = np.argsort(np.concatenate([old, added]), kind="stable")
        beside[~is_measured] = len(old) + which
        outside = np.count_nonzero((added < old[0]) | (added > old[-1]))
        warning = f"{outside} new planes lie beyond the measured ones, and are extrapolated."
        return cls(
            axis,
            np.concatenate([measured[order], wanted[~is_measured][first]])[joint],
            np.concatenate([order, order[_nearest(old, added)]])[joint],
            joint >= len(old),
            np.argsort(joint)[beside],
            wanted,
            _linear(new, old, np.arange(len(old))),
            (warning,) * bool(outside),
        )

    @property
    def keeps_all(self) -> bool:
        return np.array_equal(self.kept, np.arange(len(self.places)))

    @property
    def stride(self) -> float:
        """The mean step between the wanted planes, in measured planes."""
        return float(abs(self.index[-1] - self.index[0])) / max(len(self.index) - 1, 1) or 1.0

    def between(self, values: np.ndarray) -> np.ndarray:
        """Interpolate numbers or dates, one for each measured plane, at the wanted planes."""
        ordered = values[self.nearest[~self.is_new]]
        found = _shifted(
            ordered[0], _linear(self.index, np.arange(len(values)), _since(ordered, ordered[0]))
        )
        return np.where(self.is_new[self.kept], found, values[self.nearest[self.kept]])


def check_measured(measured: np.ndarray, axis: int) -> None:
    if not np.isfinite(measured).all():
        raise InputError(
            f"Plane {np.isfinite(measured).argmin()} along axis {axis} has no coordinate. Give"
            " every plane's with coords (--coords)."
        )
    if len(np.unique(measured)) < 2:
        raise InputError(f"Resampling needs planes at two places or more along axis {axis}.")


def by_factor(measured: np.ndarray, factor: object) -> np.ndarray:
    """Divide each interval, however long, into so many."""
    if not isinstance(factor, numbers.Real) or isinstance(factor, bool):
        raise InputTypeError(f"factor must be a number or 'isotropic', not {factor!r}.")
    if not 1 <= float(factor) < math.inf:
        raise InputError(f"factor must be 1 or more, not {factor}. For fewer planes, give a step.")
    if len(np.unique(measured)) < len(measured):
        raise InputError("Some planes share a coordinate, so a factor is unclear. Give a step.")
    ordered = measured[_order(measured)[1]]
    index = np.arange(_count((len(measured) - 1) * float(factor))) / float(factor)
    found = _shifted(
        ordered[0], _linear(index, np.arange(len(ordered)), _since(ordered, ordered[0]))
    )
    return np.where(index % 1 == 0, ordered[index.astype(int)], found)


def by_step(measured: np.ndarray, step: object, unit: object = None) -> np.ndarray:
    """Go from the first plane towards the last in even steps. `unit` is that of numbers."""
    is_number = isinstance(step, numbers.Real) and not isinstance(step, bool | np.timedelta64)
    has_times, size = measured.dtype.kind != "f", as_seconds(step)
    if is_number and not has_times:
        size = float(step)  # type: ignore[arg-type]
    elif size is not None and not has_times:
        if (second := seconds_in(unit)) is None:
            raise InputError(
                "step is a duration, but the planes have no dates or times. Give them with coords"
                " (--coords), or give step as a number."
            )
        size /= second
    if size is None or not 0 < size < math.inf:
        kind = "a duration such as '5D' or '6h'" if has_times else "a number above 0"
        raise InputError(f"step must be {kind}, not {step!r}.")
    sign, order = _order(measured)
    first, last = measured[order[[0, -1]]]
    return _shifted(first, sign * size * np.arange(_count(abs(float(_since(last, first))) / size)))


def as_given(measured: np.ndarray, at: object) -> np.ndarray:
    """Check a user's ``at``."""
    wanted = as_values(at, text=True)
    if wanted is None or wanted.ndim > 1 or not wanted.size or not np.isfinite(wanted).all():
        raise InputError("at must be a list of numbers or dates, none of which is absent.")
    if wanted.dtype.kind != measured.dtype.kind:
        kinds = {"f": "numbers", "M": "dates", "m": "durations"}
        raise InputError(
            f"at holds {kinds[wanted.dtype.kind]}, but the planes lie at"
            f" {kinds[measured.dtype.kind]}, from {measured[0]} to {measured[-1]}. Give the same"
            " kind, or other coords."
        )
    wanted = wanted.ravel()
    if wanted.max() < measured.min() or wanted.min() > measured.max():
        raise InputError(
            f"All of at lies beyond the planes, which run from {measured[0]} to {measured[-1]}."
        )
    return wanted


def _count(steps: float) -> int:
    if not steps < _MOST_PLANES:
        raise InputError(f"That would make {steps:.3g} planes, and {_MOST_PLANES:,} is the most.")
    return math.floor(steps + _SAME_PLACE) + 1


def _order(places: np.ndarray) -> tuple[int, np.ndarray]:
    """Return the direction and the order of planes. Those that fall stay so, and others rise."""
    since = _since(places, places[0])
    sign = -1 if (np.diff(since) <= 0).all() else 1
    return sign, np.argsort(sign * since, kind="stable")


def _since(places: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Return differences as floats: in seconds, if they are of times."""
    if places.dtype.kind in "Mm":
        return (places - start) / _SECOND
    return places.astype(float) - float(start)


def _shifted(start: np.ndarray, by: np.ndarray) -> np.ndarray:
    if start.dtype.kind in "Mm":
        return start + np.rint(by * 1e6).astype("m8[us]")
    return float(start) + by


def _nearest(rising: np.ndarray, places: np.ndarray) -> np.ndarray:
    found = np.searchsorted((rising[1:] + rising[:-1]) / 2, places)
    return np.searchsorted(rising, rising[found])  # the first, of several at one place


def _linear(at: np.ndarray, rising: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Interpolate, and go on beyond the ends with the mean slope."""
    beyond = at - np.clip(at, rising[0], rising[-1])
    slope = (values[-1] - values[0]) / (rising[-1] - rising[0])
    return np.interp(at, rising, values) + beyond * slope
