"""Keep a lazy result's solved tiles, for a viewer that slices it again and again."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from tensorfill.errors import Cancelled
from tensorfill.tiled.blending import Solved

active_cache: ContextVar[TileCache | None] = ContextVar("active_cache", default=None)


class TileCache:
    """The tiles used last, up to so many bytes. A tile that two threads want is solved once."""

    def __init__(self, nbytes: int) -> None:
        self._limit = nbytes
        self._tiles: OrderedDict[Hashable, Solved] = OrderedDict()
        self._solving: set[Hashable] = set()
        self._changed = threading.Condition()
        self._cancelled = False

    def get(self, key: Hashable, solve: Callable[[], Solved]) -> Solved:
        with self._changed:
            self._changed.wait_for(lambda: key not in self._solving)
            if key in self._tiles:
                self._tiles.move_to_end(key)
                return self._tiles[key]
            self.check()
            self._solving.add(key)
        try:
            solved = solve()
            self._keep(key, solved)
            return solved
        finally:
            with self._changed:
                self._solving.discard(key)
                self._changed.notify_all()

    def check(self) -> None:
        if self._cancelled:
            raise Cancelled

    def cancel(self) -> None:
        """Make running and later solves raise `Cancelled`."""
        self._cancelled = True

    def clear(self) -> None:
        with self._changed:
            self._tiles.clear()

    def _keep(self, key: Hashable, solved: Solved) -> None:
        with self._changed:
            self._tiles[key] = solved
            excess = sum(tile.nbytes for tile in self._tiles.values()) - self._limit
            while excess > 0:
                excess -= self._tiles.popitem(last=False)[1].nbytes


@contextmanager
def keeping_tiles(nbytes: int) -> Iterator[TileCache]:
    """Make the lazy results created in this block, on this thread, keep their solved tiles."""
    cache = TileCache(nbytes)
    token = active_cache.set(cache)
    try:
        yield cache
    finally:
        active_cache.reset(token)
