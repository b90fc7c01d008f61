"""Step the view from one defect of a Labels layer to the next."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.ndimage
from napari import Viewer
from napari.layers import Labels

from tensorfill.defects import KINDS
from tensorfill.widgets.layers.blanks import read, written_planes
from tensorfill.widgets.layers.grids import viewer_point

_SIDE_IN_VIEW = 64  # pixels: the least that the view shows around a defect
_IN_EVERY_PLANE = ("dead", "hot")  # these are visited in one plane only


@dataclass(frozen=True, order=True)
class _Defect:
    """A connected patch of one label within a plane. They are visited in this order."""

    plane: tuple[int, ...]
    corner: tuple[int, int]
    label: int
    size: tuple[int, int]


class Tour:
    """It reads one plane at a time as it goes, and so follows the user's corrections."""

    def __init__(self, viewer: Viewer, layer: Labels) -> None:
        self._viewer, self._layer = viewer, layer
        self._at: _Defect | None = None
        self._home_planes: dict[tuple[object, ...], tuple[int, ...]] = {}

    def step(self, direction: int) -> str:
        """Show the next defect, or for -1 the one before, and return a few words on it."""
        planes, at = written_planes(self._layer.data)[::direction], self._at
        if at is not None:
            planes = [p for p in planes if (p >= at.plane if direction > 0 else p <= at.plane)]
        for plane in planes:
            for defect in self._defects_in(plane)[::direction]:
                is_beyond = at is None or (defect > at if direction > 0 else defect < at)
                if is_beyond and self._is_at_home(defect):
                    self._at = defect
                    return self._show(defect)
        self._at = None
        return "There are no more defects. Press again to start over."

    def _defects_in(self, plane: tuple[int, ...]) -> list[_Defect]:
        labels, found = read(self._layer.data[plane]), []
        for label in np.unique(labels[labels != 0]).tolist():
            parts, _ = scipy.ndimage.label(labels == label, np.ones((3, 3)))
            for rows, columns in scipy.ndimage.find_objects(parts):
                size = rows.stop - rows.start, columns.stop - columns.start
                found.append(_Defect(plane, (rows.start, columns.start), label, size))
        return sorted(found)

    def _is_at_home(self, defect: _Defect) -> bool:
        if _kind(defect) not in _IN_EVERY_PLANE:
            return True
        key = defect.corner, defect.label, defect.size
        return self._home_planes.setdefault(key, defect.plane) == defect.plane

    def _show(self, defect: _Defect) -> str:
        viewer, layer = self._viewer, self._layer
        middle = np.add(defect.corner, np.subtract(defect.size, 1) / 2)
        viewer.dims.point = point = viewer_point(viewer, layer, (*defect.plane, *middle))
        camera = getattr(viewer, "scene", viewer).camera  # older naparis have no scene
        viewer.fit_to_view()
        largest = np.maximum(1.2 * np.array(defect.size), _SIDE_IN_VIEW)
        camera.zoom *= max(1.0, min(layer.data.shape[-2:] / largest))
        camera.center = tuple(point[axis] for axis in viewer.dims.displayed)
        place = ", ".join(map(str, (*defect.plane, *defect.corner)))
        height, width = defect.size
        return f"{_kind(defect).capitalize()} at ({place}), {height} × {width} pixels."


def _kind(defect: _Defect) -> str:
    return KINDS[defect.label - 1] if defect.label <= len(KINDS) else "marked"
