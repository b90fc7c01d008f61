"""Hide drawn slices in turn and fill them again, to learn how wrong the real fill will be."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from tensorfill.labels.boxes import Box
from tensorfill.labels.outlines import Outline
from tensorfill.labels.shapes import Morph, morph
from tensorfill.labels.tracks import Follower, Span, Track

_MOST_LESSONS, _FEWEST_LESSONS, _ENOUGH_VOXELS = 400, 4, 1_500_000
# Errors grow as this power of `Span.distances`. A lesson's gap is about twice a real one.
_GROWTH = 0.85
USUAL_SCALE = 0.6


@dataclass(frozen=True)
class Lesson:
    """One label on one hidden slice."""

    index: int
    spans: list[Span]
    truth: Outline | None
    ease: float  # the error to expect in the track's real gaps, as a share of the error here

    def truth_in(self, box: Box) -> np.ndarray:
        return self.truth.mask_in(box) if self.truth else np.zeros(box.shape, bool)


@dataclass(frozen=True)
class Marks:
    """How a lesson went. `odds` are the log-odds of the voxels that were in question."""

    wrong: int
    total: int  # the voxels of the truth plus those of the guess: Dice is 1 - wrong / total
    odds: np.ndarray


def choose_lessons(tracks: Sequence[Track], random: np.random.Generator) -> list[Lesson]:
    """Draw lessons at random, until they hold enough voxels."""
    lessons: list[Lesson] = []
    followers: dict[int, Follower] = {}
    hidden = [
        (number, int(index))
        for number in random.permutation(len(tracks))[:_MOST_LESSONS].tolist()
        for index in tracks[number].known[1:-1][
            np.convolve(tracks[number].drawn, [1, 1, 1])[2:-2] > 0
        ]
    ]
    voxels = 0
    for choice in random.permutation(len(hidden)).tolist():
        if len(lessons) >= (_FEWEST_LESSONS if voxels > _ENOUGH_VOXELS else _MOST_LESSONS):
            break
        number, index = hidden[choice]
        follower = followers.setdefault(number, Follower(tracks[number]))
        if lesson := _lesson(tracks[number], follower, index):
            lessons.append(lesson)
            voxels += sum(one.frame.size for span in lesson.spans for one in span.outlines)
    return lessons


def end_lessons(tracks: Sequence[Track]) -> list[Lesson]:
    """Hide the first and the last drawn slice. With few slices, the image has no other teacher."""
    lessons = []
    for track in tracks[:_FEWEST_LESSONS]:
        follower, drawn = Follower(track), track.known[track.drawn].tolist()
        gaps = [(drawn[0], (None, drawn[1])), (drawn[-1], (drawn[-2], None))] if drawn[1:] else []
        for index, gap in gaps:
            truth = Outline.joined(follower.pieces(index).outlines)
            lessons.append(Lesson(index, list(follower.spans(gap)), truth, 0.5))
    return lessons


def _lesson(track: Track, follower: Follower, index: int) -> Lesson | None:
    gaps, known = track.gaps, track.known
    if not gaps:
        return None
    # In a dense segmentation, hide the neighbours too, to make a gap as wide as the real ones.
    reach = (min(len(slices) for _, slices in gaps) + 1) // 2
    below, above = known[known <= index - reach], known[known >= index + reach]
    low, high = int(below.max(initial=known[0])), int(above.min(initial=known[-1]))
    if high - low > 4 * (max(len(slices) for _, slices in gaps) + 1):
        return None
    pieces = follower.pieces(index).outlines
    real = np.concatenate([_distances(*gap, np.array(slices)) for gap, slices in gaps])
    ease = np.mean(real**_GROWTH) / _distances(low, high, np.array(index)) ** _GROWTH
    truth = Outline.joined(pieces) if pieces else None
    return Lesson(index, list(follower.spans((low, high))), truth, float(ease))


def _distances(low: int | None, high: int | None, slices: np.ndarray) -> np.ndarray:
    if low is None or high is None:
        return 2.0 * np.abs(slices - (low or high or 0))
    return (slices - low) * (high - slices) / (high - low)


class Attempt:
    """A lesson, filled from the drawings alone."""

    def __init__(self, lesson: Lesson) -> None:
        self.lesson = lesson
        slices = np.array([lesson.index])
        self.shapes = [morph(span, slices, span.box) for span in lesson.spans]
        self._box = Box.around([s.box for s in self.shapes] or [Box.whole((0, 0, 0))])
        self._odds = np.full(self._box.shape, -np.inf, np.float32)
        for shape in self.shapes:
            best = self._odds[shape.box.within(self._box)]
            np.maximum(best, shape.depth[0] / shape.spread[0], out=best)

    def leads(self, shape: Morph) -> np.ndarray:
        """Flag the voxels of a morph's box that no other piece of the label has a claim to."""
        return shape.depth[0] / shape.spread[0] >= self._odds[shape.box.within(self._box)]

    def marks(self) -> Marks:
        guess, truth = self._odds > 0, self.lesson.truth
        total = np.count_nonzero(guess) + (truth.area if truth else 0)
        wrong = total - 2 * np.count_nonzero(guess & self.lesson.truth_in(self._box))
        return Marks(int(wrong), int(total), self._odds[np.abs(self._odds) < 30])


def honest_scale(marks: Sequence[Marks]) -> float:
    """Return what to divide the odds by, so that they foretell as many errors as were made."""
    wrong = sum(one.wrong for one in marks)
    odds = np.abs(np.concatenate([one.odds for one in marks])) if marks else np.empty(0)
    if not len(odds):
        return USUAL_SCALE
    counts, edges = np.histogram(np.sqrt(odds), 200)
    levels = ((edges[1:] + edges[:-1]) / 2) ** 2

    def excess(scale: float) -> float:
        return float(counts @ expit(-levels / scale)) - wrong

    low, high = USUAL_SCALE / 4, USUAL_SCALE * 4
    return low if excess(low) >= 0 else high if excess(high) <= 0 else brentq(excess, low, high)


def expected_dice(lessons: Sequence[Lesson], marks: Sequence[Marks]) -> float | None:
    total = sum(one.total for one in marks)
    if not total:
        return None
    scored = zip(lessons, marks, strict=True)
    return 1 - sum(min(one.wrong * lesson.ease, one.total) for lesson, one in scored) / total
