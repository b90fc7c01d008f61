"""Run tasks on threads, on worker processes of our own, or on the user's cluster."""

from __future__ import annotations

import logging
import pickle
import signal
import sys
import threading
import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any

from tensorfill.cache import Cache
from tensorfill.errors import Cancelled, InputError, InputTypeError
from tensorfill.formats.lazy import one_line
from tensorfill.results import Progress
from tensorfill.threads import one_core

_TICK = 0.25  # seconds between reports while nothing finishes
_RECOUNT = 5.0  # seconds between looks at a cluster's size
_SENT_WITH_EACH_TASK = 1 << 20  # bytes

_local = threading.local()
_unpacked = Cache[Any](1)  # A worker keeps what its tasks share, and with that the decoded chunks.


@dataclass(eq=False)
class Task:
    """A call of ``function(shared, *arguments)``. `fraction` rises as it runs on a thread."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...] = ()
    fraction: float = 0.0


def heartbeat(progress: Progress) -> None:
    """The progress callback of work inside a task. It raises once the run is to stop."""
    task, stop = getattr(_local, "running", (None, None))
    if stop is not None and stop.is_set():
        raise Cancelled
    if task is not None:
        task.fraction = progress.fraction


class Pool:
    """Threads of this process."""

    client: Any = None

    def __init__(self, threads: int = 1) -> None:
        self._threads = threads
        self._stop = threading.Event()
        self.executor: Any = ThreadPoolExecutor(threads, "tensorfill-tile", self._prepare_thread)

    def run(
        self, shared: Any, tasks: deque[Task], tick: Callable[[list[Task]], None]
    ) -> Iterator[tuple[Task, Any]]:
        """Yield tasks with their results as they finish. The caller may add more meanwhile.

        Few tasks are handed out at a time, so those put at the front of the queue run soon.
        """
        running: dict[Future[Any], Task] = {}
        shared = self._share(shared) if tasks else None
        while tasks or running:
            while tasks and len(running) < self.width():
                task = tasks.popleft()
                running[self._submit(shared, task, alone=not (tasks or running))] = task
            for future in wait(running, _TICK, FIRST_COMPLETED).done:
                yield running.pop(future), self._result(future)
            tick(list(running.values()))

    def close(self) -> None:
        """Stop what is still running, and wait, so that nothing is written afterwards."""
        self._stop.set()
        self.executor.shutdown(cancel_futures=True)

    def _prepare_thread(self) -> None:
        _local.running = (None, self._stop)

    def width(self) -> int:
        """Return how many tasks run at once."""
        return self._threads

    def _share(self, shared: Any) -> Any:
        return shared

    def _submit(self, shared: Any, task: Task, alone: bool) -> Future[Any]:
        def call() -> Any:
            _local.running = (task, self._stop)
            with nullcontext() if alone or self._threads == 1 else one_core():
                return task.function(shared, *task.arguments)

        return self.executor.submit(call)

    def _result(self, future: Future[Any]) -> Any:
        return future.result()


class ClusterPool(Pool):
    """The workers of a `distributed.Client`. The task of one that dies goes to another."""

    def __init__(self, client: Any) -> None:
        self.client = client
        self.executor = client.get_executor(pure=False)
        self._counted = -_RECOUNT

    def close(self) -> None:
        self.executor.shutdown(wait=False)

    def width(self) -> int:
        if time.monotonic() > self._counted + _RECOUNT:
            with cluster_errors(OSError):
                self._threads = sum(self.client.nthreads().values())
            self._counted = time.monotonic()
        return max(1, self._threads)

    def _share(self, shared: Any) -> Any:
        import cloudpickle

        try:
            packed = cloudpickle.dumps(shared)
        except (TypeError, pickle.PicklingError) as error:
            raise InputTypeError(
                f"The input cannot be sent to other processes ({one_line(error)}). Pass its path."
            ) from error
        if len(packed) <= _SENT_WITH_EACH_TASK:
            return _Packed(packed, uuid.uuid4().hex)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self.client.submit(pickle.loads, packed, pure=False)

    def _submit(self, shared: Any, task: Task, alone: bool) -> Future[Any]:
        with cluster_errors(OSError):
            return self.executor.submit(partial(_call_on_worker, task), shared)

    def _result(self, future: Future[Any]) -> Any:
        with cluster_errors():
            return future.result()


@dataclass(frozen=True)
class _Packed:
    """Our own pickle, sent with the task: a dependency would draw all tasks to one worker."""

    content: bytes
    name: str

    def unpacked(self) -> Any:
        return _unpacked.get(self.name, partial(pickle.loads, self.content))


def _call_on_worker(task: Task, shared: Any) -> Any:
    with one_core():
        unpacked = shared.unpacked() if isinstance(shared, _Packed) else shared
        return task.function(unpacked, *task.arguments)


@contextmanager
def cluster_errors(*others: type[Exception]) -> Iterator[None]:
    """Turn the loss of workers or of the scheduler into one line."""
    from distributed import KilledWorker
    from distributed.client import ClosedClientError

    losses: Any = (KilledWorker, CancelledError, ClosedClientError, *others)
    try:
        yield
    except losses as error:
        fate = "keeps losing workers" if isinstance(error, KilledWorker) else "is gone"
        raise InputError(
            f"The cluster {fate}. Check its memory and logs, and run the same command again."
        ) from error


@contextmanager
def open_pool(threads: int, workers: int | None = None, scheduler: Any = None) -> Iterator[Pool]:
    """Yield the pool that the user asked for, or else their default client's, or else threads."""
    with ExitStack() as stack:
        if workers is not None:
            client = stack.enter_context(_local_client(workers))
        elif isinstance(scheduler, str):
            client = stack.enter_context(_connect(scheduler))
        else:
            client = scheduler or _default_client()
        pool = Pool(threads) if client is None else ClusterPool(client)
        stack.callback(pool.close)
        yield pool


def check_cluster(workers: int | None, scheduler: Any) -> None:
    """Refuse, before any work, a cluster that cannot be had."""
    if workers is not None and scheduler is not None:
        raise InputError("Give workers, to start a cluster, or a scheduler, to join one: not both.")
    if workers is None and scheduler is None:
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            "A cluster needs dask.distributed: install tensorfill[cluster]."
        ) from error
    if not isinstance(scheduler, str | Client | None):
        raise InputTypeError(f"scheduler must be an address or a Client, not {scheduler!r}.")


def _default_client() -> Any:
    distributed = sys.modules.get("distributed")
    try:
        return distributed and distributed.default_client()
    except ValueError:
        return None


def _connect(address: str) -> Any:
    from distributed import Client

    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a scheduler at {address}: {one_line(error)}.") from error


@contextmanager
def _local_client(workers: int) -> Iterator[Any]:
    import dask
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        # dask has its workers give freed memory back at once, which doubles the time of a tile.
        untrimmed = {"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None}
        with _interrupts_held(), dask.config.set(untrimmed):
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                memory_limit=0,  # The budget sizes the tasks. There is nothing to spill.
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(cluster)
        yield stack.enter_context(Client(cluster, set_as_default=False))


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Processes started meanwhile inherit the hold, so Ctrl-C reaches only this one."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # Starting it later would lift the hold.
    former = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, former)
