"""Read a length of time as people give one: "10D", "1.5 h", or a timedelta of any library."""

from __future__ import annotations

import datetime
import re

import numpy as np

_SECONDS = {
    "ns|nanoseconds?": 1e-9,
    "us|µs|microseconds?": 1e-6,
    "ms|milliseconds?": 1e-3,
    "s|secs?|seconds?": 1.0,
    "mins?|minutes?": 60.0,  # Not "m", which is as often a month or a metre.
    "h|hrs?|hours?": 3600.0,
    "d|days?": 86400.0,
    "w|weeks?": 604800.0,
}
_DURATION = re.compile(r"([0-9]{1,18}(?:\.[0-9]{1,18})?)?\s*([^\W\d]+)")


def seconds_in(unit: object) -> float | None:
    """Return the length of a unit such as "hour" or "days since 2000", or None if it is no time."""
    word = str(unit).lower().partition(" since ")[0].strip()
    return next((size for names, size in _SECONDS.items() if re.fullmatch(names, word)), None)


def as_seconds(duration: object) -> float | None:
    """Return a duration in seconds, or None if it is none. Months and years have no one length."""
    if isinstance(duration, datetime.timedelta):
        return duration.total_seconds()
    if isinstance(duration, np.timedelta64):
        is_fixed = np.datetime_data(duration.dtype)[0] not in ("Y", "M", "generic")
        return float(duration / np.timedelta64(1, "s")) if is_fixed else None
    parts = _DURATION.fullmatch(duration.strip()) if isinstance(duration, str) else None
    # To pandas, "MS" is the start of a month.
    if parts is None or parts[2] == "MS" or (unit := seconds_in(parts[2])) is None:
        return None
    return float(parts[1] or 1) * unit
