"""Turn the voxels near a guessed boundary into rows for a network, and lessons into examples."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tensorfill.labels.clues import Evidence, blurred
from tensorfill.labels.lessons import Attempt

SHAPE_COLUMNS = 7  # the first of each row, which owe nothing to the image's values
_MARGIN, _BAND = 4, 4  # the image has a say within so many voxels plus so many spreads
_TAIL = 4.0  # the log-odds beyond which certainty grows slowly


class Examples(NamedTuple):
    rows: np.ndarray
    odds: np.ndarray
    truth: np.ndarray
    fair: np.ndarray  # False in a surprise, which teaches but is no measure of the gain
    hidden: np.ndarray  # the index of the hidden slice
    square: np.ndarray  # the colour of the voxel's square on a chessboard


def in_question(depth: np.ndarray, spread: np.ndarray) -> np.ndarray:
    return np.abs(depth) < _MARGIN + _BAND * spread


def log_odds(depth: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Far from a boundary, certainty grows only slowly, so that the image can overrule it."""
    return _TAIL * np.arcsinh(depth / (_TAIL * spread))


def describe(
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


def examples_from(
    evidence: Evidence,
    attempt: Attempt,
    scale: float,
    keep: float,
    surprise: bool,
    random: np.random.Generator,
) -> Examples:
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
    chosen = in_question(depth, spread) & attempt.leads(shape) & (random.random(depth.shape) < keep)
    square = ((np.argwhere(chosen) + shape.box.start) // 24).sum(axis=1) % 2 == 0
    fair, index = (np.full(len(square), value) for value in (not surprise, lesson.index))
    rows = describe(evidence, 0, depth, spread, chosen, surprise)
    return Examples(rows, log_odds(depth, spread)[chosen], truth[chosen], fair, index, square)
