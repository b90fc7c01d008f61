"""How much work each part gets. It follows the damage, and what the lessons show it to gain."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tensorfill.auto.holdout import is_scattered
from tensorfill.solvers.local import patch
from tensorfill.solvers.method import Problem

_USUAL_GAPS, _MANY_GAPS = 30_000, 1_000_000
_LIGHT = 0.6  # up to this level, fewer and smaller shapes are tried
_BLEMISH = 2000  # gaps
_LONG_RUN = 16_000_000  # entries
_GLOBAL = 1_500_000  # entries; a global model of more is slow for what it may add
SMALL = 1_100_000  # entries; up to here even the experts that seldom add much are tried
_USUAL_SIZE = 150  # entries in a patch; larger ones cost more each, and fewer are learnt from
_REFILLED = 5_000_000  # gaps times tilings that a patch may take, unless most is missing


def glance(shape: tuple[int, ...], **others: Any) -> patch.Options:
    """Return options that are just enough to rank shapes."""
    samples = int(np.clip(20 * math.prod(shape), 3000, 6000))
    return patch.Options(shape=shape, groups=6, samples=samples, rounds=2, tilings=3, **others)


def _size(options: patch.Options) -> int:
    assert isinstance(options.shape, tuple)
    return math.prod(options.shape)


@dataclass(frozen=True)
class Effort:
    """For problems with so many gaps and entries each.

    Attributes
    ----------
    level
        Near 1 for ordinary damage, and less for a blemish.
    thrift
        How much more a step must gain in a long run, where the last 0.1 dB would take hours.
    mostly_missing
        Whether the measured entries are few and scattered, as in the papers' experiments.
    """

    gaps: float
    entries: int
    level: float
    thrift: float
    quick: bool
    mostly_missing: bool

    @classmethod
    def of(cls, problems: Sequence[Problem], whole: int, quick: bool) -> Effort:
        """`whole` counts the entries of all the tiles that the problems stand for."""
        gaps = float(np.mean([np.count_nonzero(problem.wanted) for problem in problems]))
        thrift = float(np.clip(math.sqrt(whole / _LONG_RUN), 1, 4))
        level = float(np.clip((gaps / _USUAL_GAPS) ** 0.25, 0.4, 1.2)) / thrift**0.25
        missing = problems[0].missing
        mostly_missing = 2 * gaps > missing.size and is_scattered(missing)
        return cls(gaps, missing.size, level, thrift, quick, mostly_missing)

    @property
    def lessons(self) -> float:
        """The share of the usual lessons."""
        return min(self.level, 1) ** 2 * (0.5 if self.quick else 1)

    @property
    def training(self) -> float:
        return min(self.level, 1) * (0.6 if self.quick else 1)

    @property
    def focus(self) -> float:
        """How many lessons the costly experts fill."""
        if self.mostly_missing:  # Each costs the many real gaps around it too.
            return 8000 * (self.entries / self.gaps - 1)
        return 0.4 * self.judged

    @property
    def judged(self) -> float:
        """How many lessons the first judge learns from."""
        return 120_000 * min(self.level, 1) ** 2

    @property
    def tries_global(self) -> bool:
        small = self.entries <= _GLOBAL and self.gaps > 0.01 * self.entries
        return small or 2 * self.gaps > self.entries or self.entries <= _GLOBAL / 8

    @property
    def _impatience(self) -> float:
        """Patches take longer on a large array or many gaps, and weigh more in a small repair."""
        size = max(self.thrift, min(math.sqrt(self.entries / _GLOBAL) * 1.5, 2.5))
        many = 1 if self.mostly_missing else max(self.gaps / _MANY_GAPS, 1)
        return size * (many / min(self.level, 1)) ** 2

    @property
    def promising(self) -> float:
        """The gain of the first glances, in dB, from which more shapes are worth one."""
        return 0.3 * self._impatience if not self.thorough else 0.1

    @property
    def least_gain(self) -> float:
        """What patches must add, in dB, to be worth running."""
        return 0.03 * self._impatience

    @property
    def largest(self) -> int:
        """The most entries that a shape may grow to."""
        return 512 if self.level > _LIGHT else 300

    @property
    def finalists(self) -> int:
        return 3 if self.thorough and not self.mostly_missing else 2

    def gaining(self, decibels: float) -> Effort:
        """Return the effort for patches that gained so much at a glance."""
        return replace(
            self,
            level=self.level
            * float(np.clip(math.sqrt(decibels / (0.3 * self._impatience**2)), 0.4, 1)),
        )

    def price(self, options: patch.Options) -> float:
        """Return the gain, in dB, for which this shape is worth its time."""
        share = _size(options) / 500
        return (0.03 + 0.08 * share**2) * max(
            self.thrift / self.level, 0.7 * self._impatience, 4 * self.mostly_missing
        )

    def _samples(self, options: patch.Options, usual: float) -> int:
        return int(usual * self.level * min(1, math.sqrt(_USUAL_SIZE / _size(options))))

    def aligned(self, shape: tuple[int, ...], axes: tuple[int, ...], scale: int) -> patch.Options:
        """Return options for aligned planes, which serve for the lessons and the real gaps."""
        samples = int(12_000 * min(self.level, 1))
        return patch.Options(
            shape=shape,
            motion_axes=axes,
            flow_scale=scale,
            groups=16,
            samples=samples,
            rounds=1,
            tilings=self._tilings(7),
        )

    def _tilings(self, usual: int) -> int:
        return 4 if self.gaps > _REFILLED / 16 else usual

    @property
    def blemish(self) -> bool:
        """Whether it is a small repair, for which the user expects no wait."""
        return self.gaps <= _BLEMISH and self.entries > SMALL / 5

    @property
    def thorough(self) -> bool:
        """Whether the array is small enough, and its damage large enough, to try many patches."""
        return self.entries <= 2 * SMALL and self.thrift == 1 and not self.blemish

    def heat(self, options: patch.Options, brief: bool = False) -> patch.Options:
        """Return options for a finalist. `brief` ones serve for the real gaps too."""
        samples = max(self._samples(options, 12_000), options.samples)
        if brief:
            rounds = 3 if self.gaps < _REFILLED / 16 else 2
            return replace(
                options, groups=16, samples=samples, rounds=rounds, tilings=self._tilings(10)
            )
        return replace(options, groups=16, samples=samples, rounds=3, tilings=6)

    def final(
        self, options: patch.Options, weight: float, leading: bool, later: bool
    ) -> patch.Options:
        """Return the options for a patch with this share of all patches' weight.

        `leading` patches go on from each other's fills, so a `later` one needs fewer rounds.
        """
        share, usual = max(weight, 0.2) ** 0.7, 34_000 if self.mostly_missing else 44_000
        samples = max(self._samples(options, usual * share), options.samples)
        # With most entries missing, every patch of a tiling is work, but is needed.
        tilings = 16 if self.mostly_missing else np.clip(_REFILLED * self.level / self.gaps, 6, 32)
        rounds = 4 + self.mostly_missing if leading and not later else 3
        if not self.mostly_missing and self.gaps > _REFILLED / 16:
            rounds = 2
        return replace(
            options, groups=48, samples=samples, rounds=rounds, tilings=max(int(tilings * share), 4)
        )
