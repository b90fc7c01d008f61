"""The stages of a run that computes everything: scan, survey, then solve and deliver.

Each goes through the input once, block by block, in the order in which its chunks lie.
"""

from __future__ import annotations

import math
import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Protocol, TypeVar

from tensorfill import auto
from tensorfill.aliases import Region, Shape
from tensorfill.auto.kinds import KINDS, Census
from tensorfill.in_memory.completion import Survey
from tensorfill.inputs.damaged import nothing_measured
from tensorfill.regions import Index, block_at, corner, shape_of, split, whole
from tensorfill.results import Progress, ProgressCallback, Report
from tensorfill.tiled import sampling
from tensorfill.tiled.budget import Budget
from tensorfill.tiled.jobs import Job
from tensorfill.tiled.outlook import Outlook, marked_damage
from tensorfill.tiled.pools import Pool, Task, heartbeat
from tensorfill.tiled.sampling import Lead
from tensorfill.tiled.scanning import Look, Scan, series_axis

SomeJob = TypeVar("SomeJob", bound=Job)
Shared = TypeVar("Shared")
Item = TypeVar("Item")
Answer = TypeVar("Answer")
_MOST_SHARE = 0.98  # of the progress bar that is left, for one stage
_SETTLED, _TELLING = 2.0, 8  # seconds, and tasks, after which a stage's own pace is believed
_PATIENCE = 32  # tiles that are looked at for one kind of gap


class Runner:
    """Runs stages on a pool, and reports them as one fraction that never falls."""

    def __init__(self, pool: Pool, progress: ProgressCallback | None) -> None:
        self.pool, self._progress = pool, progress
        self.solved = 0  # tiles, and blocks that had gaps
        self._stage, self._start, self._end, self._shown = "", 0.0, 0.0, 0.0
        self._outlook: Outlook | None = None
        self._nominal = 0.0, 0.0  # seconds on one core: of this stage, and of the later ones
        self._finished = 0  # of the stage's tasks
        self._began: tuple[float, float] | None = None  # the time and the share after the first

    def stage(self, name: str, share: float) -> None:
        """Begin a stage that takes this share of what is left."""
        self._stage, self._start, self._began, self._finished = name, self._end, None, 0
        self._end += share * (1 - self._end)
        self._nominal = 0.0, self._nominal[1]
        self.tell(0.0)

    def foresee(self, outlook: Outlook, this_stage: float, later: float) -> None:
        """Say how long this stage and the later ones should take, and share the rest by that."""
        self._outlook, self._nominal = outlook, (this_stage, later)
        self._end = self._start + _MOST_SHARE * this_stage / (this_stage + later) * (
            1 - self._start
        )

    def finish(self) -> None:
        self._start = self._end = 1.0
        self._nominal = 0.0, 0.0
        self.tell(1.0)

    def tell(self, done: float) -> None:
        fraction = self._start + min(done, 1.0) * (self._end - self._start)
        self._shown = min(1.0, max(self._shown, fraction))
        if self._progress is not None:
            left = self._seconds_left(min(done, 1.0))
            note = self._outlook.note(left) if self._outlook and left else None
            self._progress(Progress(self._shown, self._stage, seconds_left=left, note=note))

    def _seconds_left(self, done: float) -> float | None:
        """Go by the nominal times, until the stage has run long enough to show its own pace.

        Its first task does not count, as that may have waited for loops to be compiled.
        """
        if self._outlook is None:
            return None
        own, later = (seconds / self.pool.width() for seconds in self._nominal)
        if self._finished:
            began, before = self._began = self._began or (time.monotonic(), done)
            elapsed = time.monotonic() - began
            if elapsed > _SETTLED and self._finished >= _TELLING and own and done > before:
                own = elapsed / (done - before)
        return own * (1 - done) + later

    def run(
        self, shared: object, tasks: deque[Task], tick: Callable[[list[Task]], None]
    ) -> Iterator[tuple[Task, Any]]:
        """Yield tasks with their results, as `Pool.run` does."""
        for finished in self.pool.run(shared, tasks, tick):
            self._finished += 1
            yield finished

    def map(
        self,
        function: Callable[[Shared, Item], Answer],
        shared: Shared,
        items: Iterable[Item],
        each: Callable[[Answer], None] | None = None,
    ) -> list[Answer]:
        """Return ``function(shared, item)`` for each item. `each` hears them as they come."""
        tasks = [Task(function, (item,)) for item in items]
        results: dict[Task, Answer] = {}

        def tick(running: list[Task]) -> None:
            self.tell((len(results) + sum(task.fraction for task in running)) / len(tasks))

        for task, result in self.run(shared, deque(tasks), tick):
            results[task] = result
            if each is not None:
                each(result)
        return [results[task] for task in tasks]


class Sink(Protocol):
    """Where solved tiles wait, and where the blocks of the result go."""

    @property
    def job(self) -> Job: ...

    def look(self, block: Region) -> Look: ...

    def solve(self, index: Index) -> None: ...

    def deliver(self, block: Region, tiles: list[Index]) -> Report: ...

    def drop(self, index: Index) -> None: ...


def scan(runner: Runner, sink: Sink, step: Shape) -> Scan:
    """Read the whole input once, in blocks of the shape `step`."""
    source = sink.job.source
    blocks = list(split(whole(source.shape), step))
    marked, seen, entries = marked_damage(sink.job), Census(), math.prod(source.shape)

    def foresee(look: Look) -> None:
        nonlocal seen
        seen = Census.total([seen, look.census])
        guess = Census.greatest([marked, Census.total([seen], entries / seen.entries)])
        outlook = Outlook.of(sink.job, guess)
        runner.foresee(outlook, outlook.scanning, outlook.after_scanning)

    looks = runner.map(_look, sink, blocks, foresee)
    if not any(look.observed for look in looks):
        raise nothing_measured(bool(source.ignored))
    return Scan(blocks, looks, series_axis(source.shape, sink.job.plane))


def _look(sink: Sink, block: Region) -> Look:
    return sink.look(block)


def surveyed(
    runner: Runner, job: SomeJob, scanned: Scan, budget: Budget, known: Survey | None = None
) -> SomeJob:
    """Return the job with tiles that suit the damage, and with what they share.

    That is `known` if an earlier run found it.
    """
    tiling = budget.tiling_for(scanned.census, sampling=True)
    groups = (
        [[kind] for kind in scanned.census.gaps]
        if job.request.method.name == auto.METHOD.name
        else [list(KINDS)]
    )
    leads = [(scanned.tiles(tiling, kinds), kinds) for kinds in groups]
    leads.sort(key=lambda lead: len(lead[0]))  # The rarest kind's windows may show the others too.
    pairs = zip(scanned.blocks, scanned.looks, strict=True)
    best = max((look.varied, look.observed) for look in scanned.looks)
    some = [block for block, look in pairs if (look.varied, look.observed) == best]
    others = {
        index for block in some[:: -(-len(some) // _PATIENCE)] for index in tiling.covering(block)
    }
    task = partial(_survey, scanned.census, [*leads, (others, list(KINDS))])
    survey, refuge = runner.map(task, replace(job, tiling=tiling), [known])[0]
    return replace(job, tiling=budget.tiling_for(scanned.census), survey=survey, refuge=refuge)


def _survey(
    census: Census, leads: list[tuple[set[Index], list[str]]], job: Job, known: Survey | None
) -> tuple[Survey, Region]:
    followed = (Lead(sampling.spread(job.tiling, tiles), kinds) for tiles, kinds in leads)
    samples, _guess = sampling.pick(job, followed, _PATIENCE, partial(heartbeat, Progress(0.0)))
    survey = known or job.surveyed([each.damaged for each in samples], census, heartbeat)
    return survey, samples[0].region


class Block(NamedTuple):
    """A region of the result, the tiles that must be solved for it, and whether it is no copy."""

    region: Region
    tiles: list[Index]
    has_work: bool


def blocks_of(job: Job, scanned: Scan) -> list[Block]:
    """List the blocks in C order. One with no gap is only copied."""
    tiling, kinds = job.tiling, job.tiled_kinds
    if kinds is None:
        return [Block(region, tiling.covering(region), True) for region in scanned.blocks]
    step, needed = shape_of(scanned.blocks[0]), defaultdict[Index, list[Index]](list)
    for index in sorted(scanned.tiles(tiling, kinds)):
        for part in split(tiling.kept(index), step):
            needed[corner(block_at(corner(part), step, tiling.shape))].append(index)
    return [
        Block(region, needed[corner(region)] if look.boxes else [], bool(look.boxes))
        for region, look in zip(scanned.blocks, scanned.looks, strict=True)
    ]


def solve_and_deliver(
    runner: Runner,
    sink: Sink,
    census: Census,
    blocks: Sequence[Block],
    solved: Collection[Index] = (),
    delivered: Collection[int] = (),
) -> dict[int, Report]:
    """Deliver each block as soon as its tiles are solved, and drop a tile after its last block."""
    due = [number for number in range(len(blocks)) if number not in delivered]
    users = Counter(index for number in due for index in blocks[number].tiles)
    unsolved = Counter[int]()
    waiting: dict[Index, list[int]] = defaultdict(list)
    tasks: deque[Task] = deque()
    for number in due:
        for index in (index for index in blocks[number].tiles if index not in solved):
            if index not in waiting:
                tasks.append(Task(_solve, (index,)))
            waiting[index].append(number)
            unsolved[number] += 1
        if not unsolved[number]:
            tasks.append(Task(_deliver, (number, blocks[number])))
    outlook, count = Outlook.of(sink.job, census), len({i for block in blocks for i in block.tiles})
    a_tile = outlook.solving / count if count else 0.0
    a_block = (outlook.seconds["copying"] + outlook.solving * (not count)) / len(blocks)
    total = a_tile * count + a_block * max(sum(block.has_work for block in blocks), 1)
    runner.foresee(outlook, total, 0.0)
    results: dict[int, Report] = {}

    def tick(running: list[Task]) -> None:
        tiles = len(waiting) - sum(task.fraction for task in running)
        runner.tell(1 - (a_tile * tiles + a_block * (len(due) - len(results))) / total)

    for task, result in runner.run(sink, tasks, tick):
        if task.function is _solve:
            runner.solved += 1
            ready = waiting.pop(task.arguments[0])
            unsolved.subtract(ready)
            tasks.extendleft(Task(_deliver, (n, blocks[n])) for n in ready if not unsolved[n])
        else:
            number, (_, tiles, _) = task.arguments
            results[number] = result
            runner.solved += bool(result.filled)
            users.subtract(tiles)
            for index in (index for index in tiles if not users[index]):
                sink.drop(index)
    return results


def _solve(sink: Sink, index: Index) -> None:
    sink.solve(index)


def _deliver(sink: Sink, number: int, block: Block) -> Report:
    return sink.deliver(block.region, block.tiles)
