"""The tuned numbers that the parts of `auto` share, and how much work each part gets from them.

The work follows the damage. A number that concerns one expert alone stands in that expert's file.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tensorfill.auto import costs
from tensorfill.auto.holdout import is_scattered
from tensorfill.auto.kinds import Census
from tensorfill.solvers.local.planes.roles import Roles
from tensorfill.solvers.method import Problem

SMALLEST_PLANE = 8  # pixels across; a narrower array is filled as scattered entries are
SMALL = 1_100_000  # entries; up to here even the experts that seldom add much are tried
_TINY = 100_000  # entries; fewer cannot tell like settings of an expert apart
LARGE = 1_500_000  # entries; beyond this a costly expert must gain more for its time
FEWEST_SAMPLES = 30  # held-out entries that can train a gate
_USUAL_GAPS = 30_000  # for which every part gets its usual work; fewer get less, and wait less
_MANY_GAPS = 1_000_000  # beyond this, filling takes longer than fitting, and must gain more
_BLEMISH = 4000  # pixels in a repair for which the user expects no wait
_LEVELS = (0.4, 1.2)  # the least and the most work, as shares of the usual
_GATED = 120_000  # held-out entries for the first gate; more steady it, and take longer
_SELECTED = 0.35  # the share of those that the costly experts fill
_SPARSELY_SELECTED = 8000  # gaps that they fill around held-out entries, where most are missing
_QUICK_VALIDATION, _QUICK_TRAINING = 0.5, 0.6  # what effort="quick" or a blemish leaves of each


@dataclass(frozen=True)
class Effort:
    """For problems with so many gaps and entries each.

    Attributes
    ----------
    level
        Near 1 for ordinary damage, and less for a blemish.
    thrift
        How much more a step must gain in a long run.
    mostly_missing
        Whether the measured entries are few and scattered, as in the papers' experiments.
    blemish
        Whether it is a small repair in a large array.
    """

    gaps: float
    entries: int
    level: float
    thrift: float
    name: str
    mostly_missing: bool
    blemish: bool
    census: Census

    @classmethod
    def of(cls, problems: Sequence[Problem], roles: Roles, census: Census, name: str) -> Effort:
        """`census` is that of the whole run, for which the problems stand."""
        gaps = max(float(np.mean([np.count_nonzero(each.wanted) for each in problems])), 1.0)
        size = census.entries / costs.RECORDING
        thrift = 1.0 if name == costs.BEST else float(np.clip(math.sqrt(size), 1, 4))
        level = float(np.clip((gaps / _USUAL_GAPS) ** 0.25, *_LEVELS)) / thrift**0.25
        missing = problems[0].missing
        mostly_missing = 2 * gaps > missing.size and is_scattered(missing)
        channels = math.prod(missing.shape[axis] for axis in roles.channels)
        blemish = gaps <= _BLEMISH * channels and missing.size > SMALL / 5 and name != costs.BEST
        return cls(gaps, missing.size, level, thrift, name, mostly_missing, blemish, census)

    @property
    def quick(self) -> bool:
        return self.name == costs.QUICK

    def price(self, cost: float) -> float:
        """Return the dB that an expert of this cost must gain, for its time over the whole run."""
        return costs.expert_price(cost, self.census, self.name)

    @property
    def validation(self) -> float:
        """The share of the usual number of entries to hold out."""
        return min(self.level, 1) ** 2 * (_QUICK_VALIDATION if self.quick or self.blemish else 1)

    @property
    def training(self) -> float:
        """The share of the usual training of a gate."""
        return min(self.level, 1) * (_QUICK_TRAINING if self.quick or self.blemish else 1)

    @property
    def gated(self) -> float:
        """How many held-out entries the first gate learns from."""
        return _GATED * min(self.level, 1) ** 2

    @property
    def selected(self) -> float:
        """How many held-out entries the costly experts fill."""
        if self.mostly_missing:  # Each costs the many real gaps around it too.
            return _SPARSELY_SELECTED * (self.entries / self.gaps - 1)
        return _SELECTED * self.gated

    @property
    def impatience(self) -> float:
        """By how much prices rise: on a large array, with many gaps, and in a small repair."""
        if self.name == costs.BEST:
            return 1.0
        size = max(self.thrift, min(math.sqrt(self.entries / LARGE) * 1.5, 2.5))
        many = 1 if self.mostly_missing else max(self.gaps / _MANY_GAPS, 1)
        return size * (many / min(self.level, 1)) ** 2

    @property
    def tiny(self) -> bool:
        return self.entries < _TINY

    @property
    def thorough(self) -> bool:
        """Whether the array is small enough, and its damage large enough, to try many settings."""
        return self.entries <= 2 * SMALL and self.thrift == 1 and not self.blemish
