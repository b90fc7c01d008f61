"""Correct a morph from the image, as far as the drawn slices show that the image helps.

The outlines are first carried along the image's motion. A small network then corrects the odds of
the voxels near the boundary. The lessons decide how far to trust each.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from tensorfill.aliases import Array
from tensorfill.labels.carrying import Carried
from tensorfill.labels.clues import Evidence, blurred
from tensorfill.labels.examples import Examples, describe, examples_from, in_question
from tensorfill.labels.lessons import Attempt
from tensorfill.labels.memory import MemoryBudget
from tensorfill.labels.picture import Picture
from tensorfill.labels.shapes import Morph
from tensorfill.labels.training import SHARES, Correction, best_share, train

_MOST_ROWS = 120_000
_SMOOTHING = 0.4  # of the corrections, in voxels
_SURPRISES = 0.3  # of lessons that went too well, the share made harder on purpose
_TOO_FEW_ERRORS = 0.02  # for each voxel in question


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
        budget: MemoryBudget,
        advance: Callable[[float], None],
    ) -> Guide | None:
        """Return None if the image does not help."""
        shapes = [(attempt, shape) for attempt in attempts for shape in attempt.shapes]
        places = [(shape.span.stack, int(shape.slices[0]), shape.box) for _, shape in shapes]
        if not places or (picture := Picture.around(image, places, budget.cache_bytes)) is None:
            return None
        tried, wrong = [], np.zeros(len(SHARES))
        for number, (attempt, shape) in enumerate(shapes):
            advance(0.3 * number / len(shapes))
            tried.append((attempt, carried := Carried.of(picture, shape)))
            truth, leads = attempt.lesson.truth_in(shape.box), attempt.leads(shape)
            guesses = (carried.blended(share).depth[0] > 0 for share in SHARES)
            wrong += [np.count_nonzero((guess != truth) & leads) for guess in guesses]
        weight, gain = best_share(wrong)

        voxels = sum(np.count_nonzero(in_question(s.depth, s.spread * scale)) for _, s in shapes)
        keep, parts = _MOST_ROWS / max(voxels, 1), []
        rounds = int(np.clip(min(keep / 2, 40 / len(tried)), 1, 10))  # few lessons are taught again
        # Drawn slices that all look alike would never show what the image is worth.
        surprises = _SURPRISES * (wrong[0] < _TOO_FEW_ERRORS * voxels)
        for number, (attempt, carried) in enumerate(tried):
            advance(0.3 + 0.4 * number / len(tried))
            evidence = Evidence(picture, carried, weight)
            for surprise in random.random(rounds) < surprises:
                parts.append(examples_from(evidence, attempt, scale, keep, surprise, random))
        examples = Examples(*map(np.concatenate, zip(*parts, strict=True)))
        networks, trust, more = train(examples, random, lambda done: advance(0.7 + 0.3 * done))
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
            chosen = in_question(depth, spread[number])
            if chosen.any():
                rows = describe(evidence, number, depth, spread[number], chosen)
                changes[number][chosen] = np.mean([net(rows) for net in self.networks], axis=0)
        return shape, self.trust * blurred(changes, _SMOOTHING, shape.span.stack)


def _reached(tried: list[tuple[Attempt, Carried]], weight: float, scale: float) -> int:
    """Count the errors of the lessons that lie where the networks have a say."""
    count = 0
    for attempt, carried in tried:
        shape = carried.blended(weight)
        truth, depth = attempt.lesson.truth_in(shape.box), shape.depth[0]
        near = in_question(depth, shape.spread[0] * scale) & attempt.leads(carried.shape)
        count += int(np.count_nonzero(near & ((depth > 0) != truth))) if truth.any() else 0
    return count
