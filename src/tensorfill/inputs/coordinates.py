"""Say where the planes lie along each axis: their dates, times or depths."""

from __future__ import annotations

import datetime
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from tensorfill.aliases import Region, Shape, UserArray
from tensorfill.errors import InputError, InputTypeError
from tensorfill.inputs.axes import UNKNOWN
from tensorfill.inputs.planes import find_axis

Coords: TypeAlias = Mapping[Any, UserArray] | UserArray

_EVEN = 0.02  # of the step: a smaller difference between steps is rounding, or a clock's jitter
_TIED = 0.01  # of the step: how far apart planes with one coordinate are taken to lie


@dataclass(frozen=True, eq=False)
class Coordinate:
    """The places of the planes along one axis.

    Attributes
    ----------
    values
        One for each plane: float64, datetime64 or timedelta64.
    positions
        The same in median steps, as distinct float64 that rise if the values run in either
        direction. None if the planes of the whole array are evenly spaced.
    """

    values: np.ndarray
    positions: np.ndarray | None

    @classmethod
    def of(cls, values: np.ndarray) -> Coordinate:
        """Take checked values. An absent one lies between its neighbours in the array."""
        known = np.flatnonzero(np.isfinite(values))
        since = values[known] - values[known[0]]
        since = since / np.timedelta64(1, "s") if since.dtype.kind == "m" else since
        steps = np.diff(np.unique(since))
        if not len(steps):
            return cls(values, None)
        index, falls = np.arange(len(values)), (np.diff(since) <= 0).all()
        positions = np.interp(index, known, since / np.median(steps) * (-1 if falls else 1))
        positions += index - np.clip(index, known[0], known[-1])
        if (np.abs(np.diff(positions) - 1) <= _EVEN).all():
            return cls(values, None)
        order = np.argsort(positions, kind="stable")
        positions[order] = np.maximum.accumulate(positions[order] - _TIED * index) + _TIED * index
        return cls(values, positions)

    def __getitem__(self, part: slice | np.ndarray) -> Coordinate:
        return Coordinate(
            self.values[part], None if self.positions is None else self.positions[part]
        )


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The coordinate of each axis that has one, by the axis's number. It pickles."""

    along: Mapping[int, Coordinate]

    def __getitem__(self, region: Region) -> Coordinates:
        """Return the coordinates of a region."""
        return Coordinates(
            {a: each[region[a]] if a < len(region) else each for a, each in self.along.items()}
        )

    def positions(self, axis: int) -> np.ndarray | None:
        return self.along[axis].positions if axis in self.along else None

    def orders(self) -> dict[int, np.ndarray]:
        """Return the order of the planes by position, for each axis on which they lack it."""
        uneven = {a: c.positions for a, c in self.along.items() if c.positions is not None}
        return {axis: np.argsort(at) for axis, at in uneven.items() if (np.diff(at) < 0).any()}

    def in_order(self) -> Coordinates:
        moved = {axis: self.along[axis][order] for axis, order in self.orders().items()}
        return Coordinates({**self.along, **moved})

    def with_given(
        self, coords: Coords, shape: Shape, axes: str | None, names: Sequence[Hashable] = ()
    ) -> Coordinates:
        """Add a user's ``coords``, in which None drops an axis's own. `names` are an xarray's."""
        along = dict(self.along)
        for name, given in coords.items() if isinstance(coords, Mapping) else [(None, coords)]:
            axis = (
                names.index(name)
                if name in names
                else find_axis(name, shape, axes or UNKNOWN * len(shape), "coords", "{0: dates}")
            )
            if given is None:
                along.pop(axis, None)
            else:
                along[axis] = Coordinate.of(_checked(given, shape[axis], axis, name))
        return replace(self, along=along)

    def with_own(self, own: Mapping[int, object], shape: Shape, axes: str | None) -> Coordinates:
        """Add the coordinates that data bring, by axis. Those that say nothing are passed over.

        Such are names, and unsorted numbers other than times or depths: longitudes that wrap
        around, or the bands of two spectrometers.
        """
        along = dict(self.along)
        for axis, given in own.items():
            values = as_values(given, text=False)
            if values is None or values.shape != (shape[axis],) or not np.isfinite(values).any():
                continue
            found = Coordinate.of(values)
            is_series = values.dtype.kind != "f" or (axes is not None and axes[axis] in "TZ")
            if is_series or not Coordinates({axis: found}).orders():
                along[axis] = found
        return replace(self, along=along)


NO_COORDINATES = Coordinates({})


def _odd(given: object) -> str:
    """Name the first text that is neither a number nor a date, and say how to write those."""
    for word in given if isinstance(given, list | tuple) else ():
        if isinstance(word, str) and as_values([word], text=True) is None:
            return f", not {word!r}. Write them as 1200.5 or as 2024-05-31"
    return ""


def _checked(given: object, length: int, axis: int, name: object) -> np.ndarray:
    subject = f"coords for axis {axis if name is None else name}"
    values = as_values(given, text=True)
    if values is None:
        raise InputTypeError(f"{subject} must be real numbers, dates or durations{_odd(given)}.")
    if values.shape != (length,):
        raise InputError(
            f"{subject} must hold one value for each of its {length} planes, not an array of"
            f" shape {values.shape}."
        )
    if not (known := np.isfinite(values)).all():
        raise InputError(f"{subject} have no value for plane {known.argmin()}. Give every plane's.")
    if length > 1 and (values == values[0]).all():
        raise InputError(f"{subject} are all {values[0]}, which does not tell the planes apart.")
    return values


def as_values(given: object, text: bool) -> np.ndarray | None:
    """Return a copy as float64, datetime64 or timedelta64, or None. `text` may hold ISO dates."""
    try:
        values = np.array(given)
        if values.dtype.kind in "US" and text:
            values = _from_text(values)
        elif values.dtype.kind == "O":
            values = np.array([_from_object(value, values.flat[0]) for value in values])
        if values.dtype.kind in "iuf":
            masked = given.mask if isinstance(given, np.ma.MaskedArray) else False
            return np.where(masked, np.nan, values.astype(float))
    except (ValueError, TypeError):
        return None
    if values.dtype.kind not in "Mm":
        return None
    unit = np.datetime_data(values.dtype)[0]  # Months and years have no one length.
    return values.astype(f"{values.dtype.kind}8[s]") if unit in ("Y", "M", "generic") else values


def _from_text(words: np.ndarray) -> np.ndarray:
    try:
        return words.astype(float)
    except ValueError:
        return np.array([_from_object(_parsed(word), None) for word in words.astype(str)])


def _parsed(word: str) -> object:
    try:
        return datetime.datetime.fromisoformat(word)
    except ValueError:
        return np.datetime64(word)


def _from_object(value: Any, first: Any) -> object:
    if value is None or value != value:
        return np.nan if isinstance(first, int | float) else np.datetime64("NaT")
    if isinstance(value, datetime.datetime) and value.tzinfo is not None:
        value = value.astimezone(datetime.UTC).replace(tzinfo=None)
    if isinstance(value, datetime.date):
        return np.datetime64(value, "us")
    if hasattr(value, "calendar"):  # The dates of a climate model, whose years may have 360 days.
        value = value - first
    return np.timedelta64(value, "us") if isinstance(value, datetime.timedelta) else value
