"""A short name for everything that is compiled into a loop, from whichever file it comes."""

from __future__ import annotations

import hashlib
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType

import numpy as np

from tensorfill.compiled.declared import Loop


def fingerprint(loop: Loop) -> str:
    """Hash the loop's settings, the constants that it uses, and the files of what it calls."""
    package = loop.run.__module__.partition(".")[0]
    parts = {repr((loop.signatures, loop.fastmath, loop.allocates)).encode()}
    modules, seen = set(), set()
    waiting: list[tuple[str, object]] = [("", loop.run)]
    while waiting:
        name, value = waiting.pop()
        if isinstance(value, np.ndarray):
            parts.add(f"{name} {value.dtype} {value.shape}".encode() + value.tobytes())
        elif isinstance(value, int | float | complex | str | tuple | np.generic):
            parts.add(f"{name} {value!r}".encode())
        elif _is_within(getattr(value, "__module__", ""), package) and id(value) not in seen:
            seen.add(id(value))
            modules.add(value.__module__)
            function = getattr(value, "__wrapped__", value)  # such as one of numba's intrinsics
            if isinstance(function, FunctionType):
                waiting += _used_by(function, package)
    for module in modules:
        with suppress(OSError):  # A frozen application has no sources, and none that change.
            parts.add(Path(getattr(sys.modules[module], "__file__", None) or "").read_bytes())
    return hashlib.sha256(b"\0".join(sorted(parts))).hexdigest()[:12]


def _is_within(module: str | None, package: str) -> bool:
    return (module or "").partition(".")[0] in (package, "tensorfill")


def _used_by(function: FunctionType, package: str) -> Iterator[tuple[str, object]]:
    """Yield the globals that a function names, also those that it takes from our modules."""
    names = set(_names(function.__code__))
    for name in names & function.__globals__.keys():
        value = function.__globals__[name]
        if not isinstance(value, ModuleType):
            yield name, value
        elif _is_within(value.__name__, package):
            yield from ((inner, vars(value)[inner]) for inner in names & vars(value).keys())


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
