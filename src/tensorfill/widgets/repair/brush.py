"""Follow the user's strokes: count what is marked, and take erased voxels out of the result."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from concurrent.futures import wait
from typing import TYPE_CHECKING

import numpy as np
from napari import Viewer
from napari.layers import Image, Labels, Layer
from qtpy.QtCore import QObject, Qt, QTimer
from qtpy.QtWidgets import QApplication

from tensorfill.results import ProgressCallback
from tensorfill.widgets.layers.source import ROLE
from tensorfill.widgets.parts.job import Job
from tensorfill.widgets.repair.survey import Survey

if TYPE_CHECKING:
    from napari.utils.events import Event, EventEmitter

_POLL_MILLISECONDS = 10
_PATIENCE = 0.02  # seconds: enough to read a small mask, which then shows with no delay
_LARGEST_OUTLINED_PLANE = 1 << 21  # pixels: napari is slow to outline a larger one
_FAINT = 0.45

Reading = Callable[[ProgressCallback], Survey]


class Brush:
    """Reads the masks on a worker whenever they may have changed, one reading at a time.

    Parameters
    ----------
    begin
        Returns the work of a reading, or None if there is nothing to read.
    end
        Is given the finished job.
    is_free
        Tells whether a reading may start.
    on_stroke
        Is given the mask when a stroke on it has ended.
    on_path
        Is given the mask and the indices that its brush has passed over. napari tells of no stroke
        that changes nothing, as one within a repair does.
    """

    def __init__(
        self,
        viewer: Viewer,
        parent: QObject,
        begin: Callable[[], Reading | None],
        end: Callable[[Job[Survey]], None],
        is_free: Callable[[], bool],
        on_stroke: Callable[[Labels], None],
        on_path: Callable[[Labels, np.ndarray], None],
    ) -> None:
        self._viewer, self._begin, self._end = viewer, begin, end
        self._is_free, self._on_stroke, self._on_path = is_free, on_stroke, on_path
        self._masks: list[Layer] = []
        self._job: Job[Survey] | None = None
        self._is_due = False
        self._views: dict[Layer, object] = {}
        self._timer = QTimer(parent)
        self._timer.setInterval(_POLL_MILLISECONDS)
        self._timer.timeout.connect(self._poll)

    @property
    def is_idle(self) -> bool:
        return not self._is_due and self._job is None

    def watch(self, masks: list[Layer]) -> None:
        """Listen to these layers, and to no others."""
        for mask in set(self._masks) ^ set(masks):
            events = mask.events
            pairs: list[tuple[EventEmitter, Callable[[Event], None]]] = [(events.data, self.look)]
            if isinstance(mask, Labels):
                pairs += [(events.paint, self._on_paint), (events.set_data, self._on_redrawn)]
                drags = mask.mouse_drag_callbacks
                (drags.append if mask in masks else drags.remove)(self._on_drag)
            for emitter, slot in pairs:
                (emitter.connect if mask in masks else emitter.disconnect)(slot)
        self._masks = masks
        self._views = {mask: self._views.get(mask, self._view()) for mask in masks}

    def look(self, *_: object) -> None:
        """Have the masks read soon. A reading that is under way is out of date."""
        self.stop()
        self._is_due = True
        self._timer.start()

    def stop(self) -> None:
        if self._job is not None:
            self._job.cancel()
        self._job, self._is_due = None, False
        self._timer.stop()

    def _on_paint(self, event: Event) -> None:
        self._on_stroke(event.source)
        self.look()

    def _on_drag(self, mask: Labels, event: Event) -> Iterator[None]:
        is_painting = mask.mode == "paint" and mask.selected_label != 0 and event.button == 1
        if not is_painting or len(event.dims_displayed) != 2:
            return
        path = [mask.world_to_data(event.position)]
        yield
        while event.type == "mouse_move":
            end = np.array(mask.world_to_data(event.position))
            path += list(np.linspace(path[-1], end, 2 + int(np.abs(end - path[-1]).max())))
            yield
        self._on_path(mask, np.array(path))
        self.look()

    def _on_redrawn(self, event: Event) -> None:
        """napari has no event for undo. But only a change of data redraws the same plane."""
        view, self._views[event.source] = self._views.get(event.source), self._view()
        if view == self._view():
            self.look()

    def _view(self) -> object:
        dims = self._viewer.dims
        return dims.point, dims.order, dims.ndisplay

    def _poll(self) -> None:
        in_a_stroke = QApplication.mouseButtons() != Qt.MouseButton.NoButton
        if self._is_due and self._is_free() and not in_a_stroke:
            reading = self._begin()
            self._job, self._is_due = reading and Job(reading), False
            if self._job is not None:
                wait([self._job.outcome], _PATIENCE)
        if self._job is not None and self._job.outcome.done():
            job, self._job = self._job, None
            self._end(job)
        if self.is_idle:
            self._timer.stop()


def is_for_painting(mask: Layer) -> bool:
    """Tell whether a layer is a new mask, or other labels with the brush taken up."""
    role = mask.metadata.get(ROLE)
    return isinstance(mask, Labels) and (role == "mask" or (role is None and mask.mode == "paint"))


def ready_to_paint(viewer: Viewer, mask: object, result: Image, *, restyle: bool) -> None:
    """Leave the mask on top and selected, and with `restyle` let the repair show through it."""
    layers = viewer.layers
    if not isinstance(mask, Layer) or mask not in layers:
        layers.selection.active = result
        return
    if mask is not layers[-1]:
        layers.move(layers.index(mask), len(layers))
    if layers.selection.active is not mask:
        layers.selection.active = mask
    if not restyle:
        return
    if isinstance(mask, Labels) and math.prod(mask.data.shape[-2:]) <= _LARGEST_OUTLINED_PLANE:
        mask.contour = mask.contour or 1
    mask.opacity = min(mask.opacity, _FAINT)  # an outline covers all of a thin stroke
