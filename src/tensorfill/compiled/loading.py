"""Take a module's loops from numba's cache, and have them compiled once if they are not there."""

from __future__ import annotations

from contextlib import ExitStack, suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from tensorfill.compiled import background, child
from tensorfill.compiled.declared import LOOPS

if TYPE_CHECKING:
    from tensorfill.compiled.dispatch import Group

_LONGEST_TURN = 600  # seconds to wait for another process, which may have been suspended


def ready(*modules: str, timeout: float | None = None) -> bool:
    """Begin loading the loops of these modules, and tell whether that ends within the timeout.

    Waiting does not hold the GIL. If a loop does not compile, this raises numba's error.
    """
    return background.finished({module: partial(load, module) for module in modules}, timeout)


def load(module: str, *, with_child: bool = True) -> None:
    """Load one module's loops, on this thread."""
    group = _group(module)
    if group.load_cached():
        return
    with child.one_at_a_time, _turn(group.folder):
        if group.load_cached():  # Whoever had the turn before has compiled them.
            return
        if with_child and group.folder:
            child.run(_compile, module, environment=group.settings)
        group.compile()  # What no child has left in the cache is compiled here.


def _compile(module: str) -> None:
    _group(module).compile()


def _group(module: str) -> Group:
    from tensorfill.compiled.dispatch import Group

    import_module(module)
    return Group(LOOPS[module])


def _turn(folder: Path | None) -> ExitStack:
    """Wait until no other thread or process compiles into this folder."""
    import locket

    turn = ExitStack()
    if folder:
        with suppress(OSError, locket.LockError):  # At worst, both compile.
            turn.enter_context(locket.lock_file(str(folder / "loops.lock"), timeout=_LONGEST_TURN))
    return turn
