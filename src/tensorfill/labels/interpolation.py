"""Fill the gaps between drawn slices: cross-validate on the drawings, then paint any block."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tensorfill.aliases import Array
from tensorfill.labels import validation
from tensorfill.labels.boxes import Box
from tensorfill.labels.features import log_odds
from tensorfill.labels.fusion import LabelFusion, Prediction
from tensorfill.labels.memory import MemoryBudget
from tensorfill.labels.outlines import signed_distance, windows
from tensorfill.labels.refinement import Refinement
from tensorfill.labels.request import LabelRequest
from tensorfill.labels.shapes import Morph, morph
from tensorfill.labels.suggestion import ErrorReduction, errors_prevented
from tensorfill.labels.tracks import Side, Span, Track, Tracker, with_room
from tensorfill.threads import parallel_map

_THREAD_VOXELS = 30_000
_FEW_SAMPLES = 6
_OBJECTS = "these objects"
# A cubic follows a smooth shape across a real gap better than the wider held-out gaps suggest.
_SMOOTHNESS = 0.78
_BATCH_VOXELS = 1 << 20
_NEARLY_EVEN = np.float32(-0.1)  # the highest log-odds of a label that is not put in a voxel
# Measured peaks, in bytes for each voxel of a span's box: for each slice that is interpolated, for
# the outlines, for the features of the image, and for each slice of the image that they read.
_SLICE_BYTES, _OUTLINE_BYTES, _FEATURE_BYTES, _IMAGE_BYTES = 50, 40, 400, 95


class _Part(NamedTuple):
    span: Span
    slices: range
    uncertainty_only: bool


@dataclass(frozen=True)
class Interpolation:
    """The tracks to fill, and what was fitted on their drawn slices."""

    labels: Array
    tracks: Sequence[Track]
    temperature: float
    expected_dice: float | None
    dice_by_label: Mapping[validation.LabelKey, float | None]
    guide: Refinement | None
    budget: MemoryBudget

    @classmethod
    def learn(
        cls,
        labels: Array,
        tracks: Sequence[Track],
        request: LabelRequest,
        advance: Callable[[float], None],
    ) -> Interpolation:
        image, budget, random = request.image, request.budget, np.random.default_rng(request.seed)
        filled = [track for track in tracks if not track.uncertainty_only]
        samples, guided = validation.hold_out(filled, random), image is not None
        spans = [span for sample in samples for span in sample.spans]
        kept = sum(span.box.size for span in spans) * _SLICE_BYTES * (1 + guided)
        budget.check(kept + max((_peak(one, guided, 0) for one in spans), default=0), _OBJECTS)
        scores = []
        for number, sample in enumerate(samples):
            advance(0.1 * number / len(samples))
            scores.append(sample.score)
        temperature, guide = validation.fit_temperature(scores), None
        if image is not None:
            ends = validation.hold_out_ends(filled) if len(samples) < _FEW_SAMPLES else []
            guide = Refinement.learn(
                image,
                samples + ends,
                temperature,
                random,
                budget,
                lambda at: advance(0.1 + 0.8 * at),
            )
        ratio = guide.error_ratio if guide else _SMOOTHNESS
        dice = validation.expected_dice(samples, ratio)
        each = validation.dice_by_label(
            filled, request.apart, ratio, lambda at: advance(0.9 + 0.1 * at)
        )
        temperature *= 1 if guide else _SMOOTHNESS
        return cls(labels, tracks, temperature, dice, each, guide, budget)

    def paint(self, fusion: LabelFusion, advance: Callable[[float], None]) -> ErrorReduction:
        """Fill a block. Returns how much it would help to draw each slice."""
        reduction, voxels = ErrorReduction(), 0
        batch: list[_Part] = []

        def flush() -> None:
            # Small parts spend their time in Python, where threads only wait for each other.
            large = self.guide is not None or voxels > _THREAD_VOXELS * len(batch)
            for prediction, gains in (parallel_map if large else map)(self._predict, batch):
                fusion.paint(prediction)
                if gains is not None:
                    reduction.add(prediction, gains)
            batch.clear()

        for done, part in self._parts(fusion.box):
            batch.append(part)
            voxels += len(part.slices) * part.span.box.size
            if voxels > min(_BATCH_VOXELS, self.budget.field_voxels) and len(batch) > 1:
                advance(done)
                flush()
                voxels = 0
        flush()
        return reduction

    def _parts(self, block: Box) -> Iterator[tuple[float, _Part]]:
        """Yield the spans that reach into a block, a few slices at a time, and the share done."""
        for number, track in enumerate(self.tracks):
            wanted, window = track.stack.seen_in(block)
            if not wanted or not with_room(track.box, track.stack).shared(window).size:
                continue
            tracker, gaps = Tracker(track), track.gaps
            for count, (gap, slices) in enumerate(gaps):
                slices = range(max(slices.start, wanted.start), min(slices.stop, wanted.stop))
                for span in tracker.spans(gap) if slices else ():
                    box = span.box
                    step = max(self.budget.field_voxels // box.size, 1)
                    for first in range(0, len(slices) if box.shared(window).size else 0, step):
                        done = (number + count / len(gaps)) / len(self.tracks)
                        yield (
                            done,
                            _Part(span, slices[first : first + step], track.uncertainty_only),
                        )
                tracker.forget_before(gap[0])

    def _predict(self, part: _Part) -> tuple[Prediction, np.ndarray | None]:
        guided = self.guide is not None and not part.uncertainty_only
        with self.budget.reserved(_peak(part.span, guided, len(part.slices)), _OBJECTS):
            return self._interpolate(part)

    def _interpolate(self, part: _Part) -> tuple[Prediction, np.ndarray | None]:
        span, slices, box = part.span, part.slices, part.span.box
        shape = morph(span, np.array(slices), box)
        spread = shape.spread * np.float32(self.temperature)
        if part.uncertainty_only:
            odds = np.minimum(shape.sdf / spread, _NEARLY_EVEN)
            return Prediction(span.label, span.stack, slices, box, odds), None
        odds_of = log_odds if self.guide else np.divide
        if self.guide:
            shape, change = self.guide.refine(shape, spread)
        odds, room = odds_of(shape.sdf, spread), self._room(shape)
        # The background's boundary is halfway between the label's own and that of all labels.
        offset = None if room is None else odds_of(shape.sdf + room / 2, spread) - odds
        if self.guide:
            odds += change
        prediction = Prediction(span.label, span.stack, slices, box, odds, offset)
        return prediction, errors_prevented(span, shape.slices, odds)

    def _room(self, shape: Morph) -> np.ndarray | None:
        """Return how far other labels go on past the boundary, on both sides of the gap."""
        span, stack = shape.span, shape.span.stack
        sides = [side for side in (span.near, span.far) if side]
        frame, taken = shape.box, []
        for side in sides:
            known = stack.read(self.labels, range(side.index, side.index + 1), frame)[0] != 0
            if not _touches(known, side, frame):
                return None
            taken.append(known)
        moves = [*shape.moves, np.zeros_like(shape.moves[0])]
        sdfs = [
            windows(signed_distance(known, stack.steps), frame, frame, move)
            for known, move in zip(taken, moves, strict=False)
        ]
        room = np.minimum(sdfs[0], sdfs[-1]) - shape.sdf
        if len(shape.ends) == 2:
            beyond = np.minimum(sdfs[0] - shape.ends[0], sdfs[1] - shape.ends[1])
            room = np.where(beyond > 0.1, np.maximum(room, beyond), np.float32(0))
        return np.maximum(room, 0, out=room)


def _peak(span: Span, guided: bool, slices: int) -> int:
    """Return the bytes that it takes to interpolate so many slices of a span."""
    width = abs(span.far.index - span.near.index) + 1 if span.far else span.stack.length
    each = _OUTLINE_BYTES + _SLICE_BYTES * slices * (1 + guided)
    return span.box.size * (each + guided * (_FEATURE_BYTES + _IMAGE_BYTES * width))


def _touches(taken: np.ndarray, side: Side, frame: Box) -> bool:
    """Tell whether other labels touch a side's outline. Without one, whether there are any."""
    if side.outline is None:
        return bool(taken.any())
    if np.count_nonzero(taken) == side.outline.area:
        return False
    shared = frame.shared(side.outline.frame)
    sdf = side.outline.sdf[shared.within(side.outline.frame)]
    reach = side.outline.stack.coarsest
    return bool((taken[shared.within(frame)] & (sdf < 0) & (sdf > -reach)).any())
