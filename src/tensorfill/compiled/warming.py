"""Compile every loop ahead of its first use."""

from __future__ import annotations

import hashlib
import os
import re
import sys
from contextlib import suppress
from pathlib import Path

from tensorfill.compiled import background, child, loading
from tensorfill.compiled.folders import private_folder

_PACKAGE = Path(__file__).parents[1]
_DECLARATION = re.compile(rb"^@(compiled\.)?loop\(", re.MULTILINE)


def warm(timeout: float | None = None) -> bool:
    """Begin filling numba's cache, and tell whether that ends within the timeout.

    This does not load numba. It is for a run on a memory budget, whose workers leave no room for a
    compiling child once they have started.
    """
    return background.finished({__name__: _warm}, timeout)


def modules_with_loops() -> list[str]:
    """Return their names. It reads the sources: importing them all would load Qt and more."""
    return [".".join(path.relative_to(_PACKAGE.parent).with_suffix("").parts) for path in _files()]


def _files() -> list[Path]:
    sources = sorted(_PACKAGE.rglob("*.py"))
    return [path for path in sources if _DECLARATION.search(path.read_bytes())]


def _warm() -> None:
    """Only numba knows what its cache holds, so a note says that these sources were compiled.

    If the note is wrong, the loops are compiled at their first use, as they would be without it.
    """
    from importlib.metadata import version

    with suppress(OSError, ImportError):
        facts = _PACKAGE, sys.version, version("numba"), os.environ.get("NUMBA_CACHE_DIR")
        digest = hashlib.sha256(repr((facts, [path.read_bytes() for path in _files()])).encode())
        note = private_folder() / f"compiled-{digest.hexdigest()[:16]}"
        if not note.exists() and child.run(compile_all):
            note.touch()


def compile_all() -> None:
    """Compile every loop in this process, unless the cache has it."""
    for module in modules_with_loops():
        loading.load(module, with_child=False)
