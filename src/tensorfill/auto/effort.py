"""How much work `patch` gets: at first glance, in the last heat, and for the fill itself."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tensorfill.solvers.local import patch

_USUAL_DAMAGE = 3000.0  # gaps times their error as a share of the spread
_LIGHT = 0.6  # up to this level, fewer and smaller shapes are tried
_EASY = 0.05  # an error, as a share of the spread
_LONG_RUN = 16_000_000  # entries
_USUAL_SIZE = 150  # entries in a patch; larger ones cost more each, and fewer are learnt from


def glance(shape: tuple[int, ...], **others: Any) -> patch.Options:
    """Return options that are just enough to rank shapes."""
    samples = int(np.clip(20 * math.prod(shape), 3000, 6000))
    return patch.Options(shape=shape, groups=8, samples=samples, rounds=2, tilings=3, **others)


def _size(options: patch.Options) -> int:
    assert isinstance(options.shape, tuple)
    return math.prod(options.shape)


@dataclass(frozen=True)
class Effort:
    """The work follows the damage: few gaps that are already filled well get less of it.

    Attributes
    ----------
    thrift
        How much more a step must gain in a long run, where the last 0.1 dB would take hours.
    easy
        Whether the gaps are few, and a glance has filled them so well that one patch will do.
    """

    level: float
    mostly_missing: bool
    thrift: float
    easy: bool

    @classmethod
    def of(cls, gaps: float, entries: int, relative_error: float, whole: int) -> Effort:
        """`gaps` and `entries` are one tile's, and `whole` counts the entries of all tiles."""
        level = np.clip((gaps * relative_error / _USUAL_DAMAGE) ** 0.25, 0.4, 1.2)
        thrift = float(np.clip(math.sqrt(whole / _LONG_RUN), 1, 4))
        easy = bool(level <= _LIGHT and relative_error < _EASY)
        return cls(float(level) / thrift**0.25, 2 * gaps > entries, thrift, easy)

    @property
    def largest(self) -> int:
        """The most entries that a shape may grow to."""
        return 512 if self.level > _LIGHT else 300

    @property
    def finalists(self) -> int:
        return 3 if self.level > _LIGHT and self.thrift < 2 and not self.mostly_missing else 2

    def price(self, options: patch.Options) -> float:
        """Return the gain, in dB, for which this shape is worth its time."""
        share = _size(options) / 500
        return (0.03 + 0.08 * share**2) * max(self.thrift, 4 * self.mostly_missing) / self.level

    def _samples(self, options: patch.Options, usual: float) -> int:
        return int(usual * self.level * min(1, math.sqrt(_USUAL_SIZE / _size(options))))

    def heat(self, options: patch.Options) -> patch.Options:
        samples = max(self._samples(options, 12_000), options.samples)
        return replace(options, groups=16, samples=samples, rounds=3, tilings=6)

    def final(self, options: patch.Options, weight: float, refining: bool) -> patch.Options:
        """Return the options for a step of this weight in the blend.

        A step that is `refining` another patch's fill needs fewer rounds.
        """
        share = max(weight, 0.2) ** 0.7
        samples = self._samples(options, 44_000 * share)
        # With most entries missing, every patch of a tiling is work.
        tilings = int((22 if self.mostly_missing else 32) * share)
        rounds = 3 if refining else 4 + self.mostly_missing
        return replace(options, groups=48, samples=samples, rounds=rounds, tilings=tilings)
