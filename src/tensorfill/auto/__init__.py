"""The default method: experts propose, and a judge that has learnt from lessons weighs them.

Start at `learning`, which makes a `plan`, and `filling`, which follows one. The three parts know
little of each other:

- `experts` run the registry's methods. `shortlist` picks the costly ones, within an `effort`.
- `lessons` are measured entries that `holdout` hides in the shape of the real gaps.
- The `judge` reads the `evidence`. It starts from plain `weights`, adjusts them with a `network`,
  and tells the error by `doubt`. `training` fits all three to the lessons.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from tensorfill.aliases import JsonObject
from tensorfill.auto import filling, fixed_blend
from tensorfill.auto.plan import Plan, check_plan
from tensorfill.solvers.method import Iterates, Method, Problem
from tensorfill.solvers.options import option

_SOURCES = {
    "flow": "the neighbouring planes, moved along their motion",
    "inpaint": "the gaps' surroundings in the same plane",
    "smooth": "smooth interpolation",
    "patch": "similar patches elsewhere in the data",
    "eof": "the same pixels in other planes",
}


def _effort(value: object) -> str:
    if value not in ("full", "quick"):
        raise ValueError('"full" or "quick"')
    return str(value)


@dataclass(frozen=True)
class Options:
    plan: JsonObject | None = option(  # noqa: RUF009  It returns a field.
        None, "The plan of an earlier report, to skip the choosing.", check_plan
    )
    effort: str = option(
        "full", '"quick" is several times faster, and errs a little more.', _effort
    )
    # Not options: a plan runs to its end.
    tolerance = 0.0
    max_iterations = math.inf


def solve(problem: Problem, options: Options) -> Iterates:
    """Run the experts of the plan, which has been learnt by now, and have its judges weigh them."""
    assert options.plan is not None
    plan = Plan.from_json(options.plan)
    return (filling.follow if plan.rounds else fixed_blend.follow)(plan, problem)


def relied_on(plan: JsonObject | None) -> str:
    """Say in plain words where a fill's values came from."""
    shares: dict[str, float] = {}
    for step in (plan or {}).get("steps", ()):
        source = _SOURCES.get(step["method"], "a low-rank model of all the data")
        shares[source] = shares.get(source, 0) + step["weight"]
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
    uses_neighbours=True,
    local=True,
    planar=True,
    footprint=14,
)
