"""Look at the tiles, and pick the few on which the choices for all of them are made."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tensorfill.in_memory import completion
from tensorfill.in_memory.completion import Survey
from tensorfill.in_memory.request import METHODS, Request
from tensorfill.inputs.damaged import Damaged, nothing_measured
from tensorfill.inputs.units import Units
from tensorfill.regions import Index
from tensorfill.results import ProgressCallback
from tensorfill.tiled.tiles import Tiling

SAMPLES = 4
_GOLDEN = (math.sqrt(5) - 1) / 2


class Look(NamedTuple):
    """What one core holds."""

    gaps: int
    observed: int
    varied: bool  # A blank background says nothing about the data's scale or structure.

    @classmethod
    def at(cls, core: Damaged) -> Look:
        data, unusable = core.data, core.unusable
        varied = np.any(data != data.flat[np.argmin(unusable)], where=~unusable)
        observed = data.size - int(np.count_nonzero(unusable))
        return cls(int(np.count_nonzero(core.gaps)), observed, bool(varied))


def spread(tiling: Tiling) -> Iterator[Index]:
    """Yield each tile once, so that the first few lie far apart."""
    count = tiling.count
    stride = max(1, round(_GOLDEN * count))
    while math.gcd(stride, count) > 1:
        stride += 1
    middle = int(np.ravel_multi_index([n // 2 for n in tiling.grid], tiling.grid))
    for step in range(count):
        yield tuple(map(int, np.unravel_index((middle + step * stride) % count, tiling.grid)))


def pick_samples(
    candidates: Iterable[Index], look: Callable[[Index], Look], patience: float = math.inf
) -> list[Index]:
    """Pick tiles with both gaps and structure, or else the best among the first `patience`."""
    damaged: list[Index] = []
    clean: list[Index] = []
    blank: list[Index] = []
    for looked, index in enumerate(candidates, 1):
        seen = look(index)
        if seen.observed:
            (blank if not seen.varied else damaged if seen.gaps else clean).append(index)
        if len(damaged) == SAMPLES or (looked >= patience and (damaged or clean)):
            break
        if looked >= 2 * patience and blank:
            break
    if not (damaged or clean or blank):
        raise nothing_measured(False)
    return (damaged or clean or blank)[:SAMPLES]


def survey(
    samples: Sequence[Damaged],
    tiling: Tiling,
    request: Request,
    progress: ProgressCallback | None,
) -> Survey:
    """Decide what all tiles share. For a separation that is only the units."""
    if request.method in METHODS["separate"].values():
        return Survey(Units.measure(samples))
    return completion.survey(samples, math.prod(tiling.shape), request, progress)
