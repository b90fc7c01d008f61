"""Declare a method's options once, for the API, the command line, the widgets and the manual."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, TypeGuard, TypeVar

import numpy as np

from tensorfill.aliases import JsonObject
from tensorfill.errors import InputError, unknown_name

# Returns the value as plain Python, or raises ValueError with what the value must be.
Check = Callable[[object], object]
Options = TypeVar("Options")


def option(default: object, help: str, check: Check) -> Any:
    """Declare a field of an options dataclass. A default of None means "chosen from the data"."""
    return field(default=default, metadata={"help": help, "check": check})


def _is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def positive(value: object) -> float:
    if not (_is_number(value) and value > 0):
        raise ValueError("a number above 0")
    return float(value)


def nonnegative(value: object) -> float:
    if not (_is_number(value) and value >= 0):
        raise ValueError("a number of 0 or more")
    return float(value)


def count(value: object) -> int:
    if not (_is_number(value) and value >= 1 and value == int(value)):
        raise ValueError("a whole number of 1 or more")
    return int(value)


def flag(value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError("true or false")
    return bool(value)


def axis_name(value: object) -> int | str:
    if isinstance(value, str) and len(value) == 1 and value.isalpha():
        return value.upper()
    if not (_is_number(value) and value == int(value)):
        raise ValueError("an axis's number, or its letter in `axes`")
    return int(value)


def one_or_each(check: Check) -> Check:
    """Accept one value, or a sequence of them, which becomes a tuple."""

    def check_each(value: Any) -> object:
        several = isinstance(value, list | tuple) or np.ndim(value) == 1
        try:
            return tuple(check(item) for item in value) if several else check(value)
        except ValueError as error:
            raise ValueError(f"{error}, or a list of them") from None

    return check_each


def tolerance_option(default: float) -> float:
    return option(default, "Stop once the relative residual is below this.", nonnegative)


def iterations_option(default: int) -> int:
    return option(default, "Stop after this many iterations at the latest.", count)


@dataclass(frozen=True)
class Stopping:
    """The options that every iterative method has. A method may redeclare their defaults."""

    tolerance: float = tolerance_option(1e-4)
    max_iterations: int = iterations_option(500)


def parse_options(method: str, kind: type[Options], given: Mapping[str, object]) -> Options:
    """Check the user's options and fill in the defaults."""
    declared = {item.name: item for item in fields(kind)}  # type: ignore[arg-type]
    checked = {}
    for name, value in given.items():
        if name not in declared:
            raise unknown_name(f"option of {method}:", name, declared)
        if value is None and declared[name].default is None:
            continue
        try:
            checked[name] = declared[name].metadata["check"](value)
        except ValueError as error:
            shown = " ".join(repr(value).split())[:80]
            raise InputError(f"{method}'s option {name} must be {error}, not {shown}.") from None
    return kind(**checked)


def options_as_json(options: Any) -> JsonObject:
    """Return parsed options as JSON values, which `parse_options` takes back."""
    values = {item.name: getattr(options, item.name) for item in fields(options)}
    return {name: list(v) if isinstance(v, tuple) else v for name, v in values.items()}
