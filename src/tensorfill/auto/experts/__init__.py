"""The experts, in the order in which they run. A new one is one file, and one line here.

Start at `base`, which says what an expert is. `inpaint` is the shortest.
"""

from __future__ import annotations

from typing import Any

from tensorfill.auto.experts import (
    aligned_patch,
    eof,
    flow,
    inpaint,
    linear,
    low_rank,
    patch,
    regression,
    series,
    smooth,
)
from tensorfill.auto.experts.base import Expert
from tensorfill.solvers.registry import COMPLETION

EXPERTS: list[Expert] = [
    inpaint.EXPERT,
    linear.EXPERT,
    flow.EXPERT,
    eof.EXPERT,
    series.EXPERT,
    regression.EXPERT,
    smooth.EXPERT,
    aligned_patch.EXPERT,
    patch.EXPERT,
    low_rank.EXPERT,
]
# The step for data that leave nothing to learn from.
FALLBACK = smooth.FALLBACK


def methods() -> dict[str, Any]:
    """Return the methods that a plan may name: the experts', and any other of the registry."""
    return COMPLETION | {method.name: method for each in EXPERTS for method in each.methods}


def expert_for(name: str, options: Any) -> Expert:
    """Return the expert that runs a stored step."""
    return next((each for each in EXPERTS if each.runs(name, options)), low_rank.EXPERT)
