"""Correct a morph from the image, as far as the drawn slices show that the image helps.

The outlines are first carried along the image's motion. A small network then corrects the odds of
the voxels near the boundary. The lessons decide how far to trust each.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from tensorfill.aliases import Array
from tensorfill.labels.carrying import Carried
from tensorfill.labels.clues import Evidence, blurred
from tensorfill.labels.lessons import Attempt
from tensorfill.labels.network import Network
from tensorfill.labels.picture import Picture
from tensorfill.labels.shapes import Morph

_MOST_ROWS, _FEWEST_ROWS = 120_000, 200
_SHARES = (0.0, 0.25, 0.5, 0.75, 1.0)
_SLICES_TO_SPLIT = 8  # fewer hidden slices are each split between training and testing
_SHAPE_COLUMNS = 7  # the first of each row, which owe nothing to the image's values
_SMOOTHING = 0.4  # of the corrections, in voxels
_MARGIN, _BAND = 4, 4  # the image has a say within so many voxels plus so many spreads
_TAIL = 4.0
_SURPRISES = 0.3  # of lessons that went too well, the share made harder on purpose
_TOO_FEW_ERRORS = 0.02  # for each voxel in question


class _Examples(NamedTuple):
    rows: np.ndarray
    odds: np.ndarray
    truth: np.ndarray
    fair: np.ndarray  # False in a surprise, which teaches but is no measure of the gain
    index: np.ndarray  # of the hidden slice
    square: np.ndarray  # the colour of the voxel's square on a chessboard


class Correction(NamedTuple):
    """What a network that sees the image says, less what one says that sees only the shapes.

    The second learns the faults of a morph across a lesson's wide gap, which real gaps do not have.
    """

    seeing: Network
    blind: Network
    share: float = 1.0  # of the blind one: the more the image tells, the less of it the other holds

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        return self.seeing(rows) - self.share * self.blind(rows[:, :_SHAPE_COLUMNS])


@dataclass(frozen=True)
class Guide:
    picture: Picture
    weight: float  # of the carried outlines
    networks: tuple[Correction, ...]
    trust: float  # in the networks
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
        """Return None if the image does not help."""
        shapes = [(attempt, shape) for attempt in attempts for shape in attempt.shapes]
        places = [(shape.span.stack, int(shape.slices[0]), shape.box) for _, shape in shapes]
        if not places or (picture := Picture.around(image, places)) is None:
            return None
        tried, wrong = [], np.zeros(len(_SHARES))
        for number, (attempt, shape) in enumerate(shapes):
            advance(0.3 * number / len(shapes))
            tried.append((attempt, carried := Carried.of(picture, shape)))
            truth, leads = attempt.lesson.truth_in(shape.box), attempt.leads(shape)
            guesses = (carried.blended(share).depth[0] > 0 for share in _SHARES)
            wrong += [np.count_nonzero((guess != truth) & leads) for guess in guesses]
        weight, gain = _best_share(wrong)

        voxels = sum(np.count_nonzero(_in_question(s.depth, s.spread * scale)) for _, s in shapes)
        keep, parts = _MOST_ROWS / max(voxels, 1), []
        rounds = int(np.clip(min(keep / 2, 40 / len(tried)), 1, 10))  # few lessons are taught again
        # Drawn slices that all look alike would never show what the image is worth.
        surprises = _SURPRISES * (wrong[0] < _TOO_FEW_ERRORS * voxels)
        for number, (attempt, carried) in enumerate(tried):
            advance(0.3 + 0.4 * number / len(tried))
            evidence = Evidence(picture, carried, weight)
            for surprise in random.random(rounds) < surprises:
                parts.append(_examples(evidence, attempt, scale, keep, surprise, random))
        examples = _Examples(*map(np.concatenate, zip(*parts, strict=True)))
        networks, trust, more = _train(examples, random, lambda done: advance(0.7 + 0.3 * done))
        # Errors far from any guessed boundary, such as an object that was missed, stay.
        reached = _reached(tried, weight, scale) / max(
            gain * sum(a.marks().wrong for a in attempts), 1
        )
        gain *= 1 - min(reached, 1) * (1 - more)
        return cls(picture, weight, networks, trust, gain) if weight or trust else None

    def improve(self, shape: Morph, spread: np.ndarray) -> tuple[Morph, np.ndarray]:
        """Return the morph after the motion, and what to add to its `log_odds`."""
        carried = Carried.of(self.picture, shape)
        shape, changes = carried.blended(self.weight), np.zeros_like(shape.depth)
        if not self.trust:
            return shape, changes
        evidence = Evidence(self.picture, carried, self.weight)
        for number, depth in enumerate(shape.depth):
            chosen = _in_question(depth, spread[number])
            if chosen.any():
                rows = _rows(evidence, number, depth, spread[number], chosen)
                changes[number][chosen] = np.mean([net(rows) for net in self.networks], axis=0)
        return shape, self.trust * blurred(changes, _SMOOTHING, shape.span.stack)


def _best_share(wrong: np.ndarray) -> tuple[float, float]:
    """Return the share with the fewest errors and the errors left, unless that is luck."""
    best = int(np.argmin(wrong))
    if wrong[best] >= 0.97 * wrong[0] - np.sqrt(wrong[0]):
        return 0.0, 1.0
    return _SHARES[best], float(wrong[best] / wrong[0])


def _reached(tried: list[tuple[Attempt, Carried]], weight: float, scale: float) -> int:
    """Count the errors of the lessons that lie where the networks have a say."""
    count = 0
    for attempt, carried in tried:
        shape = carried.blended(weight)
        truth, depth = attempt.lesson.truth_in(shape.box), shape.depth[0]
        near = _in_question(depth, shape.spread[0] * scale) & attempt.leads(carried.shape)
        count += np.count_nonzero(near & ((depth > 0) != truth)) if truth.any() else 0
    return int(count)


def _train(
    examples: _Examples, random: np.random.Generator, advance: Callable[[float], None]
) -> tuple[tuple[Correction, ...], float, float]:
    """Train on each half of the examples and test on the other. Also returns the trust and gain."""
    rows, odds, truth, fair, index, square = examples
    slices, order = np.unique(index, return_inverse=True)
    first = order % 2 == 0 if len(slices) >= _SLICES_TO_SPLIT else square
    if min(np.count_nonzero(first), np.count_nonzero(~first)) < _FEWEST_ROWS:
        return (), 0.0, 1.0
    networks, corrections, base = [], np.empty_like(odds), odds.copy()
    for number, half in enumerate((first, ~first)):
        tell = partial(lambda done, past: advance((past + done) / 2), past=number)
        own, rest = rows[half], (odds[half], truth[half], random)
        blind = Network.train(own[:, :_SHAPE_COLUMNS].copy(), *rest, lambda done: None, steps=200)
        networks.append(Correction(Network.train(own, *rest, tell), blind))
        base[~half] += blind(rows[~half, :_SHAPE_COLUMNS])
        corrections[~half] = networks[-1](rows[~half])
    wrong = np.array([(base + share * corrections > 0) != truth for share in _SHARES])
    trust, _ = _best_share(wrong.sum(axis=1))
    fairly = wrong[:, fair].sum(axis=1) + 1
    gain = min(float(fairly[_SHARES.index(trust)] / fairly[0]), 1.0)
    return tuple(network._replace(share=gain**2) for network in networks), trust, gain


def _in_question(depth: np.ndarray, spread: np.ndarray) -> np.ndarray:
    return np.abs(depth) < _MARGIN + _BAND * spread


def log_odds(depth: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Far from a boundary, certainty grows only slowly, so that the image can overrule it."""
    return _TAIL * np.arcsinh(depth / (_TAIL * spread))


def _rows(
    evidence: Evidence,
    number: int,
    depth: np.ndarray,
    spread: np.ndarray,
    chosen: np.ndarray,
    surprise: bool = False,
) -> np.ndarray:
    """Describe the chosen voxels. In a surprise, the drawn slices seem to agree with the guess."""
    own, width, far = depth[chosen], spread[chosen], evidence.shape.span.far
    ending = np.full_like(own, far is not None and far.outline is None)
    guess = [log_odds(own, width) / 4, np.tanh(own / 3), np.log(width), ending]
    straight = np.mean([end[number][chosen] for end in evidence.shape.ends], axis=0)
    ends = evidence.depths[0][chosen], evidence.depths[-1][chosen], straight
    low, high, middle = (np.tanh(end / 3) for end in ([own] * 3 if surprise else ends))
    guess += [low + high, low * high, middle]
    return np.column_stack([*guess, evidence.clues(number, depth, chosen)])


def _examples(
    evidence: Evidence,
    attempt: Attempt,
    scale: float,
    keep: float,
    surprise: bool,
    random: np.random.Generator,
) -> _Examples:
    lesson, shape, stack = attempt.lesson, evidence.shape, evidence.stack
    depth = evidence.carried.blended(evidence.weight).depth[0]
    spread, truth = shape.spread[0] * np.float32(scale), lesson.truth_in(shape.box)
    if lesson.truth and truth.any():
        # A real gap is narrower than the lesson's, so its first guess is better. Make this one as
        # good, by removing a share of its broad error. The fine detail of the truth stays hidden.
        ease = np.float32(min(lesson.ease, 1) ** random.uniform(0.3, 1.3))
        error = lesson.truth.depth_in(shape.box, np.zeros((1, 3)))[0] - depth
        depth, spread = depth + (1 - ease) * blurred(error, 2.5, stack), spread * ease
    if surprise:
        spread = np.full_like(spread, np.exp(random.uniform(-2.5, 0)))
        waves = blurred(random.standard_normal(depth.shape), 5.0, stack)
        depth = depth + np.float32(random.uniform(0.5, 2)) * waves / (waves.std() + 1e-9)
    chosen = (
        _in_question(depth, spread) & attempt.leads(shape) & (random.random(depth.shape) < keep)
    )
    square = ((np.argwhere(chosen) + shape.box.start) // 24).sum(axis=1) % 2 == 0
    fair, index = (np.full(len(square), value) for value in (not surprise, lesson.index))
    rows = _rows(evidence, 0, depth, spread, chosen, surprise)
    return _Examples(rows, log_odds(depth, spread)[chosen], truth[chosen], fair, index, square)
