"""Between dates and the CF conventions' numbers, such as "days since 1970-01-01"."""

from __future__ import annotations

import re

import numpy as np

from tensorfill.formats.conversion import factor, is_time_unit, unit_name

_UNITS = re.compile(
    r"\s*(?P<unit>\w+)\s+since\s+(?P<year>\d{1,4})(-(?P<month>\d\d?)(-(?P<day>\d\d?))?)?"
    r"((T|\s+)(?P<hour>\d\d?)(:(?P<minute>\d\d?)(:(?P<second>\d\d?(\.\d*)?))?)?)?"
    r"\s*(Z|UTC|GMT)?\s*((?P<sign>[+-]?)(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?\s*",
    re.IGNORECASE,
)
_MIXED = ("standard", "gregorian")  # Julian before the reform, and Gregorian after it
_REFORM = np.datetime64("1582-10-15")
_FARTHEST = 2.0**62  # microseconds


def decode(numbers: np.ndarray, units: object, calendar: object = None) -> np.ndarray | None:
    """Return dates, or None if the numbers are no times, or those of a model's own calendar."""
    parts, calendar = _UNITS.fullmatch(str(units)), str(calendar or "standard").strip().lower()
    if not parts or calendar not in (*_MIXED, "proleptic_gregorian"):
        return None
    if not is_time_unit(unit := unit_name(parts["unit"])):  # Months and years have no one length.
        return None
    size = factor(unit, "microsecond")
    known = np.abs(numbers.astype(float) * size) < _FARTHEST
    whole, fraction = np.divmod(np.where(known, numbers, 0).astype(float), 1)
    # Apart, or the hours since the year 1 would not come out to the microsecond.
    elapsed = whole.astype(np.int64) * int(size) if size >= 1 else np.rint(whole * size)
    elapsed = elapsed.astype(np.int64) + np.rint(fraction * size).astype(np.int64)
    dates = _epoch(parts, calendar in _MIXED) + elapsed.astype("m8[us]")
    return np.where(known, dates, np.datetime64("NaT", "us"))


def _epoch(parts: re.Match[str], is_mixed: bool) -> np.datetime64:
    year, month, day = (int(parts[name] or 1) for name in ("year", "month", "day"))
    date = np.datetime64((year - 1970) * 12 + month - 1, "M") + np.timedelta64(day - 1, "D")
    if is_mixed and date < _REFORM:
        year -= month < 3
        date += np.timedelta64(year // 100 - year // 400 - 2, "D")
    hour, minute, second, zone_hours, zone_minutes = (
        float(parts[name] or 0) for name in ("hour", "minute", "second", "hours", "minutes")
    )
    zone = (60 * zone_hours + zone_minutes) * (-1 if parts["sign"] == "-" else 1)
    return date + np.timedelta64(round(1e6 * (60 * (60 * hour + minute - zone) + second)), "us")


def encode(dates: np.ndarray) -> tuple[np.ndarray, dict[str, str]]:
    """Return dates as whole numbers of the coarsest unit that allows it, and their attributes."""
    dates = dates.astype("M8[us]")
    known = ~np.isnat(dates)
    epoch = dates[known].min().astype("M8[D]") if known.any() else np.datetime64(0, "D")
    for unit in ("day", "hour", "minute", "second", "millisecond", "microsecond"):
        step = np.timedelta64(int(factor(unit, "microsecond")), "us")
        if not ((dates[known] - epoch) % step).any():
            break
    attributes = {"units": f"{unit}s since {epoch}", "calendar": "proleptic_gregorian"}
    return (dates - epoch) / step, attributes
