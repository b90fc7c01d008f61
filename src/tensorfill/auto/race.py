"""Run candidates side by side in short steps, between which the user can cancel."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Generator, Sequence
from typing import TypeVar

from tensorfill.threads import core_count, parallel_map, take

_AT_ONCE = 4  # candidates in memory together, at most one to a core
_TURN = 0.15  # seconds


Result = TypeVar("Result")


def race(
    entries: Sequence[Generator[float, None, Result]], report: Callable[[float], None]
) -> list[Result]:
    """Return each entry's result, reporting the share finished several times a second."""
    waiting, finished = deque(range(len(entries))), dict[int, Result]()

    def take_turn(index: int) -> int | None:
        """Run an entry, and then waiting ones, for one turn. Return the unfinished one."""
        while True:
            try:
                next(entries[index])
            except StopIteration as end:
                finished[index] = end.value
                if (following := take(waiting)) is None:
                    return None
                index = following
            if time.monotonic() > deadline:
                return index

    lanes = [waiting.popleft() for _ in range(min(len(entries), core_count(), _AT_ONCE))]
    while lanes:
        deadline = time.monotonic() + _TURN
        lanes = [index for index in parallel_map(take_turn, lanes) if index is not None]
        report(len(finished) / len(entries))
    return [finished[index] for index in range(len(entries))]
