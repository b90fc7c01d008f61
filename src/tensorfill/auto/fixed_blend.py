"""Follow a plan of version 1: run its methods, and blend their fills with fixed weights.

`patch` starts from the blend of the steps before it, and a step of weight 0 serves only as that
start. Such plans are still made where one model is exact, or where there is nothing to learn from.
"""

from __future__ import annotations

import math
from collections.abc import Generator
from contextlib import closing
from functools import partial

import numpy as np

from tensorfill.auto.balance import Balance
from tensorfill.auto.plan import Plan, Step
from tensorfill.solvers.local import patch
from tensorfill.solvers.loop import advance
from tensorfill.solvers.method import Iterate, Iterates, Problem

_EFFORT = {"smooth": 1, "patch": 8}  # rough shares of the time, for the progress bar
_OTHER_EFFORT = 4


def follow(plan: Plan, problem: Problem) -> Iterates:
    """Run each step, and yield their weighted mean. Each step counts as one iteration."""
    axes = (problem.axis("The plan's balanced axis", axis) for axis in plan.balanced)
    balance = Balance.of(problem, [axis for axis in axes if axis is not None])
    efforts = [_EFFORT.get(step.method.name, _OTHER_EFFORT) for step in plan.steps]
    blend, weight = None, 0.0
    for number, step in enumerate(plan.steps):
        with closing(_run(step, balance.problem, blend)) as iterates:
            for share, iterate in iterates:
                done = (sum(efforts[:number]) + share * efforts[number]) / sum(efforts)
                yield Iterate(partial(_shown, balance, iterate), math.inf, done, interim=True)
        estimate, weight = iterate.array(), weight + step.weight
        del iterate
        if blend is None or weight == step.weight:
            blend = estimate
        else:
            blend += (estimate - blend) * (step.weight / weight)
        del estimate
        yield Iterate(partial(balance.undo, blend), math.inf, done)


def _shown(balance: Balance, iterate: Iterate) -> np.ndarray:
    return balance.undo(iterate.array())


def _run(
    step: Step, problem: Problem, start: np.ndarray | None
) -> Generator[tuple[float, Iterate], None, object]:
    if step.method.name == patch.METHOD.name and start is not None:
        return advance(patch.refine(problem, start, step.options), step.options)
    return advance(step.method.solve(problem, step.options), step.options)
