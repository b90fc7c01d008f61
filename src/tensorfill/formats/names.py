"""The order of a folder's files, by the number or the date in their names."""

from __future__ import annotations

import re
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from tensorfill.errors import InputError

NUMBER = re.compile("[0-9]+")
_YEAR = "(?P<year>(19|20)[0-9]{2})"
_DAY = "(?P<mark>[_.-]?)(?P<month>[0-9]{2})(?P=mark)(?P<day>[0-9]{2})"
_HOUR = "[T_. -]?(?P<hour>[0-9]{2})"
_MINUTES = "[h:_.-]?(?P<minute>[0-9]{2})([m:_.-]?(?P<second>[0-9]{2}))?"
# The first that tells the files apart counts. Digits after a date need not be a time of day.
_DATES = [
    re.compile(f"(?<![0-9]){pattern}(?![0-9])", re.IGNORECASE)
    for pattern in (
        f"{_YEAR}{_DAY}(?=T){_HOUR}{_MINUTES}",
        f"{_YEAR}{_DAY}",
        f"{_YEAR}{_DAY}(?![_. -][0-9]{{4}}$){_HOUR}{_MINUTES}",  # "_0001" is a count
        f"{_YEAR}{_DAY}T?(?P<hour>[0-9]{{2}})",
        f"(a|doy){_YEAR}(?P<of_year>[0-9]{{3}})",  # as for MODIS
        f"{_YEAR}[_.-](?P<month>[0-9]{{2}})",
    )
]
_DEPTH = re.compile(r"(^|[^a-z])(z|slice|section|plane)[ _-]*([0-9]+)", re.IGNORECASE)


def dated(files: list[Path]) -> tuple[list[Path], np.ndarray] | None:
    """Return the files in order with their dates, if the first in each name tells them apart."""
    depths = {found[3] for file in files if (found := _DEPTH.search(file.stem))}
    if len(files) < 2 or len(depths) == len(files):  # Slices may say when they were saved.
        return None
    for pattern in _DATES:
        dates = np.array([_date(pattern, file.stem) for file in files], "M8[s]")
        if not np.isnat(dates).any() and len(np.unique(dates)) == len(files):
            return [files[index] for index in np.argsort(dates)], np.sort(dates)
    return None


def _date(pattern: re.Pattern[str], name: str) -> datetime | None:
    if found := pattern.search(name):
        parts = {k: int(v) for k, v in found.groupdict().items() if v and k != "mark"}
        days = parts.pop("of_year", 1) - 1
        with suppress(ValueError):
            date = datetime(**{"month": 1, "day": 1, **parts})  # type: ignore[arg-type]
            return date + timedelta(days) if 0 <= days < 366 else None
    return None


def numbered(files: list[Path]) -> tuple[dict[int, Path], str]:
    """Return the files by the one number that varies in their names, and the text before it."""
    numbers = [[int(digits) for digits in NUMBER.findall(file.stem)] for file in files]
    varying = [n for n, column in enumerate(zip(*numbers, strict=True)) if len(set(column)) > 1]
    place = varying[0] if varying else len(numbers[0]) - 1
    by_number = {row[place]: file for row, file in zip(numbers, files, strict=True)}
    if len(by_number) < len(files):
        raise InputError(
            f"The names in {files[0].parent} do not count along one axis: see {files[0].name} and"
            f" {files[-1].name}. Put each series in a folder of its own."
        )
    return dict(sorted(by_number.items())), NUMBER.split(files[0].stem.lower())[place]
