"""Decide what there is to fill, and in which order. Each stage builds on those before it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Protocol

import numpy as np

from tensorfill.aliases import Array, Shape
from tensorfill.errors import InputError
from tensorfill.labels.axis import find_drawings, is_flat
from tensorfill.labels.boxes import Box
from tensorfill.labels.fusion import LabelFusion
from tensorfill.labels.holes import Holes
from tensorfill.labels.interpolation import Interpolation
from tensorfill.labels.lost import LostSlices, cut, find_lost, line
from tensorfill.labels.request import LabelRequest
from tensorfill.labels.run_lengths import encode_runs
from tensorfill.labels.stack import Slice, Stack, series_axes
from tensorfill.labels.suggestion import ErrorReduction
from tensorfill.labels.tracks import Track
from tensorfill.results import Report

Advance = Callable[[float], None]


class Filler(Protocol):
    """A fitted stage: it can paint any block."""

    @property
    def expected_dice(self) -> float | None: ...

    def paint(self, fusion: LabelFusion, advance: Advance) -> ErrorReduction: ...


@dataclass
class Stages:
    """The work for a request. A stage takes the labels so far, with 0 where they are unknown."""

    request: LabelRequest
    steps: list[Callable[[Array, Advance], Filler]] = field(default_factory=list)
    sizes: list[int] = field(default_factory=list)  # of what each stage fills, to weigh its Dice
    warnings: list[str] = field(default_factory=list)
    # Without a mask: the slices that lie between drawings, as flags that broadcast to the labels.
    undrawn: dict[int, np.ndarray] = field(default_factory=dict)
    axes: dict[int, int] = field(default_factory=dict)  # the axis of each label's drawings

    @classmethod
    def find(cls, request: LabelRequest, advance: Advance) -> Stages:
        stages = cls(request)
        if request.missing is None:
            stages._add_drawings(advance)
        else:
            stages._add_mask(request.missing, advance)
        return stages

    def unknown(self, box: Box) -> np.ndarray:
        """Return a new mask of the voxels in a box whose label is an estimate."""
        if self.request.missing is not None:
            return np.array(self.request.missing[box])
        unknown = np.zeros(box.shape, bool)
        for flags in self.undrawn.values():
            # Only the part that has such slices is read, as the rest may be nearly everything.
            if (places := np.argwhere(cut(flags, box))).size:
                ends = zip(flags.shape, box.shape, places.min(0), places.max(0) + 1, strict=True)
                part = Box(tuple(slice(*((a, b) if n > 1 else (0, m))) for n, m, a, b in ends))
                placed = part.moved(box.start)
                empty = np.asarray(self.request.labels[placed]) == 0
                np.copyto(unknown[part], empty, where=cut(flags, placed))
        return unknown

    def report(
        self, fillers: list[Filler], reduction: ErrorReduction, filled: int | None
    ) -> Report:
        request = self.request
        scored = zip(fillers, self.sizes, strict=True)
        known = [(one.expected_dice, size) for one, size in scored if one.expected_dice is not None]
        dice = (
            sum(d * size for d, size in known) / sum(size for _, size in known) if known else None
        )
        options = {"axis": request.axis, "spacing": list(request.spacing), "seed": request.seed}
        return Report(
            "labels",
            options,
            warnings=self.warnings,
            filled=filled,
            expected_dice=dice,
            next_slice=reduction.best(),
        )

    def _add_drawings(self, advance: Advance) -> None:
        request, shape = self.request, self.request.labels.shape
        drawn = encode_runs(request.labels, None, advance)
        if request.only is not None:
            if request.only not in drawn:
                raise InputError(f"Nothing is drawn with {self._named([request.only])}.")
            drawn = {request.only: drawn[request.only]}
        if not drawn:
            raise InputError("The labels are all 0. Draw an object on at least two slices.")
        tracks, flat = [], []
        for label, runs in drawn.items():
            drawings = find_drawings(runs, shape, request.axis, request.apart)
            if not drawings and is_flat(runs, shape, request.axis):
                flat.append(label)
            for axis, anchor, slices, own in drawings:
                stack = Stack(shape, request.spacing, axis, anchor)
                slices = self._with_checked(label, axis, anchor, slices)
                tracks.append(Track(label, stack, own, slices))
                self.axes[label] = axis
                self._flag_undrawn(stack, axis, slices)
        if len(flat) == len(drawn):
            raise InputError(
                "No label is drawn on more than one slice, so there is nothing to fill between."
                " Draw the same label on at least two slices."
            )
        if not tracks:
            self.warnings.append(
                "Nothing was filled: no label has empty slices between its drawings. To fill a"
                " hole, mark it as missing; to join separate objects, name the axis."
            )
            return
        if flat:
            self.warnings.append(
                f"Drawn on one slice only, and so not filled: {self._named(flat)}."
            )
        self._add(partial(self._drawn, tracks), 1)

    def _with_checked(self, label: int, axis: int, anchor: Shape, drawn: np.ndarray) -> np.ndarray:
        """Add the slices between the drawn ones on which the label is known to be absent."""
        checked, shape = self.request.checked, self.request.labels.shape
        for index in range(drawn[0], drawn[-1]) if checked else ():
            place = Slice.through((*anchor[:axis], index, *anchor[axis + 1 :]), axis, shape)
            if (label, place) in checked or (None, place) in checked:
                drawn = np.union1d(drawn, [index])
        return drawn

    def _flag_undrawn(self, stack: Stack, axis: int, drawn: np.ndarray) -> None:
        shape = [1 if k in stack.plane else size for k, size in enumerate(stack.shape)]
        flags = self.undrawn.setdefault(axis, np.zeros(shape, bool))
        between = np.setdiff1d(np.arange(drawn[0], drawn[-1]), drawn, assume_unique=True)
        line(flags, axis, stack.anchor)[between] = True

    def _named(self, labels: list[int]) -> str:
        dtype = self.request.labels.dtype
        ids = np.array(labels[:5], f"u{dtype.itemsize}").view(dtype).astype(object)
        more = f" and {len(labels) - 5} more" if len(labels) > 5 else ""
        return f"label{'s' * (len(labels) > 1)} {', '.join(str(int(n)) for n in ids)}{more}"

    def _add_mask(self, missing: Array, advance: Advance) -> None:
        request, size = self.request, Box.whole(missing.shape).size
        lost, unknown, holes = find_lost(missing, request.axis, request.apart, advance)
        if unknown == size:
            raise InputError("Every voxel is marked as missing. Draw at least two slices.")
        if not unknown:
            self.warnings.append("Nothing was filled: no voxel is marked as missing.")
        if lost and (~lost[-1].lost).sum(axis=lost[-1].axis).max() < 2:
            raise InputError(
                f"Only one slice along axis {lost[-1].axis} is known, so there is nothing to fill"
                " between. Draw at least two slices."
            )
        if holes:
            self._add(partial(self._holes, missing, lost), holes)
        for slices in lost:
            self._add(partial(self._across, slices), int(slices.lost.mean() * size) + 1)

    def _drawn(self, tracks: list[Track], labels: Array, advance: Advance) -> Filler:
        # The request's own labels: those passed in are about to be painted.
        return self._between(self.request.labels, tracks, advance)

    def _holes(
        self, missing: Array, lost: list[LostSlices], labels: Array, advance: Advance
    ) -> Filler:
        holes = Holes(self.request.labels, missing, lost, self.request.spacing, self.request.budget)
        return holes.learn(self.request.seed, advance)

    def _across(self, slices: LostSlices, labels: Array, advance: Advance) -> Filler:
        nearby = slices.nearby()
        drawn = encode_runs(labels, partial(cut, nearby), lambda done: advance(done / 2))
        shape, axis = labels.shape, slices.axis
        tracks = [
            Track(
                label,
                Stack(shape, self.request.spacing, axis, anchor),
                own,
                np.flatnonzero(line(nearby, axis, anchor)),
                line(slices.lost, axis, anchor),
            )
            for label, runs in drawn.items()
            for anchor, own in runs.grouped(tuple(k for k in series_axes(shape) if k != axis))
        ]
        tracks = [track for track in tracks if track.gaps]
        return self._between(labels, tracks, lambda done: advance((1 + done) / 2))

    def _between(self, labels: Array, tracks: list[Track], advance: Advance) -> Filler:
        return Interpolation.learn(labels, tracks, self.request, advance)

    def _add(self, step: Callable[[Array, Advance], Filler], size: int) -> None:
        self.steps.append(step)
        self.sizes.append(size)
