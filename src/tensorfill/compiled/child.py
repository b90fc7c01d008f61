"""Compile in a child process. numba holds the GIL as it compiles, and keeps the memory it used."""

from __future__ import annotations

import atexit
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Mapping
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from tensorfill.compiled.declared import LOOPS

_PROGRAM = f"import sys; from {__name__} import main; main(sys.argv[1])"
_one_at_a_time = threading.Lock()  # Each child takes as much memory as a small fill does.


def can_start() -> bool:
    """In a frozen or an embedding application, `sys.executable` would open the application."""
    name = Path(sys.executable or "").name.lower()
    return name.startswith("python") and not getattr(sys, "frozen", False)


def compile_module(module: str, settings: Mapping[str, str]) -> None:
    """Have a child write a module's loops to numba's cache. A failure only leaves them out."""
    if not can_start():
        return
    search_path = os.pathsep.join(str(Path(folder).absolute()) for folder in sys.path)
    with _one_at_a_time, suppress(OSError):
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM, module],
            env={**os.environ, **settings, "PYTHONPATH": search_path},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        _wait_for(process)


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


def main(module: str) -> None:
    """What the child runs."""
    # Ctrl-C cancels a fill, perhaps in a notebook that will need these loops for the next.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    from tensorfill.compiled.dispatch import Group

    import_module(module)
    Group(LOOPS[module]).compile()


def _after_fork() -> None:
    global _one_at_a_time
    _one_at_a_time = threading.Lock()  # The thread that may hold the old one is gone.


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
