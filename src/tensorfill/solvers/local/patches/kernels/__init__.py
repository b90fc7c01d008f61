"""The compiled loops of `patch`, called by name.

numba compiles them. Loading it costs every process 85 MB and most of a second, and compiling holds
the GIL. So on Linux a child process compiles them once into a file of machine code, which `native`
loads. Elsewhere, or if that fails, they run through numba.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from functools import cache
from typing import Any

from tensorfill.solvers.local.patches.kernels import native

Kernels = dict[str, Callable[..., None]]


def ready(timeout: float) -> bool:
    """Begin loading the loops, and tell whether that ends within so many seconds."""
    return bool(wait([_loading(os.getpid())], timeout).done)


def run(name: str, *arguments: Any) -> None:
    """Call one of `signatures.KERNELS`, without the GIL."""
    _loading(os.getpid()).result()[name](*arguments)


def through_numba() -> Kernels:
    from tensorfill.solvers.local.patches.kernels import build

    return build.dispatchers()


@cache
def _loading(process: int) -> Future[Kernels]:
    """One for each process: a forked child inherits no threads."""
    future: Future[Kernels] = Future()

    def load() -> None:
        try:
            future.set_result(native.load() or through_numba())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=load, name="tensorfill-kernels", daemon=True).start()
    return future
