"""Cross-validation on the drawn slices: hold out each in turn, and fill it from the others."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from tensorfill.aliases import Shape
from tensorfill.labels.boxes import Box
from tensorfill.labels.outlines import Outline
from tensorfill.labels.shapes import Morph, morph
from tensorfill.labels.stack import Stack
from tensorfill.labels.tracks import Span, Track, Tracker

_MOST_SAMPLES, _FEWEST_SAMPLES, _ENOUGH_VOXELS = 400, 4, 1_500_000
# Errors grow as this power of `Span.variance`. A held-out slice's gap is about twice a real one.
_GROWTH = 0.85
DEFAULT_TEMPERATURE = 0.6
_SAMPLES_PER_LABEL = 6

LabelKey = tuple[int, Shape]  # a label, and its channel where each is a segmentation of its own


@dataclass(frozen=True)
class Score:
    """The errors on a validation sample. `odds` are the log-odds of the voxels near a boundary."""

    wrong: int
    total: int  # the voxels of the truth plus those of the estimate: Dice is 1 - wrong / total
    odds: np.ndarray


@dataclass(frozen=True)
class HeldOut:
    """A validation sample: one label on one held-out slice."""

    index: int
    spans: list[Span]
    truth: Outline | None
    error_ratio: float  # the error to expect in the track's real gaps, as a share of that here

    def truth_in(self, box: Box) -> np.ndarray:
        return self.truth.mask_in(box) if self.truth else np.zeros(box.shape, bool)

    @cached_property
    def shapes(self) -> list[Morph]:
        return [morph(span, np.array([self.index]), span.box) for span in self.spans]

    @cached_property
    def _fused(self) -> tuple[Box, np.ndarray]:
        box = Box.around([shape.box for shape in self.shapes] or [Box.whole((0, 0, 0))])
        odds = np.full(box.shape, -np.inf, np.float32)
        for shape in self.shapes:
            best = odds[shape.box.within(box)]
            np.maximum(best, shape.sdf[0] / shape.spread[0], out=best)
        return box, odds

    def leads(self, shape: Morph) -> np.ndarray:
        """Flag the voxels of a morph's box where no other component of the label is likelier."""
        box, odds = self._fused
        return shape.sdf[0] / shape.spread[0] >= odds[shape.box.within(box)]

    @cached_property
    def score(self) -> Score:
        box, odds = self._fused
        total = np.count_nonzero(odds > 0) + (self.truth.area if self.truth else 0)
        wrong = total - 2 * np.count_nonzero((odds > 0) & self.truth_in(box))
        return Score(int(wrong), int(total), odds[np.abs(odds) < 30])


def hold_out(tracks: Sequence[Track], random: np.random.Generator) -> list[HeldOut]:
    """Draw validation samples at random, until they hold enough voxels."""
    samples: list[HeldOut] = []
    trackers: dict[int, Tracker] = {}
    candidates = [
        (number, index)
        for number in random.permutation(len(tracks))[:_MOST_SAMPLES].tolist()
        for index in _candidates(tracks[number])
    ]
    voxels = 0
    for choice in random.permutation(len(candidates)).tolist():
        if len(samples) >= (_FEWEST_SAMPLES if voxels > _ENOUGH_VOXELS else _MOST_SAMPLES):
            break
        number, index = candidates[choice]
        tracker = trackers.setdefault(number, Tracker(tracks[number]))
        if sample := _held_out(tracks[number], tracker, index):
            samples.append(sample)
            voxels += sum(one.frame.size for span in sample.spans for one in span.outlines)
    return samples


def hold_out_ends(tracks: Sequence[Track]) -> list[HeldOut]:
    """Hold out the first and the last drawn slice, for when there is little else to train on."""
    samples = []
    for track in tracks[:_FEWEST_SAMPLES]:
        tracker, drawn = Tracker(track), track.known[track.drawn].tolist()
        gaps = [(drawn[0], (None, drawn[1])), (drawn[-1], (drawn[-2], None))] if drawn[1:] else []
        for index, gap in gaps:
            truth = Outline.joined(tracker.components(index).outlines)
            samples.append(HeldOut(index, list(tracker.spans(gap)), truth, 0.5))
    return samples


def _candidates(track: Track) -> list[int]:
    return track.known[1:-1][np.convolve(track.drawn, [1, 1, 1])[2:-2] > 0].tolist()


def _held_out(track: Track, tracker: Tracker, index: int) -> HeldOut | None:
    gaps, known = track.gaps, track.known
    if not gaps:
        return None
    # In a dense segmentation, hide the neighbours too, to make a gap as wide as the real ones.
    reach = (min(len(slices) for _, slices in gaps) + 1) // 2
    below, above = known[known <= index - reach], known[known >= index + reach]
    low, high = int(below.max(initial=known[0])), int(above.min(initial=known[-1]))
    if high - low > 4 * (max(len(slices) for _, slices in gaps) + 1):
        return None
    outlines = tracker.components(index).outlines
    real = np.concatenate([_variance(*gap, np.array(slices)) for gap, slices in gaps])
    ratio = np.mean(real**_GROWTH) / _variance(low, high, np.array(index)) ** _GROWTH
    truth = Outline.joined(outlines) if outlines else None
    return HeldOut(index, list(tracker.spans((low, high))), truth, float(ratio))


def _variance(low: int | None, high: int | None, slices: np.ndarray) -> np.ndarray:
    if low is None or high is None:
        return 2.0 * np.abs(slices - (low or high or 0))
    return (slices - low) * (high - slices) / (high - low)


def fit_temperature(scores: Sequence[Score]) -> float:
    """Return what to divide the log-odds by, so that they predict as many errors as were made.

    This is temperature scaling (Guo et al. 2017), fitted to the count of errors.
    """
    wrong = sum(one.wrong for one in scores)
    odds = np.abs(np.concatenate([one.odds for one in scores])) if scores else np.empty(0)
    if not len(odds):
        return DEFAULT_TEMPERATURE
    counts, edges = np.histogram(np.sqrt(odds), 200)
    levels = ((edges[1:] + edges[:-1]) / 2) ** 2

    def excess(temperature: float) -> float:
        return float(counts @ expit(-levels / temperature)) - wrong

    low, high = DEFAULT_TEMPERATURE / 4, DEFAULT_TEMPERATURE * 4
    return low if excess(low) >= 0 else high if excess(high) <= 0 else brentq(excess, low, high)


def expected_dice(samples: Iterable[HeldOut], error_ratio: float) -> float | None:
    """`error_ratio` is the share of the held-out errors that the real fill is expected to make."""
    wrong, total = 0.0, 0
    for one in samples:
        wrong += min(one.score.wrong * one.error_ratio, one.score.total)
        total += one.score.total
    return 1 - wrong / total * error_ratio if total else None


def key_of(label: int, stack: Stack, apart: Shape) -> LabelKey:
    return label, tuple(stack.anchor[axis] for axis in apart)


def dice_by_label(
    tracks: Sequence[Track], apart: Shape, error_ratio: float, advance: Callable[[float], None]
) -> dict[LabelKey, float | None]:
    """Hold out a few slices of every label: the random samples miss most of many labels."""
    candidates: dict[LabelKey, list[tuple[Track, int]]] = defaultdict(list)
    for track in tracks:
        candidates[key_of(track.label, track.stack, apart)] += [
            (track, index) for index in _candidates(track)
        ]
    most = int(np.clip(2 * _MOST_SAMPLES // max(len(candidates), 1), 1, _SAMPLES_PER_LABEL))
    expected: dict[LabelKey, float | None] = {}
    for key, own in candidates.items():
        advance(len(expected) / len(candidates))
        count = min(most, len(own))
        chosen = (own[(2 * n + 1) * len(own) // (2 * count)] for n in range(count))
        samples = (_held_out(track, Tracker(track), index) for track, index in chosen)
        expected[key] = expected_dice(filter(None, samples), error_ratio)
    return expected
