"""Show a lazy result without solving its tiles on the Qt thread.

napari slices a layer on the Qt thread. So its slicing, and nothing else, gets a stand-in at once,
while a job solves the real slice and then refreshes the layer. To all other code the layer's data
are an ordinary dask array.
"""

from __future__ import annotations

import sys
import threading
import weakref
from collections import OrderedDict, deque
from collections.abc import Callable, Sequence
from concurrent.futures import wait
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import reduce
from operator import getitem
from typing import Any

import dask.array as da
import numpy as np
from napari import Viewer
from napari.layers import Layer
from qtpy.QtCore import QTimer

from tensorfill.errors import Cancelled
from tensorfill.results import ProgressCallback
from tensorfill.widgets.layers import tiles
from tensorfill.widgets.parts.job import Job

_KEPT_SLICES = 4
_PATIENCE = 0.03  # seconds: enough for a slice of solved tiles, which then shows with no flicker
_POLL_MILLISECONDS = 30


class LazyView:
    """Solves the slices that napari asks of one layer, the latest first.

    Parameters
    ----------
    levels
        The result's arrays.
    stand_ins
        Arrays of the same shapes to show meanwhile. Without them it shows zeros.
    tell
        Called on the Qt thread with the running job, and again once that is done.
    """

    def __init__(
        self, levels: Sequence[Any], stand_ins: Sequence[Any], tell: Callable[[Job], None]
    ) -> None:
        self._tell = tell
        self._layer: Callable[[], Layer | None] = lambda: None
        self._solved: OrderedDict[str, np.ndarray] = OrderedDict()
        # The coarsest of several levels is sliced twice, for the canvas and for the thumbnail.
        self.wanted: deque[str] = deque(maxlen=min(len(levels), 2))
        self._running: tuple[str, Job] | None = None
        self._failed: str | None = None
        self._timer = QTimer()
        self._timer.setInterval(_POLL_MILLISECONDS)
        self._timer.timeout.connect(self._collect)
        self.levels = []
        for index, level in enumerate(levels):
            usable = index < len(stand_ins) and not isinstance(stand_ins[index], _Watched)
            stand_in = stand_ins[index] if usable else None
            whole = _Slice(self, index, level, stand_in)
            self.levels.append(_Watched.of(whole) if isinstance(level, da.Array) else level)

    def attach(self, layer: Layer, viewer: Viewer) -> None:
        """Start to serve the layer that was made from `levels`."""
        self._layer = weakref.ref(layer)
        viewer.layers.events.removed.connect(self._on_removed)
        layer.refresh()

    def _on_removed(self, event: Any) -> None:
        if event.value is self._layer() and self._running:
            self._running[1].cancel()
            self._running = None
            self._timer.stop()

    def fetch(self, part: _Slice) -> np.ndarray:
        """Return a slice if it is solved. If not, see that it will be, and return its stand-in."""
        name, layer = part.name, self._layer()
        if name in self._solved:
            self._solved.move_to_end(name)
            return self._solved[name]
        if layer is not None and part.level == layer.data_level and name != self._failed:
            self.wanted.append(name)
            if self._running is None:
                self._running = name, (job := Job(part.solve))
                self._timer.start()
                if wait([job.outcome], _PATIENCE).done and not job.outcome.exception():
                    return job.outcome.result()
        return part.stand_in()

    def _collect(self) -> None:
        if self._running is None:
            return
        name, job = self._running
        done = job.outcome.done()
        with suppress(RuntimeError):  # the window has been closed
            self._tell(job)
        if not done:
            return
        self._running = None
        self._timer.stop()
        if (error := job.outcome.exception()) is None:
            self._solved[name] = job.outcome.result()
            if len(self._solved) > _KEPT_SLICES:
                self._solved.popitem(last=False)
        elif not isinstance(error, Cancelled):
            self._failed = name
        if layer := self._layer():
            layer.refresh()  # asks for whichever slice is in view by now


@dataclass(frozen=True)
class _Slice:
    """A part of one level, as napari's slicing asks for it in one step or two."""

    view: LazyView
    level: int
    array: da.Array
    substitute: Any
    keys: tuple[Any, ...] = ()

    @property
    def name(self) -> str:
        return repr((self.level, self.keys))

    def __getitem__(self, key: Any) -> _Slice:
        return replace(self, keys=(*self.keys, key))

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.asarray(self.view.fetch(self), dtype)

    def solve(self, progress: ProgressCallback) -> np.ndarray:
        part = reduce(getitem, self.keys, self.array)
        return tiles.solve(part, progress, lambda: self.name in self.view.wanted)

    def stand_in(self) -> np.ndarray:
        zeros = np.broadcast_to(self.array.dtype.type(0), self.array.shape)
        shape = reduce(getitem, self.keys, zeros).shape
        if self.substitute is not None:
            values = np.asarray(reduce(getitem, self.keys, self.substitute), self.array.dtype)
            if values.shape == shape:
                return values
        return np.zeros(shape, self.array.dtype)


class _Watched(da.Array):
    """A dask array that does not keep napari's slicing waiting."""

    whole: _Slice

    @classmethod
    def of(cls, whole: _Slice) -> _Watched:
        array = whole.array
        watched = cls(array.dask, array.name, array.chunks, array.dtype)
        watched.whole = whole
        return watched

    def __getitem__(self, key: Any) -> Any:
        # napari has no hook for this. Were its module renamed, slicing would merely block.
        caller = sys._getframe(1).f_globals.get("__name__", "")
        slicing = caller.startswith("napari.layers.") and caller.endswith("._slice")
        if slicing and threading.current_thread() is threading.main_thread():
            return self.whole[key]
        return super().__getitem__(key)
