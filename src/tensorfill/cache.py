"""Keep the results that were used last."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

Value = TypeVar("Value")


def _one(value: object) -> int:
    return 1


class Cache(Generic[Value]):
    """A least-recently-used cache for many threads, in which a value is made only once.

    It keeps values up to a total `weigh` of `capacity`, and always the newest. By default each
    weighs 1. A pickled cache arrives empty.
    """

    def __init__(self, capacity: int, weigh: Callable[[Value], int] = _one) -> None:
        self.capacity, self._weigh = capacity, weigh
        self._kept: OrderedDict[Hashable, tuple[Value, int]] = OrderedDict()
        self._weight = 0
        self._making: set[Hashable] = set()
        self._changed = threading.Condition()

    def __reduce__(self) -> tuple[object, ...]:
        return Cache, (self.capacity, self._weigh)

    def __contains__(self, key: Hashable) -> bool:
        return key in self._kept

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        """Return the key's value. A thread that wants one which is being made waits for it."""
        with self._changed:
            self._changed.wait_for(lambda: key not in self._making)
            if key in self._kept:
                self._kept.move_to_end(key)
                return self._kept[key][0]
            self._making.add(key)
        try:
            value = make()
            self.put(key, value)
            return value
        finally:
            with self._changed:
                self._making.discard(key)
                self._changed.notify_all()

    def peek(self, key: Hashable) -> Value | None:
        """Return the key's value if it is kept, without waiting."""
        with self._changed:
            if key not in self._kept:
                return None
            self._kept.move_to_end(key)
            return self._kept[key][0]

    def put(self, key: Hashable, value: Value) -> None:
        weight = self._weigh(value)
        with self._changed:
            self.discard(key)
            self._kept[key] = value, weight
            self._weight += weight
            while self._weight > self.capacity and len(self._kept) > 1:
                self.discard(next(iter(self._kept)))

    def discard(self, key: Hashable) -> None:
        with self._changed:
            if key in self._kept:
                self._weight -= self._kept.pop(key)[1]

    def clear(self) -> None:
        with self._changed:
            self._kept.clear()
            self._weight = 0
