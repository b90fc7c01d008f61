"""Use the cores by running independent pieces side by side, each on one BLAS thread.

Threaded BLAS is up to ten times slower on busy cores, and its rounding depends on the number of
threads. Split work by the data's shape, never by the number of cores, so that results do not
depend on the machine's size.
"""

from __future__ import annotations

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Output = TypeVar("Output")

_local = threading.local()
_blas_lock = threading.Lock()
_blas_users: list[Any] = []  # threadpoolctl's limit, once for each thread that holds it


def core_count() -> int:
    """Return how many cores this thread may use: all of the process's, but for `one_core`."""
    if getattr(_local, "serial", False):
        return 1
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread. The limit is global, so the last thread to leave lifts it."""
    with _blas_lock:
        if _blas_users:
            limit = _blas_users[0]
        else:
            limit = _on_new_thread(partial(_controller().limit, limits=1, user_api="blas"))
        _blas_users.append(limit)
    try:
        yield
    finally:
        with _blas_lock:
            _blas_users.pop()
            if not _blas_users:
                _on_new_thread(limit.restore_original_limits)


def _on_new_thread(function: Callable[[], Output]) -> Output:
    """threadpoolctl obeys only the first thread that set a limit, for as long as that one lives."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function).result()


@contextmanager
def one_core() -> Iterator[None]:
    """Keep `parallel_map` on the calling thread, for work that already has a core of its own."""
    previous = getattr(_local, "serial", False)
    _local.serial = True
    try:
        yield
    finally:
        _local.serial = previous


def parallel_map(function: Callable[[Item], Output], items: Iterable[Item]) -> list[Output]:
    """Apply a function that releases the GIL to each item, in order. Nested calls run serially."""
    pieces = list(items)
    if len(pieces) < 2 or core_count() == 1:
        return [function(piece) for piece in pieces]
    results: dict[int, Output] = {}
    waiting = deque(enumerate(pieces))

    def work() -> None:
        try:
            while task := take(waiting):
                results[task[0]] = function(task[1])
        finally:
            waiting.clear()  # after a failure, the other threads stop too

    # The caller works as well: waking another core takes as long as a small piece does.
    others = [_pool(os.getpid()).submit(work) for _ in range(min(core_count(), len(pieces)) - 1)]
    try:
        with one_core():
            work()
    finally:
        started = [future for future in others if not future.cancel()]
        wait(started)
    for future in started:
        future.result()
    return [results[index] for index in range(len(pieces))]


def take(waiting: deque[Item]) -> Item | None:
    """Take the first item of a queue that other threads take from too."""
    try:
        return waiting.popleft()
    except IndexError:
        return None


@cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  SciPy's own BLAS must be loaded to be found.

    return ThreadpoolController()


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool for each process: a forked child inherits no threads."""
    return ThreadPoolExecutor(
        core_count(), "tensorfill", initializer=lambda: setattr(_local, "serial", True)
    )
