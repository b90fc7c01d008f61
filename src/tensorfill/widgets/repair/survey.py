"""Read the masks, and find what a press of Fill would solve. All of it runs on a worker."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from tensorfill.aliases import Array
from tensorfill.in_memory.borders import image_plane, touching_the_edge
from tensorfill.inputs.marked import BORDER
from tensorfill.inputs.masks import find_missing
from tensorfill.results import ProgressCallback
from tensorfill.widgets.layers.channels import stacked
from tensorfill.widgets.layers.masks import EmptyMask
from tensorfill.widgets.layers.source import Source
from tensorfill.widgets.layers.voxels import Voxels
from tensorfill.widgets.parts.call import Call, Mask
from tensorfill.widgets.repair.fills import Task
from tensorfill.widgets.repair.state import State
from tensorfill.widgets.repair.windows import MOST_GAPS, windows_around


class Subject:
    """An image's data, with what is slow to find about them and so is found once."""

    def __init__(self, channels: Sequence[Source]) -> None:
        self._arrays = [channel.data for channel in channels]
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
            found = Voxels.of(data, progress, partial(find_missing, missing_value=value))
            self._unmeasured = {value: found}
        return self._unmeasured[value]


@dataclass(frozen=True)
class Survey:
    """What a press of Fill would do.

    Attributes
    ----------
    state
        The state with the masks as they are now.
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
) -> Survey:
    """Find what is marked and not yet filled.

    Parameters
    ----------
    masks
        Those of the earlier fills, in which the user may have erased.
    anew
        Count the fills of the chosen mask as not yet filled, so that they are solved again.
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
    return Survey(state, task, count, marks, saturated or None, complaint)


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
    has_border = keywords.pop("ignore", None) == BORDER
    if not call.source.lazy:
        gaps = subject.unmeasured(keywords.get("missing_value"), progress)
        gaps = gaps | marks.spread(shape) if marks else gaps
        left_alone = _border(gaps, keywords.get("axes")) if has_border else left_alone
    elif marks is None:
        return None, None
    else:
        marks = _not_yet_filled_lazily(marks, state)
        needs_whole_image = has_border or (call.ignore and left_alone is None)
        if marks and (needs_whole_image or marks.count_in(shape) > MOST_GAPS):
            return None, marks.count_in(shape)
        gaps = marks.spread(shape) if marks else Voxels.none(shape)
    ignore = [voxels for voxels in (left_alone, *(fill.voxels for fill in state.fills)) if voxels]
    for voxels in ignore:
        gaps -= voxels
    if call.source.lazy and gaps and windows_around(gaps, keywords.get("axes")) is None:
        return None, len(gaps)
    if state.lazy and state.lazy.marks:
        ignore.append(state.lazy.remaining())
    return Task(gaps, tuple(ignore), saturated, keywords), len(gaps)


def _border(gaps: Voxels, axes: str | None) -> Voxels:
    plane = image_plane(gaps.shape, axes)
    others = tuple(axis for axis in range(len(gaps.shape)) if axis not in plane)
    in_every_plane = np.asarray(gaps.mask().all(others, keepdims=True))
    return Voxels.of(touching_the_edge(in_every_plane, plane))


def _not_yet_filled_lazily(marks: Voxels, state: State) -> Voxels:
    if state.lazy is None or not state.lazy.marks:
        return marks
    done = state.lazy.remaining()
    # Marks that repeat along an axis cannot lose only the voxels of one plane.
    return marks - done if np.broadcast_shapes(done.shape, marks.shape) == marks.shape else marks
