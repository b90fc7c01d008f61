"""Make glibc reuse freed memory while a tile is solved, and give it back afterwards.

dask's workers are started with a low threshold for giving memory back, under which every temporary
array is mapped afresh and a tile takes twice as long. Without any threshold, each thread keeps what
it has freed, and a long run creeps up by a quarter.
"""

from __future__ import annotations

import ctypes
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # mallopt's names for them
_FIRST_MMAP_THRESHOLD, _MOST_MMAP_THRESHOLD = 1 << 17, 1 << 25

_lock = threading.Lock()
_users: list[None] = []


@cache
def _glibc() -> ctypes.CDLL | None:
    library = ctypes.CDLL(None) if sys.platform == "linux" else None
    return library if hasattr(library, "malloc_trim") else None


@contextmanager
def reusing_memory() -> Iterator[None]:
    """Wrap one task. The thresholds are global, so the last task to leave puts them back."""
    library, eager = _glibc(), os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    if library is None:
        yield
        return

    def set_thresholds(trim: int, mmap: int) -> None:
        if eager.isdecimal():  # Otherwise glibc adapts them itself, until either is set.
            library.mallopt(_TRIM_THRESHOLD, trim)
            library.mallopt(_MMAP_THRESHOLD, mmap)

    with _lock:
        _users.append(None)
        set_thresholds(2 * _MOST_MMAP_THRESHOLD, _MOST_MMAP_THRESHOLD)
    try:
        yield
    finally:
        with _lock:
            _users.pop()
            if not _users and eager.isdecimal():
                set_thresholds(int(eager), _FIRST_MMAP_THRESHOLD)
        library.malloc_trim(0)
