"""Correct a morph from the image, as far as the drawn slices show that the image helps."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from tensorfill.aliases import Array
from tensorfill.labels.clues import Evidence, Picture, blurred
from tensorfill.labels.lessons import Attempt
from tensorfill.labels.network import Network
from tensorfill.labels.shapes import Morph

_ROWS = 120_000  # to learn from, at the most
_FEWEST_ROWS = 300
_TRUSTS = np.array([0, 0.25, 0.5, 0.75, 1])
_SMOOTHING = 0.7  # of the corrections, in voxels
_BAND = 4  # the image has a say within so many times the spread of a boundary


@dataclass(frozen=True)
class Guide:
    picture: Picture
    networks: tuple[Network, ...]
    trust: float
    gain: float  # the errors on the lessons with the image, as a share of those without

    @classmethod
    def learn(
        cls,
        image: Array,
        attempts: Sequence[Attempt],
        scale: float,
        random: np.random.Generator,
        advance: Callable[[float], None],
    ) -> Guide | None:
        """Train on each half of the lessons, and test on the other. None if nothing is gained."""
        shapes = [(attempt, shape) for attempt in attempts for shape in attempt.shapes]
        places = [(shape.span.stack, int(shape.slices[0]), shape.box) for _, shape in shapes]
        if not places or (picture := Picture.around(image, places)) is None:
            return None
        keep = _ROWS / max(
            sum(np.count_nonzero(_in_question(s.depth, s.spread * scale)) for _, s in shapes), 1
        )
        parts = []
        for number, (attempt, shape) in enumerate(shapes):
            advance(0.5 * number / len(shapes))
            parts.append(_examples(picture, attempt, shape, scale, keep, random))
        rows, odds, truth, place = map(np.concatenate, zip(*parts, strict=True))
        halves = [place % 2 == half for half in (0, 1)]
        if min(map(np.count_nonzero, halves)) < _FEWEST_ROWS:
            return None
        networks, corrections = [], np.empty_like(odds)
        for n, half in enumerate(halves):
            networks.append(
                Network.train(
                    rows[half],
                    odds[half],
                    truth[half],
                    random,
                    lambda done, n=n: advance((2 + n + done) / 4),
                )
            )
            corrections[~half] = networks[-1](rows[~half])
        wrong = [np.count_nonzero((odds + trust * corrections > 0) != truth) for trust in _TRUSTS]
        best = int(np.argmin(wrong))
        if wrong[best] > 0.97 * wrong[0] - np.sqrt(wrong[0]):
            return None
        return cls(picture, tuple(networks), float(_TRUSTS[best]), wrong[best] / max(wrong[0], 1))

    def odds(self, shape: Morph, spread: np.ndarray) -> np.ndarray:
        evidence, odds = Evidence(self.picture, shape), shape.depth / spread
        for number, depth in enumerate(shape.depth):
            chosen = _in_question(depth, spread[number])
            if chosen.any():
                rows = _rows(evidence, number, depth, spread[number], chosen)
                change = np.zeros_like(depth)
                change[chosen] = np.mean([network(rows) for network in self.networks], axis=0)
                odds[number] += self.trust * blurred(change, _SMOOTHING, shape.span.stack)
        return odds


def _in_question(depth: np.ndarray, spread: np.ndarray) -> np.ndarray:
    return np.abs(depth) < 3 + _BAND * spread


def _rows(
    evidence: Evidence, number: int, depth: np.ndarray, spread: np.ndarray, chosen: np.ndarray
) -> np.ndarray:
    own, width = depth[chosen], spread[chosen]
    ending = np.full_like(own, len(evidence.shape.ends) == 1)
    guess = [(own / width).clip(-12, 12) / 4, np.tanh(own / 3), np.log(width), ending]
    return np.column_stack([*guess, evidence.clues(number, depth, chosen)])


def _examples(
    picture: Picture,
    attempt: Attempt,
    shape: Morph,
    scale: float,
    keep: float,
    random: np.random.Generator,
) -> tuple[np.ndarray, ...]:
    """Return rows, their odds and truth, and a number that is shared by voxels close together."""
    lesson, stack = attempt.lesson, shape.span.stack
    depth, spread = shape.depth[0], shape.spread[0] * np.float32(scale)
    truth = lesson.truth_in(shape.box)
    if lesson.truth and truth.any():
        # A real gap is narrower than the lesson's, so its first guess is better. Make this one as
        # good, by removing a share of its broad error. The fine detail of the truth stays hidden.
        ease = np.float32(min(lesson.ease, 1) ** random.uniform(0.3, 1.3))
        error = blurred(lesson.truth.depth_in(shape.box, np.zeros((1, 3)))[0] - depth, 2.5, stack)
        depth, spread = depth + (1 - ease) * error, spread * ease
    chosen = (
        _in_question(depth, spread) & attempt.leads(shape) & (random.random(depth.shape) < keep)
    )
    rows = _rows(Evidence(picture, shape), 0, depth, spread, chosen)
    place = ((np.argwhere(chosen) + shape.box.start) // 24).sum(axis=1)
    return rows, (depth / spread)[chosen], truth[chosen], place
