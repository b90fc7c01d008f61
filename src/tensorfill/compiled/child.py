"""Compile in a child process. numba holds the GIL as it compiles, and keeps the memory it used."""

from __future__ import annotations

import atexit
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

# The child ignores Ctrl-C: that cancels one fill, perhaps in a notebook that will go on to another.
_PROGRAM = """
import importlib, signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
getattr(importlib.import_module(sys.argv[1]), sys.argv[2])(*sys.argv[3:])
"""
# Each child takes as much memory as a small fill does. Take this before any folder's lock, for
# which a running child may be waiting.
one_at_a_time = threading.RLock()


def can_start() -> bool:
    """In a frozen or an embedding application, `sys.executable` would open the application."""
    name = Path(sys.executable or "").name.lower()
    return name.startswith("python") and not getattr(sys, "frozen", False)


def run(
    function: Callable[..., None], *words: str, environment: Mapping[str, str] | None = None
) -> bool:
    """Call a module-level function in a child that has no window. Tell whether it succeeded."""
    if not can_start():
        return False
    search_path = os.pathsep.join(str(Path(folder).absolute()) for folder in sys.path)
    with one_at_a_time, suppress(OSError):
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM, function.__module__, function.__name__, *words],
            env={**os.environ, **(environment or {}), "PYTHONPATH": search_path},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        _wait_for(process)
        return process.returncode == 0
    return False


def _wait_for(process: subprocess.Popen[bytes]) -> None:
    """Wait for the child. If this process ends first, it ends the child."""
    exiting = threading.Event()

    def end() -> None:
        exiting.set()
        process.kill()

    atexit.register(end)
    process.wait()
    if exiting.is_set():
        raise SystemExit  # or this thread would begin to compile while the interpreter shuts down
    atexit.unregister(end)


def _after_fork() -> None:
    global one_at_a_time
    one_at_a_time = threading.RLock()  # The thread that may hold the old one is gone.


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
