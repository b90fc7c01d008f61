"""Pick the few windows on which the choices for the whole array are made."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tensorfill.aliases import Region
from tensorfill.auto.kinds import Census, by_kind
from tensorfill.inputs.damaged import Damaged, nothing_measured
from tensorfill.regions import Index, common, inside, volume
from tensorfill.tiled import windows
from tensorfill.tiled.jobs import Job
from tensorfill.tiled.scanning import is_varied
from tensorfill.tiled.tiles import Tiling

SAMPLES = 4
_SAMPLED_PLANES = 1 / 4  # Each plane of a sample may cost a chunk, so a short series gives fewer.
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Lead:
    """Tiles that may have gaps, far apart, and their share of all the tiles.

    One that names the `kinds` of its gaps is passed over if an earlier lead has shown such.
    """

    tiles: Iterable[Index]
    kinds: Sequence[str] = ()
    share: float = 1.0


@dataclass(frozen=True)
class Sample:
    """A window, and the damage in the core of its tile."""

    region: Region
    damaged: Damaged
    census: Census


def spread(tiling: Tiling, among: Collection[Index] | None = None) -> Iterator[Index]:
    """Yield each tile once, or each of some, so that the first few lie far apart."""
    count, grid = tiling.count, tiling.grid
    stride = max(1, round(_GOLDEN * count))
    while math.gcd(stride, count) > 1:
        stride += 1
    middle, back = int(np.ravel_multi_index([n // 2 for n in grid], grid)), pow(stride, -1, count)
    steps: Iterable[int] = range(count)
    if among is not None:
        steps = sorted((int(np.ravel_multi_index(i, grid)) - middle) * back % count for i in among)
    for step in steps:
        yield tuple(map(int, np.unravel_index((middle + step * stride) % count, grid)))


def pick(
    job: Job, leads: Iterable[Lead], patience: int, tick: Callable[[], object]
) -> tuple[list[Sample], Census]:
    """Follow the leads to windows with gaps and structure, or else to the best that they show.

    Each lead is given up after `patience` tiles, or twice as many if those are blank. Also returns
    the damage that the windows suggest for the whole array.
    """
    tiling, wanted = job.tiling, _how_many(job.tiling)
    damaged, clean, blank, guesses = list[Sample](), list[Sample](), list[Sample](), []
    for lead in leads:
        if lead.kinds and any(each.census.count(*lead.kinds) for each in damaged):
            continue
        found, looked = list[Sample](), 0
        for index in lead.tiles:
            if any(volume(common(tiling.sample(index), each.region)) for each in found):
                continue
            tick()
            sample, looked = _read(job, index, damaged), looked + 1
            if not sample.damaged.unusable.all():
                has_gaps = sample.census.count(*lead.kinds)
                pile = blank if not is_varied(sample.damaged) else found if has_gaps else clean
                pile += [sample] * (len(pile) < wanted)
            if len(found) >= max(wanted - len(damaged), 1):
                break
            if looked >= patience and (
                damaged or found or clean or (blank and looked >= 2 * patience)
            ):
                break
        times = lead.share * tiling.count / max(looked, 1)
        guesses.append(Census.total((each.census for each in found), times))
        damaged += [each for each in found if each.region not in [d.region for d in damaged]]
    if not (damaged or clean or blank):
        raise nothing_measured(False)
    census = replace(Census.greatest(guesses), entries=math.prod(tiling.shape))
    return damaged or clean or blank, census


def _how_many(tiling: Tiling) -> int:
    axes = tiling.stack_axes or [int(np.argmax(tiling.grid))]
    shares = (_SAMPLED_PLANES * tiling.shape[a] / tiling.window_shape[a] for a in axes)
    return int(np.clip(min(shares), 2 if tiling.stack_axes else 3, SAMPLES))


def _read(job: Job, index: Index, known: Iterable[Sample]) -> Sample:
    tiling, region, core = job.tiling, job.tiling.sample(index), job.tiling.core(index)
    seen = next((each.damaged for each in known if each.region == region), None)
    seen = seen or job.source.read(region)
    own = seen[inside(core, region)]
    census = Census.of(own, job.plane, by_kind(own, job.plane))
    fitted = windows.around_lost_planes(tiling, region, core, seen, job.source.read)
    return Sample(fitted, seen if fitted == region else job.source.read(fitted), census)
