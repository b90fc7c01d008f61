"""Show a lazy result without solving its tiles on the Qt thread.

napari slices a layer on the Qt thread. So its slicing, and nothing else, gets a stand-in at once,
while a job solves the real slice and then refreshes the layer. To all other code the layer's data
are an ordinary dask array.
"""

from __future__ import annotations

import math
import sys
import threading
import weakref
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import wait
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import dask.array as da
import numpy as np
from napari import Viewer
from napari.layers import Layer
from qtpy.QtCore import QTimer

from tensorfill.aliases import Array
from tensorfill.cache import Cache
from tensorfill.errors import Cancelled
from tensorfill.results import ProgressCallback
from tensorfill.widgets.layers import tiles
from tensorfill.widgets.parts.job import Job

if TYPE_CHECKING:
    from napari.utils.events import Event

_KEPT_SLICES = 4
_LARGE_PLANE = 1 << 20  # pixels: of a larger plane, only the part in view is solved
_VIEW_STEP = 256  # that part grows to multiples of so many pixels, so that a small pan is free
_PATIENCE = 0.03  # seconds: enough for a slice of solved tiles, which then shows with no flicker
_POLL_MILLISECONDS, _CAMERA_MILLISECONDS = 30, 250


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
        self, levels: Sequence[Array], stand_ins: Sequence[Array], tell: Callable[[Job], None]
    ) -> None:
        self._tell = tell
        self._layer: Callable[[], Layer | None] = lambda: None
        self._solved = Cache[np.ndarray](_KEPT_SLICES)
        # The coarsest of several levels is sliced twice, for the canvas and for the thumbnail.
        self.wanted: deque[str] = deque(maxlen=min(len(levels), 2))
        self._running: tuple[str, Job] | None = None
        self._given_up: str | None = None  # the slice that failed, or that the user cancelled
        self._box: dict[int, slice] = {}
        self._viewer: Viewer | None = None
        self._camera = QTimer()
        self._camera.setInterval(_CAMERA_MILLISECONDS)
        self._camera.timeout.connect(self._follow_camera)
        self._timer = QTimer()
        self._timer.setInterval(_POLL_MILLISECONDS)
        self._timer.timeout.connect(self._collect)
        self.levels: list[Array] = []
        for index, level in enumerate(levels):
            usable = index < len(stand_ins) and not isinstance(stand_ins[index], _Watched)
            stand_in = stand_ins[index] if usable else None
            if isinstance(level, da.Array):
                level = _Watched.of(_Slice(self, index, level, stand_in))
            self.levels.append(level)

    def attach(self, layer: Layer, viewer: Viewer) -> None:
        """Start to serve the layer that was made from `levels`."""
        self._layer, self._viewer = weakref.ref(layer), viewer
        viewer.layers.events.removed.connect(self._on_removed)
        self._box = self._box_in_view()
        self._camera.start()
        layer.refresh()

    def detach(self) -> None:
        """Stop serving the layer, which is gone or has other data now."""
        self._layer = lambda: None
        self._timer.stop()
        self._camera.stop()
        if self._running:
            job, self._running = self._running[1], None
            job.cancel()
            with suppress(RuntimeError):  # the window has been closed
                self._tell(job)

    def _on_removed(self, event: Event) -> None:
        if event.value is self._layer():
            self.detach()

    def _box_in_view(self) -> dict[int, slice]:
        """Return the part of a large plane that is under the canvas. napari crops only pyramids."""
        layer, viewer = self._layer(), self._viewer
        if layer is None or viewer is None or layer.multiscale or viewer.dims.ndisplay != 2:
            return {}
        shown = [axis - viewer.dims.ndim + layer.ndim for axis in viewer.dims.displayed]
        if min(shown) < 0 or math.prod(layer.data.shape[a] for a in shown) <= _LARGE_PLANE:
            return {}
        low, high = (layer.corner_pixels // _VIEW_STEP + [[0], [1]]) * _VIEW_STEP
        return {axis: slice(int(low[axis]), int(high[axis])) for axis in shown}

    def _follow_camera(self) -> None:
        if (layer := self._layer()) is not None and (box := self._box_in_view()) != self._box:
            self._box = box
            layer.refresh()

    def fetch(self, part: _Slice) -> np.ndarray:
        """Return a slice if it is solved. If not, see that it will be, and return its stand-in."""
        if box := self._box:
            plane = part.stand_in().copy()
            cropped, place = part.cropped(box)
            plane[place] = self._fetch(cropped)
            return plane
        return self._fetch(part)

    def _fetch(self, part: _Slice) -> np.ndarray:
        name, layer = part.name, self._layer()
        if (solved := self._solved.peek(name)) is not None:
            return solved
        if layer is not None and part.level == layer.data_level and name != self._given_up:
            self._given_up = None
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
            self._solved.put(name, job.outcome.result())
        elif job.cancelled or not isinstance(error, Cancelled):
            self._given_up = name
        if layer := self._layer():
            layer.refresh()  # asks for whichever slice is in view by now


@dataclass(frozen=True)
class _Slice:
    """A part of one level, as napari's slicing asks for it in one step or two."""

    view: LazyView
    level: int
    array: da.Array
    substitute: Array | None
    keys: tuple[object, ...] = ()

    @property
    def name(self) -> str:
        return repr((self.level, self.keys))

    def __getitem__(self, key: object) -> _Slice:
        return replace(self, keys=(*self.keys, key))

    def __array__(self, dtype: np.dtype | None = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.view.fetch(self), dtype)

    def cropped(self, box: dict[int, slice]) -> tuple[_Slice, tuple[slice, ...]]:
        """Return the part of a plane that lies in a box, and its place in the plane."""
        (key,) = self.keys
        assert isinstance(key, tuple)
        whole = [isinstance(part, slice) and part == slice(None) for part in key]
        own = tuple(box.get(axis, part) if whole[axis] else part for axis, part in enumerate(key))
        kept = [axis for axis, part in enumerate(key) if isinstance(part, slice)]
        return replace(self, keys=(own,)), tuple(own[a] if whole[a] else slice(None) for a in kept)

    def solve(self, progress: ProgressCallback) -> np.ndarray:
        part = da.asarray(self._of(self.array))
        return tiles.solve(part, progress, lambda: self.name in self.view.wanted)

    def _of(self, array: Array) -> Array:
        for key in self.keys:
            array = array[key]
        return array

    def stand_in(self) -> np.ndarray:
        zeros: Array = np.broadcast_to(self.array.dtype.type(0), self.array.shape)
        shape = self._of(zeros).shape
        if self.substitute is not None:
            values = np.asarray(self._of(self.substitute), self.array.dtype)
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

    def __getitem__(self, key: object) -> _Slice | da.Array:
        # napari has no hook for its slicing, so the caller's module tells. Should napari rename
        # that module, slicing would still be right, but would block the window.
        caller = sys._getframe(1).f_globals.get("__name__", "")
        slicing = caller.startswith("napari.layers.") and caller.endswith("._slice")
        if slicing and threading.current_thread() is threading.main_thread():
            return self.whole[key]
        return super().__getitem__(key)
