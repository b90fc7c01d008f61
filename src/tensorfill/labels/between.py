"""Fill the gaps between drawn slices: learn from the lessons, then paint any block."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from tensorfill.aliases import Array
from tensorfill.labels import lessons as learning
from tensorfill.labels.boxes import Box
from tensorfill.labels.canvas import Canvas, Claim
from tensorfill.labels.examples import log_odds
from tensorfill.labels.guide import Guide
from tensorfill.labels.memory import MemoryBudget
from tensorfill.labels.outlines import depth_of, windows
from tensorfill.labels.request import LabelRequest
from tensorfill.labels.shapes import Morph, morph
from tensorfill.labels.suggestion import Worth, worth_of
from tensorfill.labels.tracks import Follower, Side, Span, Track, with_room
from tensorfill.threads import parallel_map

_THREAD_VOXELS = 30_000
_FEW_LESSONS = 6
# A cubic follows a smooth shape across a real gap better than the lessons' wider gaps suggest.
_SMOOTHNESS = 0.78
_BATCH_VOXELS = 1 << 20
# Measured peaks, in bytes for each voxel of a span's box: for each slice that is interpolated, for
# the outlines, for the features of the image, and for each slice of the image that they read.
_SLICE_BYTES, _OUTLINE_BYTES, _FEATURE_BYTES, _IMAGE_BYTES = 50, 40, 400, 95


@dataclass(frozen=True)
class Between:
    """The tracks to fill, and what their drawn slices taught."""

    labels: Array
    tracks: Sequence[Track]
    scale: float
    expected_dice: float | None
    guide: Guide | None
    budget: MemoryBudget

    @classmethod
    def learn(
        cls,
        labels: Array,
        tracks: Sequence[Track],
        request: LabelRequest,
        advance: Callable[[float], None],
    ) -> Between:
        image, budget, random = request.image, request.budget, np.random.default_rng(request.seed)
        lessons = learning.choose_lessons(tracks, random)
        held_out = [(span, image is not None) for lesson in lessons for span in lesson.spans]
        kept = sum(span.box.size * _SLICE_BYTES * (1 + guided) for span, guided in held_out)
        budget.check(kept + max((_peak(*one, 0) for one in held_out), default=0), "these objects")
        attempts = []
        for number, lesson in enumerate(lessons):
            advance(0.1 * number / len(lessons))
            attempts.append(learning.Attempt(lesson))
        marks = [attempt.marks() for attempt in attempts]
        scale, dice = learning.honest_scale(marks), learning.expected_dice(lessons, marks)
        guide = None
        if image is not None:
            if len(attempts) < _FEW_LESSONS:
                attempts += [learning.Attempt(one) for one in learning.end_lessons(tracks)]
            guide = Guide.learn(
                image, attempts, scale, random, budget, lambda at: advance(0.1 + 0.9 * at)
            )
        if dice is not None:
            dice = 1 - (1 - dice) * (guide.gain if guide else _SMOOTHNESS)
        scale *= 1 if guide else _SMOOTHNESS
        return cls(labels, tracks, scale, dice, guide, budget)

    def paint(self, canvas: Canvas, advance: Callable[[float], None]) -> Worth:
        """Fill a canvas. Returns how much it would help to draw each slice."""
        worth, voxels = Worth(), 0
        batch: list[tuple[Span, range, Box]] = []

        def flush() -> None:
            # Small pieces spend their time in Python, where threads only wait for each other.
            large = self.guide is not None or voxels > _THREAD_VOXELS * len(batch)
            for claim, gains in (parallel_map if large else map)(self._claim, batch):
                canvas.paint(claim)
                worth.add(claim.stack, claim.slices, gains)
            batch.clear()

        for done, span, slices, box in self._pieces(canvas.box):
            batch.append((span, slices, box))
            voxels += len(slices) * box.size
            if voxels > min(_BATCH_VOXELS, self.budget.field_voxels) and len(batch) > 1:
                advance(done)
                flush()
                voxels = 0
        flush()
        return worth

    def _pieces(self, block: Box) -> Iterator[tuple[float, Span, range, Box]]:
        """Yield the spans that reach into a block, a few slices at a time, and the share done."""
        for number, track in enumerate(self.tracks):
            wanted, window = track.stack.seen_in(block)
            if not wanted or not with_room(track.box, track.stack).shared(window).size:
                continue
            follower, gaps = Follower(track), track.gaps
            for count, (gap, slices) in enumerate(gaps):
                slices = range(max(slices.start, wanted.start), min(slices.stop, wanted.stop))
                for span in follower.spans(gap) if slices else ():
                    box = span.box
                    step = max(self.budget.field_voxels // box.size, 1)
                    for first in range(0, len(slices) if box.shared(window).size else 0, step):
                        done = (number + count / len(gaps)) / len(self.tracks)
                        yield done, span, slices[first : first + step], box
                follower.forget_before(gap[0])

    def _claim(self, piece: tuple[Span, range, Box]) -> tuple[Claim, np.ndarray]:
        span, slices, _ = piece
        needed = _peak(span, self.guide is not None, len(slices))
        with self.budget.reserved(needed, "these objects"):
            return self._interpolate(*piece)

    def _interpolate(self, span: Span, slices: range, box: Box) -> tuple[Claim, np.ndarray]:
        shape = morph(span, np.array(slices), box)
        spread = shape.spread * np.float32(self.scale)
        odds_of = log_odds if self.guide else np.divide
        if self.guide:
            shape, change = self.guide.improve(shape, spread)
        odds, room = odds_of(shape.depth, spread), self._room(shape)
        # The background's boundary is halfway between the label's own and that of all labels.
        slack = None if room is None else odds_of(shape.depth + room / 2, spread) - odds
        if self.guide:
            odds += change
        claim = Claim(span.label, span.stack, slices, box, odds, slack)
        return claim, worth_of(span, shape.slices, odds)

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
        depths = [
            windows(depth_of(known, stack.steps), frame, frame, move)
            for known, move in zip(taken, moves, strict=False)
        ]
        room = np.minimum(depths[0], depths[-1]) - shape.depth
        if len(shape.ends) == 2:
            beyond = np.minimum(depths[0] - shape.ends[0], depths[1] - shape.ends[1])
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
    depth = side.outline.depth[shared.within(side.outline.frame)]
    reach = side.outline.stack.coarsest
    return bool((taken[shared.within(frame)] & (depth < 0) & (depth > -reach)).any())
