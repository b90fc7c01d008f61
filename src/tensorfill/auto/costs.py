"""What the experts cost over a whole run, and what they must gain for it.

Times are nominal seconds on one core. They are never measured, as a result must not depend on the
machine or its load.
"""

from __future__ import annotations

import math

from tensorfill.auto.kinds import HOLES, KINDS, PLANES, THIN, Census

QUICK, FULL, BEST = EFFORTS = "quick", "full", "best"
RECORDING = 16_000_000  # entries; a larger array is expected to take little longer than a copy

COPYING = 25e-9  # for each entry that is read, compressed and written
PREDICTING = 0.5e-6  # for each thin gap, by the linear predictor
MIXING_NEAR = 5e-6  # for each entry around thin gaps or small holes, by the whole mixture
UNIT = 0.5e-6  # for each gap, by an expert whose `cost` is 1
# For each gap, by the mixture: its first round, and the costly experts that holes mostly get.
MIXING = {PLANES: 2e-6, HOLES: 10e-6}
SCREENING = 5.0  # to find out what a costly expert would gain

# What the mixture may take for thin gaps, beyond the time of a copy: in a stack, and at the least.
_PATIENCE = {QUICK: (4.0, 4.0), FULL: (40.0, 4.0), BEST: (math.inf, math.inf)}
_STACK = 8_000_000  # entries; the patience falls as an array grows beyond this
_THIN_PRICE = 1.0  # dB that it must gain on the predictor for each doubling beyond that
_THIN_HOPE = {QUICK: 0.0, FULL: 1.5, BEST: 0.0}  # dB; at a higher price it is not even tried
_PRICE = 0.3  # dB that a costly expert must gain for doubling the time of a copy
_RARE = 0.02  # of the gaps; dead pixels that are fewer would be overlooked among holes
_MINOR = 0.1  # of the gaps; so would lost planes, or anything beside them


def thin_price(census: Census, effort: str) -> float:
    """Return the dB that the mixture must gain on the predictor alone. Infinite if it cannot."""
    most, least = _PATIENCE[effort]
    allowed = max(most * _STACK / max(census.entries, _STACK), least) + COPYING * census.entries
    price = _THIN_PRICE * math.log2(max(MIXING_NEAR * census.near_thin / allowed, 1))
    return price if price <= _THIN_HOPE[effort] else math.inf


def expert_price(cost: float, census: Census, effort: str) -> float:
    """Return the dB that a costly expert must gain, for the time that it adds to a recording."""
    if effort == BEST or census.entries <= RECORDING:
        return 0.0
    # Around a small hole, most of the work goes into its surroundings.
    work = max(census.count(), census.near_holes * bool(census.count(HOLES)))
    seconds = SCREENING + cost * UNIT * work
    return _PRICE * math.log2(1 + seconds / (COPYING * census.entries))


def filling_seconds(census: Census, effort: str) -> dict[str, float]:
    """Return the time that each kind of gap is likely to take."""
    alone = thin_price(census, effort) == math.inf
    thin = PREDICTING * census.count(THIN) if alone else MIXING_NEAR * census.near_thin
    rates = dict.fromkeys(MIXING, MIXING[PLANES]) if effort == QUICK else MIXING
    found = {THIN: thin} | {kind: rate * census.count(kind) for kind, rate in rates.items()}
    around = MIXING_NEAR * census.near_holes * rates[HOLES] / MIXING[HOLES]
    return found | {HOLES: max(found[HOLES], around)}


def effort_for(kind: str, share: float, effort: str) -> str:
    """Return the effort for a kind with this share of the gaps. A few specks earn no patches."""
    return QUICK if kind == THIN and share < _RARE and effort == FULL else effort


def goes_by_kind(census: Census, effort: str) -> bool:
    """Tell whether the gaps need a plan by kind. A recording in which none was seen does too."""
    return bool(kinds_apart(census, effort)) if census.count() else census.entries > RECORDING


def kinds_apart(census: Census, effort: str) -> list[str]:
    """List the kinds that get a plan of their own. The others are filled as holes are."""
    thin, holes, planes = (census.count(kind) for kind in KINDS)
    overlooked = thin < 2 * census.dead and thin < _RARE * holes
    apart = [THIN] * (overlooked or thin_price(census, effort) > 0)
    if planes and thin + holes:
        uneven = min(planes, thin + holes) < _MINOR * census.count()
        apart += [PLANES] * (bool(apart) or uneven or census.entries > RECORDING)
    return apart
