"""Run a task once in each process, on a thread of its own, for any number of callers."""

from __future__ import annotations

import math
import os
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future, wait

_POLL = 0.1  # seconds: on Windows, Ctrl-C does not end a wait that has no limit

# By process too: a forked child inherits this table, but not the threads that fill it.
_tasks: dict[tuple[int, str], Future[None]] = {}


def finished(tasks: Mapping[str, Callable[[], None]], timeout: float | None) -> bool:
    """Start the tasks whose names are new, and wait for all. Raises what a task raised."""
    futures = [_started(name, task) for name, task in tasks.items()]
    deadline = time.monotonic() + (math.inf if timeout is None else timeout)
    while wait(futures, min(max(deadline - time.monotonic(), 0), _POLL)).not_done:
        if time.monotonic() >= deadline:
            return False
    for future in futures:
        future.result()
    return True


def _started(name: str, task: Callable[[], None]) -> Future[None]:
    mine: Future[None] = Future()
    future = _tasks.setdefault((os.getpid(), name), mine)

    def work() -> None:
        try:
            task()
        except BaseException as error:
            mine.set_exception(error)
        else:
            mine.set_result(None)

    if future is mine:
        threading.Thread(target=work, name="tensorfill-loops", daemon=True).start()
    return future
