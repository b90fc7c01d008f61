"""Decide what there is to fill, and in which order. Each stage builds on those before it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Protocol

import numpy as np

from tensorfill.aliases import Array, JsonObject
from tensorfill.errors import InputError
from tensorfill.labels.boxes import Box
from tensorfill.labels.drawings import Drawings
from tensorfill.labels.fusion import LabelFusion
from tensorfill.labels.holes import Holes
from tensorfill.labels.interpolation import Interpolation
from tensorfill.labels.lost import LostSlices, cut, find_lost, line
from tensorfill.labels.request import LabelRequest
from tensorfill.labels.run_lengths import encode_runs
from tensorfill.labels.stack import Stack, series_axes
from tensorfill.labels.suggestion import ErrorReduction
from tensorfill.labels.tracks import Track
from tensorfill.labels.validation import LabelKey, key_of
from tensorfill.results import Report

Advance = Callable[[float], None]


class Filler(Protocol):
    """A fitted stage: it can paint any block."""

    @property
    def expected_dice(self) -> float | None: ...

    @property
    def dice_by_label(self) -> Mapping[LabelKey, float | None]: ...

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
    has_holes: bool = False
    tracks: list[Track] = field(default_factory=list)  # with a mask, known once a stage is fitted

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
        options |= {"every_object": True} if request.every_object else {}
        return Report(
            "labels",
            options,
            warnings=self.warnings,
            filled=filled,
            expected_dice=dice,
            next_slice=reduction.best(),
            expected_dice_by_label=self._by_label(fillers, reduction),
        )

    def _by_label(self, fillers: list[Filler], reduction: ErrorReduction) -> list[JsonObject]:
        """List the labels with the worst first, and those whose Dice is not known last.

        Held-out slices miss how hard a short object is, and the uncertainty misses errors that the
        drawings do not hint at. So the lower of their two estimates is given.
        """
        counts: dict[LabelKey, np.ndarray] = defaultdict(lambda: np.zeros(2))
        for (label, stack), own in reduction.counts.items():
            counts[key_of(label, stack, self.request.apart)] += own
        scored = [
            (key, dice and min(dice, float(1 - counts[key][0] / max(counts[key][1], 1))))
            for filler in fillers
            for key, dice in filler.dice_by_label.items()
        ]
        rows: dict[LabelKey, JsonObject] = {}
        for key, dice in sorted(scored, key=lambda item: 2 if item[1] is None else item[1]):
            channel = {"channel": list(key[1])} if key[1] else {}
            rows.setdefault(key, {"label": self.request.id_of(key[0]), **channel, "dice": dice})
        return list(rows.values())

    def _add_drawings(self, advance: Advance) -> None:
        found = Drawings.find(self.request, encode_runs(self.request.labels, None, advance))
        self.tracks, self.warnings = found.tracks, found.warnings
        for track in (tracks := [*found.tracks, *found.ends]):
            stack, axis = track.stack, track.stack.axis or 0
            if axis not in self.undrawn:
                shape = [1 if k in stack.plane else size for k, size in enumerate(stack.shape)]
                self.undrawn[axis] = np.zeros(shape, bool)
            for _, slices in track.gaps:
                line(self.undrawn[axis], axis, stack.anchor)[slices.start : slices.stop] = True
        if tracks:
            self._add(partial(self._drawn, tracks), 1)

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
            self.has_holes = True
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
        self.tracks += tracks
        return self._between(labels, tracks, lambda done: advance((1 + done) / 2))

    def _between(self, labels: Array, tracks: list[Track], advance: Advance) -> Filler:
        return Interpolation.learn(labels, tracks, self.request, advance)

    def _add(self, step: Callable[[Array, Advance], Filler], size: int) -> None:
        self.steps.append(step)
        self.sizes.append(size)
