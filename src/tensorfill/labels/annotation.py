"""Tell drawn from filled in an array that is drawn on, filled, corrected and filled again."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from tensorfill.aliases import Shape
from tensorfill.errors import InputError
from tensorfill.labels import completion
from tensorfill.labels.request import LabelRequest
from tensorfill.labels.run_lengths import unsigned
from tensorfill.labels.stack import Slice
from tensorfill.results import ProgressCallback, Result

_MOST_STATES = 12


@dataclass(frozen=True)
class Packed:
    """An array as runs of equal values."""

    shape: Shape
    values: np.ndarray
    lengths: np.ndarray

    @classmethod
    def of(cls, array: np.ndarray) -> Packed:
        flat = array.ravel()
        heads = np.append(0, np.flatnonzero(flat[1:] != flat[:-1]) + 1)
        return cls(array.shape, flat[heads], np.diff(heads, append=flat.size))

    def unpacked(self) -> np.ndarray:
        return np.repeat(self.values, self.lengths).reshape(self.shape)


@dataclass(frozen=True)
class State:
    """The labels just before or just after a fill."""

    labels: Packed
    estimated: Packed
    checked: frozenset[tuple[int | None, Slice]]  # a label, or None for all, and where it is right
    axes: Mapping[int, int]  # along which each label was filled
    suggested: Slice | None = None
    before: State | None = None  # what undoing the fill brings back


@dataclass(frozen=True)
class Annotation:
    """The last few states of an array. It is told nothing of edits, or of undo and redo.

    The state most like the array is taken as current, and what differs from it as drawn since.
    """

    states: tuple[State, ...] = ()

    def fill(
        self, request: LabelRequest, progress: ProgressCallback | None
    ) -> tuple[Annotation, Result]:
        """Fill anew from what is drawn. The result's data are the whole new array."""
        labels = np.asarray(request.labels)
        before = self.read(labels)
        estimated = before.estimated.unpacked()
        stale = (
            estimated if request.only is None else estimated & (unsigned(labels) == request.only)
        )
        drawn = labels * ~stale
        request = replace(
            request, labels=drawn.astype(labels.dtype, copy=False), checked=before.checked
        )
        stages = completion.find_stages(request, progress, completion.READING)
        result = completion.fill(stages, progress)
        place = result.report.next_slice
        after = State(
            Packed.of(result.data),
            Packed.of((estimated & ~stale) | (result.data != drawn)),
            before.checked,
            {**before.axes, **stages.axes},
            Slice.from_report(place, labels.shape) if place else None,
            replace(before, before=None),
        )
        return self._with(before, after), result

    def accept(self, labels: np.ndarray, voxel: Shape, axes: Shape) -> Annotation:
        """Count as drawn all that is on the slice through a voxel, across one of `axes`."""
        state = self.read(labels)
        estimated, filled = state.estimated.unpacked(), set(state.axes.values())
        places = [Slice.through(voxel, axis, labels.shape) for axis in axes if axis in filled]
        if not places:
            raise InputError("Turn the view to the slices on which the labels are drawn.")
        for place in places:
            estimated[place.region] = False
        checked = state.checked | {(None, place) for place in places}
        return self._with(replace(state, estimated=Packed.of(estimated), checked=checked))

    def undone(self, labels: np.ndarray) -> np.ndarray | None:
        """Return the labels without the last fill, but with what was drawn since."""
        state = self._nearest(labels)
        if state is None or state.before is None:
            return None
        return np.where(labels == state.labels.unpacked(), state.before.labels.unpacked(), labels)

    def read(self, labels: np.ndarray) -> State:
        """Return the state of the array as it is now. A label counts as drawn where it was edited.

        An edit of the suggested slice vouches for all its labels, as it was offered for checking.
        """
        state = self._nearest(labels)
        if state is None:
            return State(
                Packed.of(labels), Packed.of(np.zeros(labels.shape, bool)), frozenset(), {}
            )
        was, now = unsigned(state.labels.unpacked()), unsigned(labels)
        estimated, checked = state.estimated.unpacked(), set(state.checked)
        edited = was != now
        voxels = np.argwhere(edited)
        for axis in set(state.axes.values()):
            for place in Slice.holding(voxels, axis, labels.shape):
                here = place.region
                ids = np.union1d(was[here][edited[here]], now[here][edited[here]])
                own = [label for label in ids.tolist() if state.axes.get(label) == axis]
                if own and place == state.suggested:
                    estimated[here] = False
                    checked.add((None, place))
                else:
                    estimated[here] &= ~np.isin(now[here], np.array(own, now.dtype))
                    checked.update((label, place) for label in own)
        estimated &= ~edited
        return replace(
            state,
            labels=Packed.of(labels),
            estimated=Packed.of(estimated),
            checked=frozenset(checked),
        )

    def _nearest(self, labels: np.ndarray) -> State | None:
        fitting = [
            state
            for state in reversed(self.states)
            if (state.labels.shape, state.labels.values.dtype) == (labels.shape, labels.dtype)
        ]
        return min(
            fitting, key=lambda s: np.count_nonzero(s.labels.unpacked() != labels), default=None
        )

    def _with(self, *states: State) -> Annotation:
        return Annotation((*self.states, *states)[-_MOST_STATES:])
