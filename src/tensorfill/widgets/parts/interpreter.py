"""Keep the interpreter from holding up the Qt thread while a worker runs."""

from __future__ import annotations

import gc
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_SWITCH_SECONDS = 2e-4

_lock = threading.Lock()
_usual_intervals: list[float] = []


@contextmanager
def quick_turns() -> Iterator[None]:
    """Hand the GIL over sooner, and keep old objects out of garbage collections.

    One repaint takes the GIL hundreds of times, and by default waits 5 ms for each while a worker
    imports or compiles. A collection that walks all of napari stops every thread for 300 ms.
    Both settings are global, so the last thread to leave restores them.
    """
    with _lock:
        if not _usual_intervals:
            gc.freeze()
        _usual_intervals.append(sys.getswitchinterval())
        sys.setswitchinterval(_SWITCH_SECONDS)
    try:
        yield
    finally:
        with _lock:
            sys.setswitchinterval(_usual_intervals.pop())
            if not _usual_intervals:
                gc.unfreeze()
