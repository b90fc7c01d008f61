"""The stages of a run that computes everything: scan, survey, then solve and deliver."""

from __future__ import annotations

import hashlib
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, TypeVar

import numpy as np

from tensorfill.aliases import Region
from tensorfill.in_memory.completion import Survey
from tensorfill.inputs.damaged import nothing_measured
from tensorfill.regions import Index, split
from tensorfill.results import Progress, ProgressCallback, Report
from tensorfill.tiled import sampling
from tensorfill.tiled.jobs import Job, Separating
from tensorfill.tiled.pools import Pool, Task, heartbeat
from tensorfill.tiled.sampling import Look

SomeJob = TypeVar("SomeJob", bound=Job)
Shared = TypeVar("Shared")
Item = TypeVar("Item")
Answer = TypeVar("Answer")
_DELIVERY = 0.05  # the work of delivering a block, beside that of solving a tile


class Runner:
    """Runs stages on a pool, and reports them as one fraction that never falls."""

    def __init__(self, pool: Pool, progress: ProgressCallback | None) -> None:
        self.pool, self._progress = pool, progress
        self.solved = 0  # tiles
        self._stage, self._start, self._end, self._shown = "", 0.0, 0.0, 0.0

    def stage(self, name: str, share: float) -> None:
        """Begin a stage that takes this share of what is left."""
        self._stage, self._start = name, self._end
        self._end += share * (1 - self._end)
        self.tell(0.0)

    def finish(self) -> None:
        self._start = self._end = 1.0
        self.tell(1.0)

    def tell(self, done: float) -> None:
        fraction = self._start + min(done, 1.0) * (self._end - self._start)
        self._shown = min(1.0, max(self._shown, fraction))
        if self._progress is not None:
            self._progress(Progress(self._shown, self._stage))

    def map(
        self, function: Callable[[Shared, Item], Answer], shared: Shared, items: Iterable[Item]
    ) -> list[Answer]:
        """Return ``function(shared, item)`` for each item."""
        tasks = [Task(function, (item,)) for item in items]
        results: dict[Task, Answer] = {}

        def tick(running: list[Task]) -> None:
            self.tell((len(results) + sum(task.fraction for task in running)) / len(tasks))

        for task, result in self.pool.run(shared, deque(tasks), tick):
            results[task] = result
        return [results[task] for task in tasks]


@dataclass(frozen=True)
class Scan:
    """What each core holds, and the SHA-256 digests of all the data and of their gaps."""

    looks: Mapping[Index, Look]
    digests: dict[str, str]

    @property
    def gaps(self) -> int:
        return sum(look.gaps for look in self.looks.values())


def scan(runner: Runner, job: Job) -> Scan:
    """Read the whole input once."""
    indices = list(job.tiling.indices())
    looks, data, gaps = zip(*runner.map(_scan_core, job, indices), strict=True)
    if not any(look.observed for look in looks):
        raise nothing_measured(bool(job.source.ignored))
    digests = {"input": b"".join(data), "mask": b"".join(gaps)}
    return Scan(
        dict(zip(indices, looks, strict=True)),
        {name: hashlib.sha256(joined).hexdigest() for name, joined in digests.items()},
    )


def _scan_core(job: Job, index: Index) -> tuple[Look, bytes, bytes]:
    core = job.source.read(job.tiling.core(index))
    data = hashlib.sha256(np.ascontiguousarray(core.data).view(np.uint8).data)
    marks = hashlib.sha256(np.packbits(core.gaps).data)
    if core.ignored is not None:
        marks.update(np.packbits(core.ignored).data)
    return Look.at(core), data.digest(), marks.digest()


def surveyed(runner: Runner, job: SomeJob, scanned: Scan, known: Survey | None = None) -> SomeJob:
    """Return the job with what its tiles share. That is `known` if an earlier run found it."""
    picked = sampling.pick_samples(sampling.spread(job.tiling), scanned.looks.__getitem__)
    survey = known or runner.map(_survey, job, [picked])[0]
    return replace(job, survey=survey, refuge=job.tiling.sample(picked[0]))


def _survey(job: Job, picked: list[Index]) -> Survey:
    samples = [job.source.read(job.tiling.sample(index)) for index in picked]
    return sampling.survey(samples, job.tiling, job.request, heartbeat)


def tiles_needed(job: Job, scanned: Scan, block: Region) -> list[Index]:
    """Return the tiles that must be solved for a block. What has no gap is only copied."""
    needed = {
        index
        for part in split(block, job.tiling.tile)
        if isinstance(job, Separating) or scanned.looks[job.tiling.index_at(part)].gaps
        for index in job.tiling.covering(part)
    }
    return sorted(needed)


class Sink(Protocol):
    """Where solved tiles wait, and where the blocks of the result go."""

    def solve(self, index: Index) -> None: ...

    def deliver(self, number: int, block: Region, tiles: list[Index]) -> Report: ...

    def drop(self, index: Index) -> None: ...


def solve_and_deliver(
    runner: Runner,
    sink: Sink,
    blocks: Sequence[tuple[Region, list[Index]]],
    solved: Collection[Index] = (),
    delivered: Collection[int] = (),
) -> dict[int, Report]:
    """Deliver each block as soon as its tiles are solved, and drop a tile after its last block."""
    due = [number for number in range(len(blocks)) if number not in delivered]
    users = Counter(index for number in due for index in blocks[number][1])
    unsolved = Counter[int]()
    waiting: dict[Index, list[int]] = defaultdict(list)
    tasks: deque[Task] = deque()
    for number in due:
        for index in (index for index in blocks[number][1] if index not in solved):
            if index not in waiting:
                tasks.append(Task(_solve, (index,)))
            waiting[index].append(number)
            unsolved[number] += 1
        if not unsolved[number]:
            tasks.append(Task(_deliver, (number, *blocks[number])))
    total = len({index for _, tiles in blocks for index in tiles}) + _DELIVERY * len(blocks)
    results: dict[int, Report] = {}

    def tick(running: list[Task]) -> None:
        left = len(waiting) + _DELIVERY * (len(due) - len(results))
        runner.tell(1 - (left - sum(task.fraction for task in running)) / total)

    for task, result in runner.pool.run(sink, tasks, tick):
        if task.function is _solve:
            runner.solved += 1
            ready = waiting.pop(task.arguments[0])
            unsolved.subtract(ready)
            tasks.extendleft(Task(_deliver, (n, *blocks[n])) for n in ready if not unsolved[n])
        else:
            number, _, tiles = task.arguments
            results[number] = result
            users.subtract(tiles)
            for index in (index for index in tiles if not users[index]):
                sink.drop(index)
    return results


def _solve(sink: Sink, index: Index) -> None:
    sink.solve(index)


def _deliver(sink: Sink, number: int, block: Region, tiles: list[Index]) -> Report:
    return sink.deliver(number, block, tiles)
