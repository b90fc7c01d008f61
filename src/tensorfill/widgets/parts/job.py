"""Work in a thread of its own. The Qt thread polls it, so no signal can outlive a widget."""

from __future__ import annotations

import threading
import time
import warnings
from collections.abc import Callable
from concurrent.futures import Future
from typing import Generic, TypeVar

import numpy as np

from tensorfill.errors import Cancelled, FillWarning
from tensorfill.results import Progress, ProgressCallback
from tensorfill.widgets.parts.interpreter import quick_turns

Value = TypeVar("Value")

_ESTIMATE_SECONDS = 0.5  # the least time before an estimate, so that a quick run shows none
_ESTIMATE_SHARE = 0.1  # the largest share of a run's time that goes into making estimates


class Job(Generic[Value]):
    """One run of ``work(progress)``, which starts at once.

    Attributes
    ----------
    outcome
        What the work returned or raised.
    fraction, stage, note
        The latest progress.
    """

    def __init__(
        self,
        work: Callable[[ProgressCallback], Value],
        *,
        after: Job | None = None,
        estimates: bool = False,
    ) -> None:
        self.outcome: Future[Value] = Future()
        self.fraction, self.stage = 0.0, "starting"
        self.note = ""
        self.cancelled = False
        self._estimates: list[np.ndarray] = []
        self._shown = threading.Event()
        self._estimate_due = time.monotonic() + _ESTIMATE_SECONDS if estimates else float("inf")
        # The widgets show these themselves.
        warnings.filterwarnings("ignore", category=FillWarning, module=r"tensorfill\.")
        threading.Thread(target=self._run, args=(work, after), name="tensorfill-job").start()

    def cancel(self) -> None:
        """Ask the work to stop at its next report of progress."""
        self.cancelled = True
        self._shown.set()

    def take_estimate(self) -> np.ndarray | None:
        """Return the estimate that has come since the last call, if one has."""
        return self._estimates.pop() if self._estimates else None

    def resume(self) -> None:
        """Let the work go on. It pauses after its first estimate, while a layer is added."""
        self._shown.set()

    def _run(self, work: Callable[[ProgressCallback], Value], after: Job | None) -> None:
        try:
            if after is not None:  # a cancelled run may still hold its store
                after.outcome.exception()
            self._report(Progress(0.0, self.stage))
            with quick_turns():
                self.outcome.set_result(work(self._report))
        except BaseException as error:
            self.outcome.set_exception(error)

    def _report(self, progress: Progress) -> None:
        if self.cancelled or not threading.main_thread().is_alive():
            raise Cancelled
        self.fraction, self.stage = progress.fraction, progress.stage
        self.note = progress.note or self.note
        start = time.monotonic()
        if progress.preview is not None and start >= self._estimate_due and not self._estimates:
            self._estimates.append(progress.preview())
            cost = time.monotonic() - start
            self._estimate_due = start + max(_ESTIMATE_SECONDS, cost / _ESTIMATE_SHARE)
            self._shown.wait(_ESTIMATE_SECONDS)
