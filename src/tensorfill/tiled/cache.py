"""Keep a lazy result's solved tiles, for a viewer that slices it again and again."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from operator import attrgetter

from tensorfill.cache import Cache
from tensorfill.errors import Cancelled
from tensorfill.tiled.blending import Solved

active_cache: ContextVar[TileCache | None] = ContextVar("active_cache", default=None)


class TileCache(Cache[Solved]):
    """The tiles used last, up to so many bytes."""

    def __init__(self, nbytes: int) -> None:
        super().__init__(nbytes, attrgetter("nbytes"))
        self._cancelled = False

    def check(self) -> None:
        if self._cancelled:
            raise Cancelled

    def cancel(self) -> None:
        """Make running and later solves raise `Cancelled`."""
        self._cancelled = True


@contextmanager
def keeping_tiles(nbytes: int) -> Iterator[TileCache]:
    """Make the lazy results created in this block, on this thread, keep their solved tiles."""
    cache = TileCache(nbytes)
    token = active_cache.set(cache)
    try:
        yield cache
    finally:
        active_cache.reset(token)
