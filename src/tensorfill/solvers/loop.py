"""The one loop that drives every solver: stopping, progress and cancelling."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from tensorfill.solvers.method import Fitted, Iterate, Iterates
from tensorfill.solvers.options import Stopping
from tensorfill.threads import one_blas_thread

Item = TypeVar("Item")
Output = TypeVar("Output")
# Called after each step with the share done and the iterate, if any. It raises to cancel.
Observer = Callable[[float, Iterate | None], None]


@dataclass(frozen=True)
class Outcome:
    """A solver's last estimate, and how it got there."""

    estimate: np.ndarray
    converged: bool
    iterations: int
    uncertainty: np.ndarray | None = None  # as in `Iterate`
    model: Callable[[], Fitted] | None = None  # likewise
    residuals: tuple[float, ...] = ()


def ignore(fraction: float, iterate: Iterate | None) -> None:
    """The observer of a run that nobody watches."""


def within(observer: Observer, start: float, end: float, *, preview: bool = True) -> Observer:
    """Map the progress of one step onto its share of a longer job."""
    return lambda fraction, iterate: observer(
        start + fraction * (end - start), iterate if preview else None
    )


def advance(iterates: Iterates, stopping: Stopping) -> Generator[tuple[float, Iterate], None, None]:
    """Pass on iterates, each with the share done, until the tolerance or the limit is met."""
    fraction, iteration = 0.0, 0
    with closing(iterates):
        for iterate in iterates:
            iteration += not iterate.interim
            fraction = max(fraction, _share_done(iterate, iteration, stopping))
            yield fraction, iterate
            if not iterate.interim and (
                iterate.residual <= stopping.tolerance or iteration >= stopping.max_iterations
            ):
                return


def run(iterates: Iterates, stopping: Stopping, observer: Observer = ignore) -> Outcome:
    """Advance a solver until it meets its tolerance, ends, or runs out of iterations."""
    residuals: list[float] = []
    with one_blas_thread(), closing(advance(iterates, stopping)) as steps:
        for fraction, iterate in steps:
            residuals += [] if iterate.interim else [float(iterate.residual)]
            observer(fraction, iterate)
        iterations = len(residuals)
        converged = iterate.residual <= stopping.tolerance or iterations < stopping.max_iterations
        more = iterate.uncertainty, iterate.model, tuple(residuals)
        return Outcome(iterate.array(), converged, iterations, *more)


def relayed(
    work: Generator[float, None, Output], told: Callable[[float], Item]
) -> Generator[Item, None, Output]:
    """Return the result of work that yields its share done. Yield what `told` makes of each."""
    with closing(work):
        while True:
            try:
                share = next(work)
            except StopIteration as end:
                return end.value
            yield told(share)


def watched(work: Generator[float, None, Output], observer: Observer) -> Output:
    """Run work that yields its share done to its end, and return its result."""
    steps = relayed(work, lambda share: observer(share, None))
    while True:
        try:
            next(steps)
        except StopIteration as end:
            return end.value


def _share_done(iterate: Iterate, iteration: int, stopping: Stopping) -> float:
    share = iterate.fraction or 0.0
    if iterate.fraction is None and 0 < iterate.residual < 1 and 0 < stopping.tolerance < 1:
        share = math.log(iterate.residual) / math.log(stopping.tolerance)
    return min(1.0, max(share, iteration / stopping.max_iterations))
