"""Load a module's loops on a thread of their own, so that the caller stays free."""

from __future__ import annotations

import os
import threading
import time
from concurrent.futures import Future, wait
from contextlib import ExitStack, suppress
from importlib import import_module
from pathlib import Path

from tensorfill.compiled import child
from tensorfill.compiled.declared import LOOPS

_LONGEST_TURN = 600  # seconds to wait for another process, which may have been suspended
_POLL = 0.1  # seconds: on Windows, Ctrl-C does not end a wait that has no limit

# By process too: a forked child inherits this table, but not the threads that fill it.
_groups: dict[tuple[int, str], Future[None]] = {}


def ready(*modules: str, timeout: float | None = None) -> bool:
    """Begin loading the loops of these modules, and tell whether that ends within the timeout.

    Waiting does not hold the GIL. If a loop does not compile, this raises numba's error.
    """
    groups = [_started(module) for module in modules]
    deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
    while wait(groups, min(max(deadline - time.monotonic(), 0), _POLL)).not_done:
        if time.monotonic() >= deadline:
            return False
    for group in groups:
        group.result()
    return True


def _started(module: str) -> Future[None]:
    mine: Future[None] = Future()
    group = _groups.setdefault((os.getpid(), module), mine)

    def work() -> None:
        try:
            _load(module)
        except BaseException as error:
            mine.set_exception(error)
        else:
            mine.set_result(None)

    if group is mine:
        threading.Thread(target=work, name="tensorfill-loops", daemon=True).start()
    return group


def _load(module: str) -> None:
    """Take the loops from numba's cache. Have a child fill it first if need be."""
    from tensorfill.compiled.dispatch import Group

    import_module(module)
    group = Group(LOOPS[module])
    if group.load_cached():
        return
    with _turn(group.folder):
        if group.load_cached():  # Whoever had the turn before has compiled them.
            return
        if group.folder:
            child.compile_module(module, group.settings)
        group.compile()  # What the child has not left in the cache is compiled here.


def _turn(folder: Path | None) -> ExitStack:
    """Wait until no other thread or process compiles into this folder."""
    import locket

    turn = ExitStack()
    if folder:
        with suppress(OSError, locket.LockError):  # At worst, both compile.
            turn.enter_context(locket.lock_file(str(folder / "loops.lock"), timeout=_LONGEST_TURN))
    return turn
