"""Hand the declared loops to numba. Importing this module loads numba."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

import numba
import numpy as np
from numba.core import event
from numba.core.dispatcher import Dispatcher
from numba.extending import register_jitable

from tensorfill.compiled import checksums
from tensorfill.compiled.arguments import ArrayKind
from tensorfill.compiled.declared import HELPERS, Loop
from tensorfill.compiled.fingerprint import fingerprint
from tensorfill.compiled.folders import private_folder

_KEEPING_NAN = {"nsz", "arcp", "contract", "afn", "reassoc"}  # LLVM's flags, but nnan and ninf
_config: Any = numba.config  # It sets its names at run time.
_setup = threading.Lock()


class Group:
    """The loops of one module, on their way to machine code.

    Attributes
    ----------
    folder
        Where numba caches them. None if no folder can be written.
    settings
        The environment in which a child process uses the same folder.
    """

    def __init__(self, loops: Sequence[Loop]) -> None:
        with _setup:
            while HELPERS:
                register_jitable(error_model="numpy")(HELPERS.pop())
            self._waiting = [(loop, _dispatcher(loop)) for loop in loops if not loop.loaded]
            self.settings = {"NUMBA_CACHE_DIR": str(_config.CACHE_DIR)}
        if _config.DISABLE_JIT:  # for debugging: the loops stay Python
            for loop in loops:
                loop.loaded = True
            self._waiting = []
        path = self._waiting[0][1].stats.cache_path if self._waiting else None
        self.folder = Path(path) if path else None

    def load_cached(self) -> bool:
        """Load what the cache holds, compile nothing, and tell whether all loops are loaded."""
        refusal = _Refusal([dispatcher for _, dispatcher in self._waiting])
        # A damaged file raises whatever unpickling makes of it. `compile` replaces such a file.
        with event.install_listener("numba:compile", refusal), suppress(Exception):
            while self._waiting and checksums.are_sound(self._files(self._waiting[-1][1])):
                _finish(*self._waiting[-1])
                self._waiting.pop()
        return not self._waiting

    def compile(self) -> None:
        """Load what the cache holds, and compile the rest in this process."""
        while not self.load_cached():
            loop, dispatcher = self._waiting.pop()
            self._forget(dispatcher)
            _finish(loop, dispatcher)
            checksums.seal(self._files(dispatcher))

    def _files(self, dispatcher: Dispatcher) -> list[Path]:
        function = dispatcher.py_func
        pattern = f"{Path(function.__code__.co_filename).stem}.{function.__name__}.*.nb[ic]"
        return list(self.folder.glob(pattern)) if self.folder else []

    def _forget(self, dispatcher: Dispatcher) -> None:
        """Remove a loop's files, which are damaged or were made from older sources."""
        function = dispatcher.py_func
        with suppress(OSError):
            for path in self._files(dispatcher):
                # Other releases of Python, and other processors, may share the folder.
                if function.__qualname__ not in path.name or not dispatcher.stats.cache_misses:
                    path.unlink()


class _Refusal(event.Listener):
    """Stops numba when it has not found one of these loops in its cache, and would compile it."""

    def __init__(self, dispatchers: Sequence[Dispatcher]) -> None:
        self._dispatchers = dispatchers

    def on_start(self, started: event.Event) -> None:
        if started.data["dispatcher"] in self._dispatchers:
            raise LookupError("The loop is not in the cache.")

    def on_end(self, ended: event.Event) -> None:
        pass


def _dispatcher(loop: Loop) -> Dispatcher:
    # numba names its files after the function, and notices edits in the function's own file only.
    loop.run.__qualname__ = f"{loop.run.__name__}.{fingerprint(loop)}"
    fastmath = _KEEPING_NAN if loop.fastmath == "keep_nan" else loop.fastmath
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": fastmath}
    if not loop.allocates:
        options["_nrt"] = False
    with suppress(RuntimeError, OSError):  # Neither the package nor the home folder is writable.
        return numba.njit(cache=True, **options)(loop.run)
    usual = _config.CACHE_DIR
    try:
        _config.CACHE_DIR = str(private_folder())
        return numba.njit(cache=True, **options)(loop.run)
    except (RuntimeError, OSError):
        return numba.njit(**options)(loop.run)
    finally:
        _config.CACHE_DIR = usual


def _finish(loop: Loop, dispatcher: Dispatcher) -> None:
    for signature in loop.signatures:
        types = tuple(map(_numba_type, signature))
        try:
            dispatcher.compile(types)
        except OSError:  # With a full disk, the loop is compiled but cannot be saved.
            if types not in dispatcher.signatures:
                raise
    dispatcher.disable_compile()
    loop.run, loop.loaded = dispatcher, True


def _numba_type(kind: object) -> numba.types.Type:
    if isinstance(kind, ArrayKind):
        layout: Literal["C", "A"] = "C" if kind.contiguous else "A"
        item = numba.from_dtype(kind.dtype)
        return numba.types.Array(item, kind.ndim, layout, readonly=not kind.writable)
    if isinstance(kind, tuple):
        return numba.types.BaseTuple.from_types(list(map(_numba_type, kind)), type(kind))
    if isinstance(kind, type):
        return numba.from_dtype(np.dtype(kind))
    raise TypeError(f"A loop takes arrays, numbers and tuples of them, not {kind!r}.")
