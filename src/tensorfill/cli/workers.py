"""Run one command on many files, each on a core of its own. No file's fault stops another."""

from __future__ import annotations

import io
import json
import logging
import multiprocessing
import os
import signal
import threading
import warnings
from collections import deque
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ProcessPoolExecutor, wait
from contextlib import ExitStack, redirect_stdout, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

from tensorfill.aliases import JsonObject
from tensorfill.cli import terminal
from tensorfill.errors import InputError
from tensorfill.results import Progress, ProgressCallback

# What a process needs at most: for any file, and for each byte of a smaller one.
_MOST_BYTES, _LEAST_BYTES, _FOR_EACH_BYTE = 2 * 10**9, 500 * 10**6, 100
_CRASHED = "Its process ended without a word. The machine may have run out of memory."


@dataclass(frozen=True)
class Task:
    """One call of a command."""

    command: Callable[..., None]
    source: str
    target: str | None
    flags: JsonObject

    def row(self, status: str, report: JsonObject | None = None, error: str = "") -> JsonObject:
        paths = {"source": self.source, "target": self.target}
        return {**paths, "status": status, "error": error or None, "report": report}

    def with_flags(self, **flags: object) -> Task:
        return replace(self, flags={k: flags.get(k, value) for k, value in self.flags.items()})


def run_all(
    tasks: list[Task], one_plan: bool, progress: ProgressCallback | None
) -> list[JsonObject]:
    """Return a row for each task, in their order."""
    rows: dict[int, JsonObject] = {}
    count, memory = _crew(tasks)

    def finished(number: int, row: JsonObject) -> None:
        rows[number] = row
        if progress is not None:
            progress(Progress(len(rows) / len(tasks), f"{len(rows):,} of {len(tasks):,} files"))

    with ExitStack() as stack:
        if count > 1:
            tasks = [task.with_flags(memory=memory, workers=None) for task in tasks]
        elif tasks[0].flags.get("workers") == 1 and not tasks[0].flags["scheduler"]:
            tasks = [task.with_flags(workers=None) for task in tasks]
        crew = _Crew(count, stack)
        waiting = deque(enumerate(tasks))
        while waiting and one_plan and not tasks[0].flags["plan"]:
            number = waiting[0][0]
            crew.run(deque([waiting.popleft()]), finished, alone=True)
            if plan := (rows[number]["report"] or {}).get("plan"):
                path = Path(stack.enter_context(TemporaryDirectory()), "plan.json")
                path.write_text(json.dumps(plan), encoding="ascii")
                waiting = deque((n, task.with_flags(plan=str(path))) for n, task in waiting)
                break
        crew.run(waiting, finished)
    return [rows[number] for number in range(len(tasks))]


def _crew(tasks: list[Task]) -> tuple[int, str | None]:
    """Return how many files to work on at once, and the memory for each."""
    from tensorfill.tiled.budget import CLIENT_PROCESS, check_workers, parse_memory, threads_within

    flags = tasks[0].flags
    memory, workers = parse_memory(flags.get("memory")), check_workers(flags.get("workers"))
    paths = [Path(task.source) for task in tasks]
    sizes = [
        path.stat().st_size if path.is_file() else _MOST_BYTES * path.is_dir() for path in paths
    ]
    each = min(_MOST_BYTES, _LEAST_BYTES + _FOR_EACH_BYTE * max(sizes))
    count = min(workers or threads_within(memory, each), len(tasks))
    if flags.get("scheduler") or count == 1:
        return 1, None
    return count, None if memory is None else str(max(memory - CLIENT_PROCESS, count) // count)


class _Crew:
    """A pool for each process, as one that dies takes all of its pool's work with it."""

    def __init__(self, count: int, stack: ExitStack) -> None:
        self._stack = stack
        self._idle = [self._hire() for _ in range(count)] if count > 1 else []

    def _hire(self) -> ProcessPoolExecutor:
        pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
        self._stack.enter_context(pool)
        pool.submit(_prepare)
        return pool

    def run(
        self,
        waiting: deque[tuple[int, Task]],
        finished: Callable[[int, JsonObject], None],
        alone: bool = False,
    ) -> None:
        running: dict[Future[JsonObject], tuple[int, Task, ProcessPoolExecutor]] = {}
        while waiting and not self._idle:
            number, task = waiting.popleft()
            finished(number, _run(task))
        while waiting or running:
            while waiting and self._idle:
                (number, task), pool = waiting.popleft(), self._idle.pop()
                running[pool.submit(_run_in_worker, task, alone)] = number, task, pool
            # On Windows, only a wait that ends lets Ctrl+C be heard.
            for future in wait(running, 0.5, FIRST_COMPLETED).done:
                number, task, pool = running.pop(future)
                try:
                    finished(number, future.result())
                except BrokenExecutor:
                    finished(number, task.row("failed", error=_CRASHED))
                    pool = self._hire()
                self._idle.append(pool)


def _prepare() -> None:
    """An idle worker leaves Ctrl+C to its parent, and loads the libraries while it waits."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    warnings.simplefilter("ignore")
    logging.root.addHandler(logging.NullHandler())
    threading.Thread(target=_end_with_parent, daemon=True).start()
    import tensorfill.runs.files  # noqa: F401


def _end_with_parent() -> None:
    """A pool's process would wait for ever for a parent that was killed."""
    if (parent := multiprocessing.parent_process()) is not None:
        parent.join()
        os._exit(1)


def _run_in_worker(task: Task, alone: bool) -> JsonObject:
    from tensorfill.threads import one_core

    with ExitStack() as stack:
        stack.callback(signal.signal, signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if not alone:
            stack.enter_context(one_core())
        return _run(task)


def _run(task: Task) -> JsonObject:
    try:
        if not task.flags["overwrite"] and (row := _finished_before(task)):
            return row
        with redirect_stdout(io.StringIO()) as printed:
            task.command(task.source, task.target, **task.flags | {"as_json": True})
        return task.row("done", json.loads(printed.getvalue()))
    except Exception as error:
        cause = terminal.cause_of(error) or f"{type(error).__name__} in tensorfill: {error}"
        return task.row("failed", error=cause)


def _finished_before(task: Task) -> JsonObject | None:
    """A target is put in place whole, so one that opens with a report is finished."""
    from tensorfill import formats

    if task.target is None:
        return None
    with suppress(InputError):
        image = formats.open_image(
            task.target, key=next(iter(task.flags.get("variable") or ()), None)
        )
        source, target = Path(task.source), Path(image.path or "")
        if (
            source.is_file()
            and target.is_file()
            and source.stat().st_mtime > target.stat().st_mtime
        ):
            return None
        if image.report and "method" in image.report:
            return task.row("skipped", image.report)
    return None
