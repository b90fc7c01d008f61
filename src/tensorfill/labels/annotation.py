"""Tell drawn from filled in an array that is drawn on, filled, corrected and filled again."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from tensorfill.aliases import Shape
from tensorfill.errors import InputError
from tensorfill.formats.image import Image
from tensorfill.labels import completion
from tensorfill.labels.boxes import Box
from tensorfill.labels.record import DrawingRecord
from tensorfill.labels.request import LabelRequest
from tensorfill.labels.run_lengths import unsigned
from tensorfill.labels.stack import Slice
from tensorfill.labels.stages import Stages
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
    estimated: Packed  # the voxels to which a fill gave their label
    record: DrawingRecord
    suggested: Slice | None = None
    before: State | None = None  # what undoing the fill brings back


@dataclass(frozen=True)
class Annotation:
    """The last few states of an array. It is told nothing of edits, or of undo and redo.

    The state most like the array is taken as current, and what differs from it as drawn since.
    """

    states: tuple[State, ...] = ()

    @classmethod
    def saved_in(cls, image: Image, labels: np.ndarray | None = None) -> Annotation:
        """Go on from a file's record. Pass its `labels` if they are loaded, or are not integers."""
        record = DrawingRecord.read(image)
        if record is None or image.estimates is None:
            return cls()
        labels = np.asarray(image.data) if labels is None else labels
        estimated = np.asarray(image.estimates) & np.isin(unsigned(labels), list(record.axes))
        return cls((State(Packed.of(labels), Packed.of(estimated), record),))

    def fill(
        self, request: LabelRequest, progress: ProgressCallback | None, refill: bool = False
    ) -> tuple[Annotation, Result]:
        """Fill new labels, and the spans next to corrections; or with `refill`, everything.

        The result's data are the whole new array.
        """
        labels = np.asarray(request.labels)
        before = self.read(labels)
        estimated, record = before.estimated.unpacked(), before.record
        for _, place in record.accepted if request.every_object else ():
            estimated[place.region] = False  # a slice that shows one object shows all
        drawn = np.where(estimated, np.zeros((), labels.dtype), labels)
        request = replace(request, labels=drawn, accepted=record.accepted, float_dtype=None)
        stages = completion.find_stages(request, progress, completion.READING)
        result, made = completion.fill(stages, progress), DrawingRecord.of(stages)

        refill = refill or record.every_object != request.every_object
        renewed = _renewed(unsigned(labels), unsigned(result.data), record, stages, refill)
        data = np.where(renewed, result.data, labels)
        # An earlier estimate that this fill would have made otherwise is as likely wrong as right.
        uncertainty = np.asarray(result.uncertainty)
        uncertainty[data != result.data] = 0.5
        record = replace(
            made,
            axes={**record.axes, **made.axes},
            drawn=made.drawn | (frozenset() if request.only is None else record.drawn),
            edited=frozenset(one for one in record.edited if not request.wants(one[0] or 0)),
        )
        next_slice, estimated = result.report.next_slice, data != drawn
        suggested = Slice.from_report(next_slice, labels.shape) if next_slice else None
        undo = replace(before, before=None)
        after = State(Packed.of(data), Packed.of(estimated), record, suggested, undo)
        whole = Result(data, result.missing | estimated, result.report, lambda: uncertainty)
        return self._with(before, after), whole

    def accept(self, labels: np.ndarray, voxel: Shape, axes: Shape) -> Annotation:
        """Count as drawn all that is on the slice through a voxel, across one of `axes`."""
        state = self.read(labels)
        estimated, filled = state.estimated.unpacked(), set(state.record.axes.values())
        places = [Slice.through(voxel, axis, labels.shape) for axis in axes if axis in filled]
        if not places:
            raise InputError("Turn the view to the slices on which the labels are drawn.")
        for place in places:
            estimated[place.region] = False
        record = replace(state.record, accepted=state.record.accepted | {(None, p) for p in places})
        return self._with(replace(state, estimated=Packed.of(estimated), record=record))

    def undone(self, labels: np.ndarray) -> tuple[Annotation, np.ndarray] | None:
        """Also return the labels without the last fill, but with what was drawn since."""
        state = self._nearest(labels)
        if state is None or state.before is None:
            return None
        earlier = np.where(
            labels == state.labels.unpacked(), state.before.labels.unpacked(), labels
        )
        return self._with(state.before), earlier

    def read(self, labels: np.ndarray) -> State:
        """Return the state of the array as it is now. A label counts as drawn where it was edited.

        An edit of the suggested slice accepts all its labels, as it was offered for checking.
        """
        state = self._nearest(labels)
        if state is None:
            return State(
                Packed.of(labels), Packed.of(np.zeros(labels.shape, bool)), DrawingRecord()
            )
        was, now, record = unsigned(state.labels.unpacked()), unsigned(labels), state.record
        estimated, changed = state.estimated.unpacked(), was != now
        accepted, edited = set(record.accepted), set(record.edited)
        voxels = np.argwhere(changed)
        for axis in set(record.axes.values()):
            for place in Slice.holding(voxels, axis, labels.shape):
                here = place.region
                ids = np.union1d(was[here][changed[here]], now[here][changed[here]])
                own = [label for label in ids.tolist() if record.axes.get(label) == axis]
                edited.update((label, place) for label in own)
                if own and place == state.suggested:
                    estimated[here] = False
                    accepted.add((None, place))
                else:
                    estimated[here] &= ~np.isin(now[here], np.array(own, now.dtype))
                    accepted.update((label, place) for label in own)
        estimated &= ~changed
        record = replace(record, accepted=frozenset(accepted), edited=frozenset(edited))
        return replace(
            state, labels=Packed.of(labels), estimated=Packed.of(estimated), record=record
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


def _renewed(
    old: np.ndarray, new: np.ndarray, record: DrawingRecord, stages: Stages, refill: bool
) -> np.ndarray:
    """Flag the voxels that take the new fill. All others keep what the user may have checked."""
    request, tracks = stages.request, defaultdict(list)
    for track in stages.tracks:
        tracks[track.label].append(track)
    whole = [
        label
        for label in filter(request.wants, {*tracks, *record.axes})
        if refill or record.axes.get(label) not in [one.stack.axis for one in tracks[label]]
    ]
    renewed = np.isin(old, whole) | np.isin(new, whole)
    for label, place in record.edited:
        for track in (one for one in tracks[label or 0] if one.stack.holds(place)):
            low = track.known[track.known < place.index].max(initial=-1)
            high = track.known[track.known > place.index].min(initial=track.stack.length)
            span = track.stack.locate(range(low + 1, high), Box.whole(track.stack.slice_shape))
            renewed[span] |= (old[span] == label) | (new[span] == label)
    return renewed if request.only is None else renewed & np.isin(old, [0, request.only])
