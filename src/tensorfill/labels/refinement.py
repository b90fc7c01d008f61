"""Correct a morph from the image, as far as the held-out slices show that the image helps.

The outlines are first propagated along the optical flow. A small network then corrects the
log-odds in a narrow band around the boundary. Cross-validation gives each step its weight.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from tensorfill.aliases import Array
from tensorfill.labels.features import Features, blurred, narrow_band
from tensorfill.labels.guide_image import GuideImage
from tensorfill.labels.memory import MemoryBudget
from tensorfill.labels.propagation import Propagated
from tensorfill.labels.shapes import Morph
from tensorfill.labels.training import (
    WEIGHTS,
    Correction,
    Examples,
    best_weight,
    examples_from,
    train,
)
from tensorfill.labels.validation import HeldOut

_MOST_ROWS = 120_000
_SMOOTHING = 0.4  # of the corrections, in voxels
_AUGMENTED = 0.3  # of samples with too few errors, the share whose boundary is perturbed
_TOO_FEW_ERRORS = 0.02  # for each voxel of the narrow band


@dataclass(frozen=True)
class Refinement:
    image: GuideImage
    flow_weight: float
    networks: tuple[Correction, ...]
    network_weight: float
    error_ratio: float  # the held-out errors with the image, as a share of those without

    @classmethod
    def learn(
        cls,
        values: Array,
        samples: Sequence[HeldOut],
        temperature: float,
        random: np.random.Generator,
        budget: MemoryBudget,
        advance: Callable[[float], None],
    ) -> Refinement | None:
        """Return None if the image does not help."""
        shapes = [(sample, shape) for sample in samples for shape in sample.shapes]
        places = [(shape.span.stack, sample.index, shape.box) for sample, shape in shapes]
        if not places or (image := GuideImage.around(values, places, budget.cache_bytes)) is None:
            return None
        tried, wrong = [], np.zeros(len(WEIGHTS))
        for number, (sample, shape) in enumerate(shapes):
            advance(0.3 * number / len(shapes))
            tried.append((sample, propagated := Propagated.of(image, shape)))
            truth, leads = sample.truth_in(shape.box), sample.leads(shape)
            masks = (propagated.blended(weight).sdf[0] > 0 for weight in WEIGHTS)
            wrong += [np.count_nonzero((mask != truth) & leads) for mask in masks]
        flow, ratio = best_weight(wrong)

        band = sum(np.count_nonzero(narrow_band(s.sdf, s.spread * temperature)) for _, s in shapes)
        keep, parts, in_band = _MOST_ROWS / max(band, 1), [], 0
        rounds = int(np.clip(min(keep / 2, 40 / len(tried)), 1, 10))  # few samples are used again
        # Drawn slices that all look alike would never show what the image is worth.
        share = _AUGMENTED * (wrong[0] < _TOO_FEW_ERRORS * band)
        for number, (sample, propagated) in enumerate(tried):
            advance(0.3 + 0.4 * number / len(tried))
            features, shape = Features(image, propagated, flow), propagated.blended(flow)
            for augmented in random.random(rounds) < share:
                parts.append(examples_from(features, sample, temperature, keep, augmented, random))
            if (truth := sample.truth_in(shape.box)).any():
                near = narrow_band(shape.sdf, shape.spread * temperature) & sample.leads(
                    features.shape
                )
                in_band += int(np.count_nonzero(near & ((shape.sdf > 0) != truth)))
        examples = Examples(*map(np.concatenate, zip(*parts, strict=True)))
        networks, weight, left = train(examples, random, lambda done: advance(0.7 + 0.3 * done))
        # Errors outside the narrow band, such as an object that was missed, stay.
        reached = in_band / max(ratio * sum(sample.score.wrong for sample in samples), 1)
        ratio *= 1 - min(reached, 1) * (1 - left)
        return cls(image, flow, networks, weight, ratio) if flow or weight else None

    def refine(self, shape: Morph, spread: np.ndarray) -> tuple[Morph, np.ndarray]:
        """Return the morph after the flow, and what to add to its `log_odds`."""
        propagated = Propagated.of(self.image, shape)
        shape, changes = propagated.blended(self.flow_weight), np.zeros_like(shape.sdf)
        if not self.network_weight:
            return shape, changes
        features = Features(self.image, propagated, self.flow_weight)
        for number, sdf in enumerate(shape.sdf):
            if (chosen := narrow_band(sdf, spread[number])).any():
                rows = features.rows(number, sdf, spread[number], chosen, augmented=False)
                changes[number][chosen] = np.mean([net(rows) for net in self.networks], axis=0)
        return shape, self.network_weight * blurred(changes, _SMOOTHING, shape.span.stack)
