"""Follow a plan: round after round, its experts propose and its judges decide."""

from __future__ import annotations

import math
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from tensorfill.auto import experts, judge
from tensorfill.auto.balance import Balance
from tensorfill.auto.evidence import Verdict, first_evidence
from tensorfill.auto.plan import Plan
from tensorfill.solvers.local.planes.film import Film
from tensorfill.solvers.local.planes.roles import find_roles
from tensorfill.solvers.loop import Output, relayed
from tensorfill.solvers.method import Iterate, Iterates, Problem

_TIME = {"patch": 4.0, "flow": 3.0, "inpaint": 0.5}  # rough shares, for the progress bar


def follow(plan: Plan, problem: Problem) -> Iterates:
    """Yield interim iterates, and then the fill with its uncertainty."""
    axes = (problem.axis("The plan's balanced axis", axis) for axis in plan.balanced)
    balance = Balance.of(problem, [axis for axis in axes if axis is not None])
    film = _film(plan, balance.problem)
    times = np.cumsum([0, *(_TIME.get(step.method.name, 2.0) for step in plan.steps)])
    times, shown = times / times[-1], film.given.data

    def timed(
        work: Generator[float, None, Output], first: int, last: int
    ) -> Generator[Iterate, None, Output]:
        def interim(share: float) -> Iterate:
            done = times[first] + share * (times[last] - times[first])
            return Iterate(lambda: balance.undo(shown), math.inf, done, interim=True)

        return relayed(work, interim)

    evidence, done = (yield from timed(first_evidence(film), 0, 0)), 0
    start, verdict = experts.Start(film), None
    for each in plan.rounds:
        if verdict is not None:
            evidence, shown = evidence.after(verdict), start.filled(verdict.values)
            start = experts.Start(film, shown)
        for number, step in enumerate(plan.steps[done : done + each.steps], done):
            found = yield from timed(experts.propose(step, number, start), number, number + 1)
            evidence.add(found, number)
            if verdict is not None and (each.chained or experts.leads(step)):
                start = start.after(*found.values())
        done += each.steps
        deciding = judge.decide(each.judges, evidence, plan.relative_error)
        verdict = yield from timed(deciding, done, done)
    assert verdict is not None
    yield Iterate(
        balance.undo(film.filled(verdict.values)),
        0.0,
        uncertainty=_deviations(film, verdict) * balance.scale,
    )


def _film(plan: Plan, problem: Problem) -> Film:
    """See the problem as the plan's own was seen, as far as its axes allow."""
    assert plan.roles is not None
    planned = (*plan.roles.plane, *plan.roles.channels, *plan.roles.series)
    axes = {axis: problem.axis("The plan's axis", axis) for axis in planned}
    y, x = (axes[axis] for axis in plan.roles.plane)
    if y is None or x is None or y == x:
        return Film(problem, find_roles(problem))
    channels = {axes[axis] for axis in plan.roles.channels}
    others = [axis for axis in range(problem.data.ndim) if axis not in (y, x)]
    roles = replace(
        plan.roles,
        plane=(y, x),
        channels=tuple(axis for axis in others if axis in channels),
        series=tuple(axis for axis in others if axis not in channels),
    )
    return Film(problem, roles)


def _deviations(film: Film, verdict: Verdict) -> np.ndarray:
    """Return the expected error in the problem's shape. That of complex data has two parts."""
    parts = 2 if film.given.data.dtype.kind == "c" else 1
    deviations = np.zeros(film.given.data.shape, np.float32)
    variances = verdict.variances
    if parts == 2:
        np.add.at(deviations.reshape(-1), film.places // 2, variances)
        return np.sqrt(deviations)
    deviations.reshape(-1)[film.places] = np.sqrt(variances)
    return deviations
