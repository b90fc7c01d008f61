"""Follow a plan of any version."""

from __future__ import annotations

import math
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np

from tensorfill.auto.balance import Balance
from tensorfill.auto.experts.base import Start
from tensorfill.auto.gating import gate
from tensorfill.auto.gating.features import Blend, first_input
from tensorfill.auto.plan import Plan
from tensorfill.solvers.local.planes.roles import find_roles
from tensorfill.solvers.local.planes.stack import PlaneStack
from tensorfill.solvers.loop import Output, advance, relayed
from tensorfill.solvers.method import Iterate, Iterates, Problem


def predict(plan: Plan, problem: Problem) -> Iterates:
    """Yield interim iterates, and then the fill."""
    axes = (problem.axis("The plan's balanced axis", axis) for axis in plan.balanced)
    balance = Balance.of(problem, [axis for axis in axes if axis is not None])
    times = np.cumsum([0, *(step.expert.cost for step in plan.steps)])
    return (_gated if plan.rounds else _fixed)(plan, balance, times / times[-1])


def _gated(plan: Plan, balance: Balance, times: np.ndarray) -> Iterates:
    """Round after round, the experts propose and the gates weigh."""
    stack = _stack(plan, balance.problem)
    shown = stack.given.data

    def timed(
        work: Generator[float, None, Output], first: int, last: int
    ) -> Generator[Iterate, None, Output]:
        def interim(share: float) -> Iterate:
            done = times[first] + share * (times[last] - times[first])
            return Iterate(lambda: balance.undo(shown), math.inf, done, interim=True)

        return relayed(work, interim)

    given, done = (yield from timed(first_input(stack), 0, 0)), 0
    start, blend = Start(stack), None
    for each in plan.rounds:
        if blend is not None:
            given, shown = given.after(blend), start.filled(blend.values)
            start = Start(stack, shown)
        for number, step in enumerate(plan.steps[done : done + each.steps], done):
            found = yield from timed(step.expert.propose(step, number, start), number, number + 1)
            given.add(found, number)
            if blend is not None and (each.chained or step.expert.leads):
                start = start.after(found.get(step.name(number), blend.values))
        done += each.steps
        blend = yield from timed(gate.decide(each.gates, given, plan.relative_error), done, done)
    assert blend is not None
    deviations = _deviations(stack, blend)
    if np.ndim(balance.scale):
        deviations = deviations * balance.scale
    yield Iterate(balance.undo(stack.filled(blend.values)), 0.0, uncertainty=deviations)


def _fixed(plan: Plan, balance: Balance, times: np.ndarray) -> Iterates:
    """Yield the weighted mean of the steps, each of which may go on from those before it.

    A step of weight 0 serves only as that start. Each step counts as one iteration.
    """

    def shown(iterate: Iterate) -> np.ndarray:
        return balance.undo(iterate.array())

    blend, weight = None, 0.0
    for number, step in enumerate(plan.steps):
        solving = step.expert.solve(step, balance.problem, blend)
        with closing(advance(solving, step.options)) as iterates:
            for share, iterate in iterates:
                done = times[number] + share * (times[number + 1] - times[number])
                yield Iterate(partial(shown, iterate), math.inf, done, interim=True)
        estimate, weight = iterate.array(), weight + step.weight
        if blend is None or weight == step.weight:
            blend = estimate
        else:
            blend += (estimate - blend) * (step.weight / weight)
        del iterate, estimate
        yield Iterate(partial(balance.undo, blend), math.inf, done)


def _stack(plan: Plan, problem: Problem) -> PlaneStack:
    """See the problem as the plan's own was seen, as far as its axes allow."""
    assert plan.roles is not None
    planned = (*plan.roles.plane, *plan.roles.channels, *plan.roles.series)
    axes = {axis: problem.axis("The plan's axis", axis) for axis in planned}
    y, x = (axes[axis] for axis in plan.roles.plane)
    if y is None or x is None or y == x:
        return PlaneStack(problem, find_roles(problem))
    channels = {axes[axis] for axis in plan.roles.channels}
    others = [axis for axis in range(problem.data.ndim) if axis not in (y, x)]
    roles = replace(
        plan.roles,
        plane=(y, x),
        channels=tuple(axis for axis in others if axis in channels),
        series=tuple(axis for axis in others if axis not in channels),
    )
    return PlaneStack(problem, roles)


def _deviations(stack: PlaneStack, blend: Blend) -> np.ndarray:
    """Return the expected error in the problem's shape. That of complex data has two parts."""
    deviations = np.zeros(stack.given.data.shape, np.float32)
    if stack.given.data.dtype.kind == "c":
        np.add.at(deviations.reshape(-1), stack.places // 2, blend.variances)
        return np.sqrt(deviations)
    deviations.reshape(-1)[stack.places] = np.sqrt(blend.variances)
    return deviations
