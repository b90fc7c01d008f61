"""Run candidates side by side in short steps, between which the user can cancel."""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tensorfill.solvers.method import Method
from tensorfill.threads import parallel_map

_AT_ONCE = 4  # candidates in memory together


@dataclass(frozen=True)
class Candidate:
    """A method with its options, its error at each hidden entry, and its stacked fill if kept."""

    method: Method
    options: Any
    errors: np.ndarray
    estimate: np.ndarray | None = None


Entry = Generator[None, None, Candidate]


def race(entries: Sequence[Entry], report: Callable[[float], None]) -> list[Candidate]:
    """Return each entry's result, reporting the share finished after every step."""
    finished: dict[int, Candidate] = {}

    def step(index: int) -> None:
        try:
            next(entries[index])
        except StopIteration as end:
            finished[index] = end.value

    while running := [index for index in range(len(entries)) if index not in finished]:
        parallel_map(step, running[:_AT_ONCE])
        report(len(finished) / len(entries))
    return [finished[index] for index in range(len(entries))]
