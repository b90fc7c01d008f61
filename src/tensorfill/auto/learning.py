"""Learn a plan: let the experts fill the lessons, keep those that help, and train the judges."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tensorfill.auto import experts, judge, training
from tensorfill.auto.balance import Balance, uneven_axes
from tensorfill.auto.effort import Effort
from tensorfill.auto.evidence import Evidence, Verdict, first_evidence
from tensorfill.auto.lessons import Lessons
from tensorfill.auto.plan import Plan, Round, Step
from tensorfill.auto.shortlist import Shortlist
from tensorfill.solvers.local import smooth
from tensorfill.solvers.local.neighbours import measured_spread
from tensorfill.solvers.local.planes.roles import find_roles
from tensorfill.solvers.loop import Observer, watched, within
from tensorfill.solvers.method import Problem


def learn(problems: Sequence[Problem], whole: int, quick: bool, observer: Observer) -> Plan:
    """Return the plan, in the problems' own axes, for the `whole` entries that they stand for.

    The first round has the quick experts. Unless the run is `quick`, a second one has the costly
    experts that improve on the first round's blend.
    """
    problems = [replace(problem, kept=()) for problem in problems]
    spread, roles = measured_spread(problems), find_roles(problems[0])
    balanced = uneven_axes(problems[0], roles.plane) if spread else ()
    balances = [Balance.of(problem, balanced) for problem in problems]
    effort, rng = Effort.of(problems, whole, quick), np.random.default_rng(problems[0].seed)
    lessons = Lessons.of([balance.problem for balance in balances], roles, effort.lessons)
    unit = float(np.sqrt(np.mean(np.square(balances[0].scale)))) / (spread or 1)
    if not spread or len(lessons.truth) < training.FEWEST:
        error = lessons.score(smooth.METHOD, smooth.Options(), observer)
        return Plan((Step(smooth.METHOD, smooth.Options(), 1.0),), (), error * unit)

    def judged(
        evidence: Evidence, lessons: Lessons, steps: int, at: float
    ) -> tuple[Round, Verdict]:
        pause = within(observer, at, at)
        judges = watched(training.train(evidence, lessons, effort.training, rng), pause)
        return Round(steps, judges), watched(judge.decide(judges, evidence, spread), pause)

    steps = experts.suited(lessons.film, effort)
    start = experts.Start(lessons.film, None, lessons.windows)
    evidence = _proposed(steps, start, within(observer, 0, 0.3))
    rough = evidence.mean()
    lessons, kept = lessons.focused(rough, effort.judged)
    evidence = evidence.at(lessons.film, kept)
    first, verdict = judged(evidence, lessons, len(steps), 0.3)
    plan = Plan(
        _weighed(steps, verdict), balanced, lessons.error(verdict.values) * unit, roles, (first,)
    )
    if quick and steps[0].method is not smooth.METHOD:
        return plan

    estimate = lessons.film.filled(verdict.values, start.filled(rough))
    lessons, apart = lessons.unrepeated()
    lessons, kept = lessons.focused(verdict.values[apart], effort.focus)
    estimate = estimate[: len(lessons.windows)]
    shortlist = Shortlist(lessons, estimate, effort, steps, rng, within(observer, 0.35, 0.95))
    if exact := shortlist.exact():
        return Plan((replace(exact[0], weight=1.0),), balanced, lessons.error(exact[1]) * unit)
    if not (chosen := shortlist.chosen()):
        return plan
    evidence = evidence.after(verdict).at(lessons.film, kept)
    for number, (step, values) in enumerate(chosen, len(steps)):
        evidence.add({experts.name_of(step, number): values}, number)
    second, verdict = judged(evidence, lessons, len(chosen), 0.95)
    weighed = _weighed([*plan.steps, *(step for step, _ in chosen)], verdict)
    return Plan(
        weighed,
        balanced,
        lessons.error(verdict.values) * unit,
        roles,
        (first, replace(second, chained=shortlist.leading)),
    )


def _proposed(steps: list[Step], start: experts.Start, observer: Observer) -> Evidence:
    evidence = watched(first_evidence(start.film), within(observer, 0, 0))
    for number, step in enumerate(steps):
        turn = within(observer, number / len(steps), (number + 1) / len(steps))
        evidence.add(watched(experts.propose(step, number, start), turn), number)
    return evidence


def _weighed(steps: list[Step], verdict: Verdict) -> tuple[Step, ...]:
    """Give each step its share of the verdict. Those of an earlier round share what is left."""
    shares = np.pad(verdict.shares, (0, len(steps) - len(verdict.shares)))
    shares += max(1 - shares.sum(), 0) * np.array([step.weight for step in steps])
    shares = (shares + 1e-9) / (shares + 1e-9).sum()
    return tuple(replace(s, weight=w) for s, w in zip(steps, shares.tolist(), strict=True))
