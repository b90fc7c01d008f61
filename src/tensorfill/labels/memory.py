"""Keep a fill within a memory budget, or name the budget that it needs."""

from __future__ import annotations

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from tensorfill.errors import InputError

_MB = 10**6
_MOST_CACHED, _MOST_FIELD_VOXELS = 1 << 28, 1 << 22


class MemoryBudget:
    """Of the bytes not `held` throughout, half are for blocks and caches, and half for work."""

    def __init__(self, total: float = math.inf, held: int = 0) -> None:
        self._total, self._held = total, held
        self.half = self._free = (total - held) / 2
        self._released = threading.Condition()

    def __reduce__(self) -> tuple[type, tuple[float, int]]:
        return MemoryBudget, (self._total, self._held)

    @property
    def cache_bytes(self) -> int:
        """The capacity of each cache: of the labels, the mask, the image and its flow."""
        return int(min(self.half / 6, _MOST_CACHED))

    @property
    def field_voxels(self) -> int:
        """The most voxels to interpolate at once, unless a single slice has more."""
        return int(min(self.half / 400, _MOST_FIELD_VOXELS))

    def check(self, needed: float, what: str) -> None:
        """Refuse what does not fit in one half."""
        if needed > self.half:
            least = math.ceil((self._held + 2 * needed) / _MB)
            raise InputError(f"The memory budget is too small for {what}: give at least {least}MB.")

    @contextmanager
    def reserved(self, needed: int, what: str) -> Iterator[None]:
        """Hold some of the half for work, once other threads have left enough."""
        self.check(needed, what)
        with self._released:
            self._released.wait_for(lambda: needed <= self._free)
            self._free -= needed
        try:
            yield
        finally:
            with self._released:
                self._free += needed
                self._released.notify_all()
