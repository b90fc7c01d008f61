"""How much work `patch` gets: at first glance, in the last heat, and for the fill itself."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from tensorfill.auto.trial import Trial
from tensorfill.solvers import patch
from tensorfill.solvers.patches.tune import T


def glance(shape: tuple[int, ...]) -> patch.Options:
    samples = int(np.clip(T["gs"] * math.prod(shape), 3000, 6000))
    return patch.Options(shape=shape, groups=8, samples=samples, rounds=2, tilings=3)


def heat(options: patch.Options) -> patch.Options:
    return replace(options, groups=16, samples=T["hs"], rounds=3, tilings=6)


def final(options: patch.Options, trial: Trial, weight: float) -> patch.Options:
    size = math.prod(options.shape)
    samples = int(T["fs"] * min(1, math.sqrt(150 / size)) * max(weight, 0.4))
    spacing = options.spacing if options.spacing == 1 else options.spacing[1:]
    dense = trial.stack.missing.mean() > 0.5
    return replace(
        options, shape=options.shape[1:], spacing=spacing, groups=T["fk"], samples=samples, rounds=T["fr"] + 2 * int(dense), tilings=int(T["ft"] * max(weight, 0.4))
    )
