"""Find the tracks to fill in labels that have no mask, from where each label is drawn."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace

import numpy as np

from tensorfill.aliases import Shape
from tensorfill.errors import InputError
from tensorfill.labels import objects
from tensorfill.labels.axis import Drawing, find_drawings, is_flat
from tensorfill.labels.request import LabelRequest
from tensorfill.labels.run_lengths import RunLengths
from tensorfill.labels.stack import Stack, series_axes
from tensorfill.labels.tracks import Track

_MOST_NAMED = 5


@dataclass
class Drawings:
    request: LabelRequest
    tracks: list[Track] = field(default_factory=list)
    ends: list[Track] = field(default_factory=list)  # where objects may go on: only uncertainty
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def find(cls, request: LabelRequest, drawn: dict[int, RunLengths]) -> Drawings:
        found, shape = cls(request), request.labels.shape
        if request.only is not None and request.only not in drawn:
            raise InputError(f"Nothing is drawn with {found._named([request.only])}.")
        if not drawn:
            raise InputError("The labels are all 0. Draw an object on at least two slices.")
        each = {
            n: find_drawings(runs, shape, request.axis, request.apart) for n, runs in drawn.items()
        }
        flat = [
            n for n, runs in drawn.items() if not each[n] and is_flat(runs, shape, request.axis)
        ]
        if request.every_object:
            found._add_complete_slices(each, {label: drawn[label] for label in flat})
        else:
            found._add_each_label(each)
        wanted, filled = set(filter(request.wants, drawn)), {one.label for one in found.tracks}
        flat = [label for label in flat if label in wanted and label not in filled]
        if len(flat) == len(wanted):
            raise InputError(
                "No label is drawn on more than one slice, so there is nothing to fill between."
                " Draw the same label on at least two slices."
            )
        if not found.tracks:
            found.warnings.append(
                "Nothing was filled: no label has empty slices between its drawings. To fill a"
                " hole, mark it as missing; to join separate objects, name the axis."
            )
        elif flat:
            found.warnings.append(
                f"Drawn on one slice only, and so not filled: {found._named(flat)}."
            )
        return found

    def _add_each_label(self, each: dict[int, list[Drawing]]) -> None:
        specks: list[tuple[int, int]] = []
        several = []
        for label in filter(self.request.wants, each):
            for axis, anchor, slices, runs in each[label]:
                track = Track(label, self._stack(axis, anchor), runs, slices)
                accepted, step = self._accepted(label, track.stack), _usual_step(slices)
                parts = [track]
                if len({one.axis for one in each[label]}) == 1:  # planes that cross are all specks
                    track, ignored = objects.without_specks(track)
                    parts = objects.split(track)
                    ignored += [int(part.known[0]) for part in parts if len(part.known) == 1]
                    specks += [(label, index) for index in ignored]
                parts = [part for part in parts if len(part.known) > 1]
                several += [label] * (len(parts) > 1)
                for part in parts:
                    first, last = part.known[[0, -1]]
                    between = accepted[(accepted > first) & (accepted < last)]
                    self.tracks.append(replace(part, known=np.union1d(part.known, between)))
                    step = _usual_step(part.known) if len(parts) > 1 else step
                    low = accepted[accepted < first].max(initial=first - step)
                    ends = _extended(part, low, accepted[accepted > last].min(initial=last + step))
                    assert ends.lost is not None
                    ends.lost[first:last] = False
                    self.ends.append(replace(ends, uncertainty_only=True))
        if several:
            self.warnings.append(
                "Taken as several objects that are drawn on different slices:"
                f" {self._named(several)}. If that is wrong, state that you drew every object."
            )
        if specks:
            places = [f"{self._named([label])} on slice {index}" for label, index in specks]
            self.warnings.append(
                "Kept as drawn, but left out of the fill as a slip of the brush or an object on one"
                f" slice only: {_listed(places)}."
            )

    def _add_complete_slices(
        self, each: dict[int, list[Drawing]], flat: dict[int, RunLengths]
    ) -> None:
        """A slice with any label shows all. Those one step past the last are taken as empty."""
        shape = self.request.labels.shape
        axes = Counter(one.axis for drawings in each.values() for one in drawings)
        for axis, _ in axes.most_common(1):
            for label, runs in flat.items():
                volumes = runs.grouped(tuple(k for k in series_axes(shape) if k != axis))
                each[label] = [
                    Drawing(axis, anchor, np.flatnonzero(own.areas(axis, shape[axis])), own)
                    for anchor, own in volumes
                    if is_flat(own, shape, axis)
                ]
        stacks = defaultdict(list)
        for label, drawings in each.items():
            for one in drawings:
                stacks[self._stack(one.axis, one.anchor)].append((label, one))
        for stack, drawings_ in stacks.items():
            drawn = np.unique(np.concatenate([one.slices for _, one in drawings_]))
            step, accepted = _usual_step(drawn), self._accepted(None, stack)
            low = accepted[accepted < drawn[0]].max(initial=drawn[0] - step)
            high = accepted[accepted > drawn[-1]].min(initial=drawn[-1] + step)
            known = np.union1d(drawn, accepted[(accepted > low) & (accepted < high)])
            self.tracks += [
                _extended(Track(label, stack, one.runs, known), low, high)
                for label, one in drawings_
                if self.request.wants(label)
            ]

    def _stack(self, axis: int, anchor: Shape) -> Stack:
        return Stack(self.request.labels.shape, self.request.spacing, axis, anchor)

    def _accepted(self, label: int | None, stack: Stack) -> np.ndarray:
        """Return the slices on which a label is known, even if it is absent."""
        own = (place for which, place in self.request.accepted if which in (None, label))
        return np.array([one.index for one in own if stack.holds(one)], int)

    def _named(self, labels: list[int]) -> str:
        ids = [str(self.request.id_of(label)) for label in dict.fromkeys(labels)]
        return f"label{'s' * (len(ids) > 1)} {_listed(ids)}"


def _listed(names: list[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + f" and {more} more" * (more > 0)


def _usual_step(slices: np.ndarray) -> int:
    steps = np.diff(slices)
    return int(np.median(steps[steps > 1])) if (steps > 1).any() else 1


def _extended(track: Track, low: int, high: int) -> Track:
    """Take an object as absent from two outer slices, which may lie beyond the stack."""
    slices = np.arange(track.stack.length)
    known = np.intersect1d(slices, [low, *track.known, high])
    return replace(
        track, known=known, lost=(slices > low) & (slices < high) & ~np.isin(slices, known)
    )
