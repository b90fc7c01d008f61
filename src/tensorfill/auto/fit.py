"""Make a plan: let the experts fill held-out entries, keep those that help, and train the gates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tensorfill.auto import costs, spacing
from tensorfill.auto.balance import Balance, uneven_axes
from tensorfill.auto.experts import EXPERTS, FALLBACK
from tensorfill.auto.experts.base import Gaps, Start, Step
from tensorfill.auto.gating import gate, training
from tensorfill.auto.gating.features import Blend, GateInput, first_input
from tensorfill.auto.kinds import Census
from tensorfill.auto.plan import Plan, Round
from tensorfill.auto.selection import Selection
from tensorfill.auto.settings import FEWEST_SAMPLES, Effort
from tensorfill.auto.validation import ValidationSet
from tensorfill.solvers.local.neighbours import measured_noise, measured_spread
from tensorfill.solvers.local.planes.roles import find_roles
from tensorfill.solvers.local.planes.stack import PlaneStack
from tensorfill.solvers.loop import Observer, watched, within
from tensorfill.solvers.method import Problem

_SUFFICING = 0.4  # of the first blend's weight
_NEARLY_EXACT = 0.05  # of the spread: with a smaller error, a costly model may hold exactly


def fit(problems: Sequence[Problem], census: Census, effort_name: str, observer: Observer) -> Plan:
    """Return the plan, in the problems' own axes, for the whole run that they stand for.

    The first round has the quick experts. Unless the run is `quick`, a second one has the costly
    experts that improve on the first round's blend. Scattered gaps always need those.
    """
    problems = [replace(problem, kept=()) for problem in problems]
    spread, roles = measured_spread(problems), find_roles(problems[0])
    balanced = uneven_axes(problems[0], roles.plane) if spread else ()
    balances = [Balance.of(problem, balanced) for problem in problems]
    effort = Effort.of(problems, roles, census, effort_name)
    rng = np.random.default_rng(problems[0].seed)
    validation = ValidationSet.of([each.problem for each in balances], roles, effort.validation)
    unit = float(np.sqrt(np.mean(np.square(balances[0].scale)))) / (spread or 1)
    if not spread or len(validation.truth) < FEWEST_SAMPLES:
        error = validation.score(FALLBACK.method, FALLBACK.options, observer)
        return Plan((FALLBACK,), (), error * unit)

    def gated(given: GateInput, on: ValidationSet, steps: int, at: float) -> tuple[Round, Blend]:
        pause = within(observer, at, at)
        gates = watched(training.train(given, on, effort.training, rng), pause)
        return Round(steps, gates), watched(gate.decide(gates, given, spread, on.folds), pause)

    gaps = Gaps(validation.stack, effort, validation.windows, balances[0].problem)
    start = Start(validation.stack, None, validation.windows)
    steps = [expert.step(options) for expert in EXPERTS for options in expert.suited(gaps)]
    given = _proposed(steps, start, within(observer, 0, 0.3))
    if shrunk := spacing.shrinkage(problems[0], roles, validation):
        given = spacing.symmetric(given)
    rough = given.mean()
    validation, kept = validation.focused(rough, effort.gated)
    given = given.at(validation.stack, kept)
    first, blend = gated(given, validation, len(steps), 0.3)
    error = validation.error(blend.values) * unit
    plan = Plan(_weighed(steps, blend), balanced, error, roles, (first,))

    def followed(stack: PlaneStack) -> Blend:
        pause = within(observer, 0.3, 0.3)
        again = _proposed(steps, Start(stack, None, validation.windows_of(stack)), pause)
        return watched(gate.decide(first.gates, again, spread), pause)

    if shrunk:  # No patch has seen planes so close either.
        noise = measured_noise(balances[0].problem)
        return spacing.rescaled(plan, shrunk, validation, blend, noise, followed)
    sufficing = sum(step.weight for step in plan.steps if step.expert.suffices)
    if sufficing > _SUFFICING and error > _NEARLY_EXACT and effort_name != costs.BEST:
        return plan
    hopeful = [each for each in EXPERTS if effort.price(each.cost) <= each.hope(gaps)]
    if (effort.quick and (gaps.planar or gaps.clouded)) or not hopeful:
        return plan
    if effort.blemish and (trusted := [step for each in hopeful for step in each.trusted(gaps)]):
        return _with_untested(plan, trusted[0].final)

    estimate = validation.stack.filled(blend.values, start.filled(rough))
    validation, disjoint = validation.unrepeated()
    validation, kept = validation.focused(blend.values[disjoint], effort.selected)
    estimate = estimate[: len(validation.windows)]
    selection = Selection(validation, estimate, gaps, rng, within(observer, 0.35, 0.95))
    if exact := selection.screen(hopeful):
        error = validation.error(exact.values) * unit
        return Plan((replace(exact.step, weight=1.0),), balanced, error)
    if not (chosen := selection.refine(hopeful)):
        return plan
    given = given.after(blend).at(validation.stack, kept)
    for number, each in enumerate(chosen, len(steps)):
        given.add({each.step.name(number): each.values}, number)
        given.least_weights[each.step.name(number)] = each.step.expert.least_weight
    second, blend = gated(given, validation, len(chosen), 0.95)
    weighed = _weighed([*plan.steps, *(each.step for each in chosen)], blend)
    rounds = first, replace(second, chained=selection.chained)
    return Plan(weighed, balanced, validation.error(blend.values) * unit, roles, rounds)


def _with_untested(plan: Plan, step: Step) -> Plan:
    """Add a second round with half of the weight. A few small gaps could not teach it more."""
    gates = {gate.GAPS: gate.Gate.halfway(step.name(len(plan.steps)))}
    steps = (*(replace(s, weight=s.weight / 2) for s in plan.steps), replace(step, weight=0.5))
    return replace(plan, steps=steps, rounds=(*plan.rounds, Round(1, gates)))


def _proposed(steps: list[Step], start: Start, observer: Observer) -> GateInput:
    given = watched(first_input(start.stack), within(observer, 0, 0))
    for number, step in enumerate(steps):
        turn = within(observer, number / len(steps), (number + 1) / len(steps))
        given.add(watched(step.expert.propose(step, number, start), turn), number)
    return given


def _weighed(steps: list[Step], blend: Blend) -> tuple[Step, ...]:
    """Give each step its share of the blend. Those of an earlier round share what is left."""
    shares = np.pad(blend.shares, (0, len(steps) - len(blend.shares)))
    shares += max(1 - shares.sum(), 0) * np.array([step.weight for step in steps])
    shares = (shares + 1e-9) / (shares + 1e-9).sum()
    return tuple(replace(s, weight=w) for s, w in zip(steps, shares.tolist(), strict=True))
