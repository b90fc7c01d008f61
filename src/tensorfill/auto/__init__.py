"""The default method: choose a blend of fills by hold-out, and say how wrong it expects to be."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from tensorfill.auto.blend import follow
from tensorfill.auto.plan import Plan, check_plan
from tensorfill.solvers.method import Iterates, Method, Problem
from tensorfill.solvers.options import option


@dataclass(frozen=True)
class Options:
    plan: dict[str, Any] | None = option(  # noqa: RUF009  It returns a field.
        None, "The plan of an earlier report, to skip the choosing.", check_plan
    )
    # Not options: a plan runs to its end.
    tolerance = 0.0
    max_iterations = math.inf


def solve(problem: Problem, options: Options) -> Iterates:
    """Run the methods of the plan, which has been chosen by now, and blend their fills."""
    assert options.plan is not None
    return follow(Plan.from_json(options.plan), problem)


METHOD = Method(
    "auto",
    "Tries methods on hidden entries, blends the best, and reports the error to expect.",
    Options,
    solve,
    uses_neighbours=True,
    local=True,
    footprint=12,
)
