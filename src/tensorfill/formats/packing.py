"""Between a variable's stored numbers and its values: CF's packing, fill values and valid range."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tensorfill.aliases import Region
from tensorfill.errors import InputError
from tensorfill.formats.markers import numbers_in
from tensorfill.inputs.units import to_dtype


@dataclass(frozen=True)
class Packing:
    """A value is ``stored * scale + offset``, unless it is a marker or outside `low` to `high`.

    Gaps read as NaN. In integers that are not packed they read as `missing_value`.
    """

    stored: np.dtype
    dtype: np.dtype
    scale: float
    offset: float
    markers: tuple[float, ...]
    low: float
    high: float

    @classmethod
    def of(
        cls,
        name: str,
        dtype: np.dtype,
        attributes: Mapping[str, object],
        default_fill: float | None = None,
    ) -> Packing:
        """Read a variable's attributes. `default_fill` is what its unwritten entries hold."""
        own, declared = attributes, dtype.newbyteorder("=")
        is_unsigned = str(own.get("_Unsigned")).lower() == "true" and declared.kind == "i"
        stored = np.dtype(f"u{declared.itemsize}") if is_unsigned else declared

        def numbers(name: str) -> np.ndarray:
            values = _numbers(own.get(name, ()))
            is_signed = is_unsigned and values.dtype.kind == "i" and (values < 0).any()
            return values.astype(declared).view(stored) if is_signed else values

        factors = [_numbers(own.get(name, ())) for name in ("scale_factor", "add_offset")]
        scale, offset = float([*factors[0], 1][0]), float([*factors[1], 0][0])
        if scale == 0 or not np.isfinite([scale, offset]).all():
            raise InputError(
                f"The variable {name!r} cannot be unpacked: its scale_factor is {scale}"
                f" and its add_offset is {offset}."
            )
        dtype, is_packed = stored, (scale, offset) != (1, 0)
        if is_packed:
            dtype = np.result_type(stored, np.float32, *(f for f in factors if f.size))

        markers = [*numbers("_FillValue"), *numbers("missing_value")]
        # What was never written has the type's default. Bytes have too few values to spare one.
        if "_FillValue" not in own and stored.itemsize > 1 and default_fill is not None:
            markers.append(np.array(default_fill, declared).view(stored)[()])

        ends = [[*numbers("valid_min"), -np.inf][0], [*numbers("valid_max"), np.inf][0]]
        ends = list(both) if len(both := numbers("valid_range")) == 2 else ends
        if is_packed and _is_unpacked(ends, stored):
            ends = sorted(np.rint((float(end) - offset) / scale) for end in ends)
        return cls(stored, dtype, scale, offset, _held(markers, stored), *_within(ends, stored))

    @property
    def is_packed(self) -> bool:
        return (self.scale, self.offset) != (1, 0)

    @property
    def missing_value(self) -> float | None:
        """What a gap reads as, if not as NaN."""
        return None if self.dtype.kind == "f" else self._gap

    @property
    def _gap(self) -> float | None:
        """A stored number that stands for a gap, if there is one."""
        if self.markers or self.stored.kind == "f":
            return (*self.markers, np.nan)[0]
        limits = np.iinfo(self.stored)
        return next((n for n in (limits.min, limits.max) if not self.low <= n <= self.high), None)

    def held(self, number: float) -> tuple[float, ...]:
        """Return an attribute's number as it is stored, or nothing if it cannot be."""
        is_wrapped = self.stored.kind == "u" and number < 0  # a signed type, called _Unsigned
        return _held(list(np.array([number + 256**self.stored.itemsize * is_wrapped])), self.stored)

    def decode(self, raw: np.ndarray) -> np.ndarray:
        """Return the values of stored numbers."""
        numbers = self._native(raw).view(self.stored)
        gaps = (numbers < self.low) | (numbers > self.high)
        for marker in self.markers:
            gaps |= numbers == marker
        values = numbers.astype(self.dtype)
        if self.is_packed:
            with np.errstate(over="ignore"):  # only a marker can be that large
                values = values * self.scale + self.offset
        if gaps.any():
            values[gaps] = np.nan if self.dtype.kind == "f" else self._gap
        return values

    def updated(self, raw: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return `raw` with the entries replaced whose value is another now.

        The others are not packed again, so they stay the same bit for bit.
        """
        former, result = self.decode(raw), self._native(raw).copy()
        changed = (values != former) & ~(np.isnan(values) & np.isnan(former))
        result.view(self.stored)[changed] = self._encode(values[changed])
        return result

    @staticmethod
    def _native(raw: np.ndarray) -> np.ndarray:
        return np.asarray(raw, raw.dtype.newbyteorder("="))

    def _encode(self, values: np.ndarray) -> np.ndarray:
        """Pack values into numbers that are valid, and so never read as gaps."""
        exact, gaps = (values.astype(np.float64) - self.offset) / self.scale, np.isnan(values)
        numbers = to_dtype(np.clip(np.where(gaps, 0, exact), self.low, self.high), self.stored)
        for marker in self.markers:
            hits = numbers == marker
            if hits.any() and (free := self._free_beside(marker)):
                numbers[hits] = np.where(exact[hits] < marker, free[0], free[-1])
        if gaps.any():
            if self._gap is None:
                raise InputError(f"A variable of {self.stored} with no _FillValue cannot hold NaN.")
            numbers[gaps] = self._gap
        return numbers

    def _free_beside(self, marker: float) -> list[float]:
        """Return the nearest valid numbers below and above a marker, where there are any."""
        found = []
        for side in (-1, 1):
            number = marker
            while number in self.markers and np.isfinite(number):
                is_float = self.stored.kind == "f"
                step = np.spacing(self.stored.type(abs(number))).item() if is_float else 1
                number += side * step
            if self.low <= number <= self.high and number not in self.markers:
                found.append(number)
        return found


@dataclass(frozen=True)
class Unpacked:
    """Reads the values of a region, given what reads its stored numbers. It pickles."""

    numbers: Callable[[Region], ArrayLike]
    packing: Packing

    def __call__(self, region: Region) -> np.ndarray:
        return self.packing.decode(np.asarray(self.numbers(region)))


def _numbers(attribute: object) -> np.ndarray:
    """Return an attribute as a list of numbers. Some programs write them as text."""
    values = np.ravel(
        numbers_in(attribute) if isinstance(attribute, str) else np.asarray(attribute)
    )
    return values if values.dtype.kind in "iuf" else np.empty(0)


def _is_unpacked(ends: list[float], stored: np.dtype) -> bool:
    """CF wants the valid range in stored numbers, but some archives give it in real values."""
    given = [end for end in ends if np.isfinite(end)]
    return stored.kind != "f" and any(isinstance(end, np.floating) for end in given)


def _held(numbers: list[np.floating | np.integer], stored: np.dtype) -> tuple[float, ...]:
    """Return the numbers as the stored type has them, without those that it cannot hold."""
    if stored.kind == "f":
        with np.errstate(over="ignore"):
            return tuple(stored.type(number).item() for number in numbers)
    limits = np.iinfo(stored)
    return tuple(int(n) for n in numbers if limits.min <= n.item() <= limits.max and n == int(n))


def _within(ends: list[float], stored: np.dtype) -> tuple[float, float]:
    """Return a range as numbers of the stored type. One that holds nothing is a mistake."""
    low, high = (np.asarray(end).item() for end in ends)
    low, high = (low, high) if low <= high else (-np.inf, np.inf)
    if stored.kind == "f":
        with np.errstate(over="ignore"):
            return stored.type(low).item(), stored.type(high).item()
    limits = np.iinfo(stored)
    return int(-(-max(low, limits.min) // 1)), int(min(high, limits.max) // 1)
