"""Read the masks, and find what a press of Fill would solve. All of it runs on a worker."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from operator import or_

import numpy as np

from tensorfill.aliases import Array
from tensorfill.in_memory.borders import with_border
from tensorfill.inputs.damaged import Damaged
from tensorfill.inputs.marked import Marked
from tensorfill.inputs.masks import find_missing
from tensorfill.results import ProgressCallback
from tensorfill.widgets.layers.channels import stacked
from tensorfill.widgets.layers.masks import EmptyMask
from tensorfill.widgets.layers.source import Source
from tensorfill.widgets.layers.voxels import Voxels
from tensorfill.widgets.parts.call import Call, Mask
from tensorfill.widgets.repair.fills import Task
from tensorfill.widgets.repair.plans import Plans
from tensorfill.widgets.repair.state import State
from tensorfill.widgets.repair.touching import touched
from tensorfill.widgets.repair.windows import MOST_GAPS, even_margins, plane_of, windows_around


class Subject:
    """An image's data, with what is slow to find about them and so is found once."""

    def __init__(self, channels: Sequence[Source]) -> None:
        self._arrays = [channel.data for channel in channels]
        self.shape = (len(channels),) * (len(channels) > 1) + tuple(channels[0].data.shape)
        self.plans = Plans()
        self._unmeasured: dict[float | None, Voxels] = {}

    @cached_property
    def data(self) -> Array:
        return stacked(self._arrays)

    def unmeasured(self, value: float | None, progress: ProgressCallback) -> Voxels:
        """Return the voxels that are missing by their own values."""
        data = self.data
        if value is None and data.dtype.kind not in "fc" and not np.ma.isMaskedArray(data):
            return Voxels.none(tuple(data.shape))
        if value not in self._unmeasured:
            found = Voxels.of(
                data, progress, partial(find_missing, missing_value=value), zeros=True
            )
            self._unmeasured = {value: found}
        return self._unmeasured[value]


@dataclass(frozen=True)
class Survey:
    """What a press of Fill would do.

    Attributes
    ----------
    state
        The state with the masks as they are now.
    staying
        What is left of it beside the task.
    task
        What would be solved at once. None if the image would be filled as it is viewed.
    count
        How many voxels would be replaced, if that is known without reading a lazy image.
    marks, saturated
        What the chosen mask marks, unless it is lazy.
    complaint
        Why that mask marks nothing, if so.
    """

    state: State
    staying: State
    task: Task | None
    count: int | None
    marks: Voxels | None
    saturated: Voxels | None
    complaint: str


def survey(
    subject: Subject,
    state: State,
    call: Call,
    masks: Sequence[Mask],
    progress: ProgressCallback,
    *,
    anew: bool = False,
    painted: Voxels | None = None,
) -> Survey:
    """Find what is marked and not yet filled, and the repairs that this touches.

    Parameters
    ----------
    masks
        Those of the earlier fills, in which the user may have erased.
    anew
        Count the fills of the chosen mask as not yet filled, so that they are solved again.
    painted
        Where the brush has been since the last fill, which may have been marked before.
    """
    read = partial(_read, subject.data.ndim, progress)
    marks, complaint = read(call.mask)
    for mask in masks:
        if (
            not (call.mask and mask.choice == call.mask.choice)
            and (old := read(mask)[0]) is not None
        ):
            state = state.after_reading(mask.choice, old)
    if call.mask and marks is not None:
        state = state.after_reading(call.mask.choice, marks)
    saturated = read(call.mask, saturated=True)[0] if call.mask and call.mask.has_kinds else None
    staying = state.without(call.mask.choice if call.mask else None) if anew else state
    task, count = _task(
        subject, staying, call, marks, read(call.ignore)[0], saturated or None, progress
    )
    if task is not None and not staying.is_empty:
        staying, task = _with_touched(staying, task, painted, call.source.lazy)
        count = len(task.gaps)
    return Survey(state, staying, task, count, marks, saturated or None, complaint)


def _read(
    ndim: int, progress: ProgressCallback, mask: Mask | None, *, saturated: bool = False
) -> tuple[Voxels | None, str]:
    """Return a mask's marks with an axis for stacked channels, and why there are none, if so."""
    try:
        marks = mask.voxels(progress, saturated=saturated) if mask else None
    except EmptyMask as empty:
        return Voxels.none((1,) * ndim), str(empty)
    if marks is None:
        return None, ""
    return Voxels((1,) * (ndim - len(marks.shape)) + marks.shape, marks.flat), ""


def _task(
    subject: Subject,
    state: State,
    call: Call,
    marks: Voxels | None,
    left_alone: Voxels | None,
    saturated: Voxels | None,
    progress: ProgressCallback,
) -> tuple[Task | None, int | None]:
    shape, keywords = tuple(subject.data.shape), dict(call.keywords)
    border = keywords.pop("ignore", None)
    if not call.source.lazy:
        gaps = subject.unmeasured(keywords.get("missing_value"), progress)
        gaps = gaps | marks.spread(shape) if marks else gaps
        left_alone = _border(subject, gaps, keywords.get("axes"), border) if border else left_alone
    elif marks is None:
        return None, None
    else:
        marks = _not_yet_filled_lazily(marks, state)
        needs_whole_image = border or (call.ignore and left_alone is None)
        if marks and (needs_whole_image or marks.count_in(shape) > MOST_GAPS):
            return None, marks.count_in(shape)
        gaps = marks.spread(shape) if marks else Voxels.none(shape)
    for voxels in (left_alone, *(fill.voxels for fill in state.fills)):
        gaps = gaps - voxels if voxels else gaps
    if call.source.lazy and gaps and not _has_windows(gaps, keywords.get("axes")):
        return None, len(gaps)
    return Task(gaps, (left_alone,) if left_alone else (), saturated, keywords), len(gaps)


def _with_touched(
    state: State, task: Task, painted: Voxels | None, is_lazy: bool
) -> tuple[State, Task]:
    """Move the repairs that a task touches into it. It is to use none of the others."""
    gaps, axes = task.gaps, task.keywords.get("axes")
    by_tiles = [state.lazy.remaining()] if state.lazy and state.lazy.marks else []
    filled = [fill.voxels for fill in state.fills]
    filled += [one for one in by_tiles if one.shape == gaps.shape and len(one) <= MOST_GAPS]
    stroke = gaps | painted if painted else gaps
    parts = touched(stroke, filled, plane_of(len(gaps.shape), axes))
    joined = reduce(or_, parts, gaps)
    if len(joined) > len(gaps) and (not is_lazy or _has_windows(joined, axes)):
        pairs = list(zip(state.fills, parts, strict=False))
        known = [(task.saturated, gaps), *((fill.task.saturated, part) for fill, part in pairs)]
        bounded = (part.where(marks.holds(part)) for marks, part in known if marks)
        saturated = reduce(or_, bounded, Voxels.none(gaps.shape))
        task = replace(task, gaps=joined, saturated=saturated or None)
        rest = (fill.without(part) for fill, part in pairs)
        state = replace(state, fills=tuple(fill for fill in rest if fill.voxels))
    earlier = [*(fill.voxels for fill in state.fills), *by_tiles]
    return state, replace(task, ignore=(*task.ignore, *earlier))


def _has_windows(gaps: Voxels, axes: str | None) -> bool:
    return windows_around(gaps, even_margins(len(gaps.shape), axes)) is not None


def _border(subject: Subject, gaps: Voxels, axes: str | None, kind: str) -> Voxels:
    damaged = Damaged(np.asarray(subject.data), gaps.mask())
    marked = with_border(Marked(damaged.data, axes).with_ignored(kind), damaged.__getitem__)
    return Voxels.of(marked.ignored[0].read())


def _not_yet_filled_lazily(marks: Voxels, state: State) -> Voxels:
    if state.lazy is None or not state.lazy.marks:
        return marks
    done = state.lazy.remaining()
    # Marks that repeat along an axis cannot lose only the voxels of one plane.
    return marks - done if np.broadcast_shapes(done.shape, marks.shape) == marks.shape else marks
