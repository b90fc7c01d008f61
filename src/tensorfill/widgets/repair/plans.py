"""Learn `auto`'s plan once for an image, so that a stroke has only to follow it."""

from __future__ import annotations

import math
from collections.abc import Callable
from concurrent.futures import wait
from dataclasses import dataclass, replace

import numpy as np

from tensorfill import auto, regions
from tensorfill.aliases import Array, JsonObject, Shape
from tensorfill.errors import InputError
from tensorfill.inputs.masks import find_missing
from tensorfill.results import Progress, ProgressCallback
from tensorfill.widgets.layers.blanks import read
from tensorfill.widgets.layers.source import Arguments
from tensorfill.widgets.layers.voxels import Voxels
from tensorfill.widgets.parts.job import Job
from tensorfill.widgets.repair.fills import Task, solve
from tensorfill.widgets.repair.windows import margins_for

_LARGEST_STROKE = 50_000  # pixels: a larger gap is worth a plan of its own
_DAB = 900  # voxels in the gap that a plan is learnt on
_SEARCHED, _TILE = 1024, 64  # pixels: the sides of the region in view, and of its tiles
_BUSY = 0.9  # the quantile of the tiles' detail to learn from; the busiest may be the damage
_TICK = 0.02  # seconds between reports


@dataclass(frozen=True)
class Canvas:
    """How strokes lie in an image's data.

    Attributes
    ----------
    plane
        The axes that are painted on.
    repeat
        The axes along which a stroke marks every voxel: channels, or with dust all the others.
    """

    plane: Shape
    repeat: Shape

    def is_stroke(self, gaps: Voxels) -> bool:
        area = math.prod(gaps.shape[axis] for axis in self.plane)
        copies = math.prod(gaps.shape[axis] for axis in self.repeat)
        return len(gaps) <= copies * min(_LARGEST_STROKE, area // 2)

    def lost_planes(self, gaps: Voxels) -> int:
        """Count the planes that are missing whole, or return 0 if there are other gaps."""
        area = math.prod(gaps.shape[axis] for axis in self.plane)
        if len(gaps) % area:
            return 0
        lost = np.asarray(gaps.mask().all(self.plane))
        return int(lost.sum()) if lost.sum() * area == len(gaps) else 0


class Plans:
    """An image's plans, by the kind of gap and the settings that each was learnt for."""

    def __init__(self) -> None:
        self._for_strokes: dict[str, Job[JsonObject | None]] = {}
        self._for_planes: dict[str, JsonObject | None] = {}

    def prepare(
        self, data: Callable[[], Array], keywords: Arguments, canvas: Canvas, centre: Shape
    ) -> None:
        """Start to learn the plan for strokes near a voxel, unless that has been done."""
        key = repr((canvas, keywords))
        if is_learnt(keywords) and key not in self._for_strokes:
            self.stop()
            self._for_strokes[key] = Job(
                lambda progress: _learn(data(), keywords, canvas, centre, progress)
            )

    def stop(self) -> None:
        """Give up the plans that are not ready."""
        for key, job in list(self._for_strokes.items()):
            if not job.outcome.done():
                self._for_strokes.pop(key).cancel()

    @property
    def is_learning(self) -> bool:
        return not all(job.outcome.done() for job in list(self._for_strokes.values()))

    def for_strokes(
        self, keywords: Arguments, canvas: Canvas, progress: ProgressCallback
    ) -> JsonObject | None:
        """Wait for the plan. None if it could not be learnt, and so each fill learns its own."""
        if (job := self._for_strokes.get(repr((canvas, keywords)))) is None:
            return None
        while not wait([job.outcome], _TICK).done:
            progress(Progress(job.fraction, "learning from this image, once"))
        return None if job.outcome.exception() else job.outcome.result()

    def for_planes(self, keywords: Arguments, canvas: Canvas, count: int) -> JsonObject | None:
        return self._for_planes.get(repr((canvas, keywords, count)))

    def keep(
        self, plan: JsonObject | None, keywords: Arguments, canvas: Canvas, count: int
    ) -> None:
        """Keep the plan that a fill of so many lost planes has learnt."""
        self._for_planes[repr((canvas, keywords, count))] = plan


def is_learnt(keywords: Arguments) -> bool:
    return keywords.get("method") == auto.METHOD.name and "plan" not in keywords


def following(task: Task, plan: JsonObject | None) -> Task:
    return task if plan is None else replace(task, keywords={**task.keywords, "plan": plan})


def _learn(
    data: Array, keywords: Arguments, canvas: Canvas, centre: Shape, progress: ProgressCallback
) -> JsonObject | None:
    """Fill a dab where the image has detail, and keep only the plan."""
    shape = tuple(data.shape)
    place = _busy_place(data, keywords.get("missing_value"), canvas.plane, centre)
    copies = math.prod(shape[axis] for axis in canvas.repeat)
    side = max(round(math.sqrt(_DAB / copies)), _TILE // 4)
    sides = [size if axis in canvas.repeat else 1 for axis, size in enumerate(shape)]
    for axis in canvas.plane:
        sides[axis] = min(side, -(-shape[axis] // 6))
    dab = Voxels.box(shape, regions.centred(place, sides, shape))
    task = Task(dab, (), None, keywords, margins_for(data, keywords.get("axes")))
    return solve(data, task, progress).report.plan


def _busy_place(data: Array, missing_value: float | None, plane: Shape, centre: Shape) -> list[int]:
    shape = tuple(data.shape)
    sides = [min(size, _SEARCHED) if axis in plane else 1 for axis, size in enumerate(shape)]
    region = regions.centred(centre, sides, shape)
    values = read(data[region])
    picture = np.where(find_missing(values, None, missing_value), np.nan, np.abs(values * 1.0))
    tiles = list(regions.split(regions.whole(values.shape), [_TILE] * len(shape)))
    measured = [tile for tile in tiles if np.isfinite(picture[tile]).mean() > 0.5]
    if not measured:
        raise InputError("Nothing in view is measured.")
    measured.sort(key=lambda tile: np.nanstd(picture[tile]))
    chosen = regions.moved(measured[int(_BUSY * len(measured))], regions.corner(region))
    return [(span.start + span.stop) // 2 for span in chosen]
