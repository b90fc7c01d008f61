"""The default method: a mixture of experts, whose gate is trained on held-out voxels.

Start at `fit`, which makes a `plan`, and `predict`, which follows one. The parts know little of
each other:

- `experts` has one file for each expert. `selection` keeps the costly ones that earn their time.
- `holdout` hides measured entries in the shape of the real gaps. They are the `validation` set.
- `gating` weighs the experts' proposals at each gap, and models the variance of their blend.
- `kinds` tells thin gaps, holes and lost planes apart, and `plan_by_kind` holds a plan for each.
- `costs` prices an expert's time over a whole run.
- `settings` has the tuned numbers that the experts share.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from tensorfill.aliases import JsonObject
from tensorfill.auto.costs import EFFORTS
from tensorfill.auto.plan import Plan
from tensorfill.auto.plan_by_kind import Part, PlanByKind, check_plan
from tensorfill.auto.predict import predict
from tensorfill.solvers.method import Iterates, Method, Problem
from tensorfill.solvers.options import option


def _effort(value: object) -> str:
    if value not in EFFORTS:
        raise ValueError('"full", "quick" or "best"')
    return str(value)


@dataclass(frozen=True)
class Options:
    plan: JsonObject | None = option(  # noqa: RUF009  It returns a field.
        None, "The plan of an earlier report, to skip the choosing.", check_plan
    )
    effort: str = option(
        "full",
        '"quick" is several times faster, and errs a little more. "best" takes any time for the'
        " last half decibel.",
        _effort,
    )
    # Not options: a plan runs to its end.
    tolerance = 0.0
    max_iterations = math.inf


def solve(problem: Problem, options: Options) -> Iterates:
    """Run the experts of the plan, which has been fitted by now, and have its gates weigh them."""
    assert options.plan is not None
    return predict(Plan.from_json(options.plan), problem)


def relied_on(plan: JsonObject | None) -> str:
    """Say in plain words where a fill's values came from."""
    shares: dict[str, float] = {}
    by_kind = PlanByKind.among(plan)
    for part in by_kind.parts.values() if by_kind else [Part(plan, 1.0, 0.0)] if plan else ():
        for source, share in part.sources:
            shares[source] = shares.get(source, 0) + share
    total = sum(shares.values())
    ranked = sorted(shares.items(), key=lambda item: -item[1])
    parts = [f"{source} ({share / total:.0%})" for source, share in ranked if share >= 0.05 * total]
    return ", and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


METHOD = Method(
    "auto",
    "Tries several methods on hidden entries, blends them voxel by voxel, and says how far to"
    " trust each.",
    Options,
    solve,
    "Jacobs et al., Adaptive Mixtures of Local Experts, Neural Computation 1991",
    uses_neighbours=True,
    local=True,
    planar=True,
    footprint=14,
)
