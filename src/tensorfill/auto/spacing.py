"""The error between planes that lie closer than any held-out plane's neighbours.

Between thick slices, only a measured slice can be held out, and its neighbours lie twice as far
apart as a real gap's. So planes are held out once more, at twice that spacing. How much the error
grows from the one to the other tells how much it falls towards the real gaps.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import islice

import numpy as np

from tensorfill.auto.gating import variance
from tensorfill.auto.gating.features import Blend, GateInput
from tensorfill.auto.gating.gate import Gate
from tensorfill.auto.plan import Plan
from tensorfill.auto.validation import ValidationSet
from tensorfill.solvers.local.planes import bridging
from tensorfill.solvers.local.planes.roles import Roles
from tensorfill.solvers.local.planes.stack import SPAN, Index, PlaneStack
from tensorfill.solvers.method import Problem

_CLOSER = 0.6  # of the least held-out span
_USUAL_POWER = 0.8  # of the span, in the variance, where too few planes are measured to tell
_CLOSE_PLANES = 6  # real gaps on which the variance model is tried
_MOST_POWER = 1.7  # a cubic's squared error falls faster, but so do the other features


def shrinkage(problem: Problem, roles: Roles, validation: ValidationSet) -> float | None:
    """Return the real gaps' mean span over the least held-out one, if that is far below 1."""
    if not (held := _spans(validation.stack)):
        return None
    stack = PlaneStack(problem, roles)
    real = _spans(stack)
    pixels = len(real) * math.prod(stack.shape) * stack.measured.shape[-1]
    most = 2 * pixels > np.count_nonzero(stack.problem.wanted)
    shrunk = _mean(real) / min(held.values()) if most else 1.0
    return shrunk if shrunk < _CLOSER else None


def symmetric(given: GateInput) -> GateInput:
    """Drop the proposals that suit only a plane midway between two, as every held-out one is."""
    kept = [name for name in given.found if name.rpartition(" ")[0] not in bridging.MIDWAY]
    authors = {name: given.authors[name] for name in kept if name in given.authors}
    return replace(given, found={name: given.found[name] for name in kept}, authors=authors)


def rescaled(
    plan: Plan,
    shrunk: float,
    validation: ValidationSet,
    blend: Blend,
    noise: float,
    fill: Callable[[PlaneStack], Blend],
) -> Plan:
    """Give the span its power in the variance, and state the plan's error for the real gaps.

    `blend` is the plan's on the validation set, and `fill` follows the plan on another stack. No
    error is expected below the data's `noise`.
    """
    (first,) = plan.rounds
    error, whole = validation.error(blend.values), _USUAL_POWER
    if (wider := _wider(validation)) is not None:
        found, stack = fill(wider), validation.stack
        growth = math.log(_mean(_spans(wider)) / _mean(_spans(stack)))
        order = np.argsort(stack.places)
        same = order[np.searchsorted(stack.places[order], wider.places)]
        weights, truth = validation.weights[same], validation.truth[same]
        far, near = (weights @ (v - truth) ** 2 + 1e-30 for v in (found.values, blend.values[same]))
        whole = math.log(far / near) / growth
    most = 2 * math.log(noise / error) / math.log(shrunk) if 0 < noise < error else 0.0
    most = most if noise else math.inf
    whole = float(np.clip(whole, 0, most))
    power = whole / 2
    if (closer := _closer(validation)) is not None:  # The other features foresee some of the fall.
        foreseen = np.mean(fill(closer).variances) / (validation.weights @ blend.variances)
        power = whole - math.log(foreseen) / math.log(shrunk)
    power = float(np.clip(power, -_MOST_POWER, _MOST_POWER))
    gates = {kind: _with_power(gate, power) for kind, gate in first.gates.items()}
    relative = plan.relative_error * shrunk ** (whole / 2)
    return replace(plan, relative_error=relative, rounds=(replace(first, gates=gates),))


def _with_power(gate: Gate, power: float) -> Gate:
    """With two series of planes, the first one's span serves."""
    for number in islice((n for n, name in enumerate(gate.features) if name.startswith(SPAN)), 1):
        model = variance.extrapolated(gate.variance_model, variance.OWN_FEATURES + number, power)
        # The network has seen no such span, and must not read it.
        usual = gate.network.usual.copy()
        usual[1, len(gate.names) + number] = 1000
        gate = replace(gate, variance_model=model, network=replace(gate.network, usual=usual))
    return gate


def _axis(stack: PlaneStack) -> int | None:
    """Return the series of which planes are lost right across the others."""
    missing, series = stack.problem.missing, stack.roles.series
    others = {axis: tuple({*series, *stack.roles.plane} - {axis}) for axis in series}
    return max(series, key=lambda axis: missing.all(others[axis]).mean(), default=None)


def _spans(stack: PlaneStack) -> dict[Index, float]:
    """Return the span of each lost plane that is wanted, and has measured ones on both sides."""
    if not stack.lost.any() or (axis := _axis(stack)) is None:
        return {}
    lost = (tuple(index) for index in np.argwhere(stack.lost).tolist())
    wanted = (index for index in lost if stack.plane(stack.problem.wanted, index).any())
    sides = {i: [next(stack.beyond(i, axis, side), (0,))[0] for side in (-1, 1)] for i in wanted}
    return {index: back * ahead for index, (back, ahead) in sides.items() if back and ahead}


def _mean(spans: dict[Index, float]) -> float:
    return sum(spans.values()) / len(spans)


def _closer(validation: ValidationSet) -> PlaneStack | None:
    """Want a few of the real gaps that no held-out plane lies beside."""
    stack, given = validation.stack, validation.stack.given
    real = PlaneStack(replace(given, wanted=given.missing & ~given.wanted), stack.given_roles)
    bar, wanted = _CLOSER * min(_spans(stack).values()), np.zeros_like(given.wanted)
    close = [index for index, span in _spans(real).items() if span < bar]
    close = [index for index in close if index[0] == close[0][0]]  # Each window takes time.
    within = (*stack.given_roles.channels, *stack.given_roles.plane)
    planes = np.moveaxis(wanted, within, range(-len(within), 0))
    for index in close[:: len(close) // _CLOSE_PLANES + 1]:
        planes[index] = True
    return (
        PlaneStack(replace(given, wanted=wanted & given.missing), stack.given_roles)
        if close
        else None
    )


def _wider(validation: ValidationSet) -> PlaneStack | None:
    """Hide the neighbours of the held-out planes too, where another plane lies beyond them."""
    stack, given = validation.stack, validation.stack.given
    axis = _axis(stack)
    assert axis is not None
    missing, wanted = given.missing.copy(), given.wanted.copy()
    for lacking, hidden in zip(*(np.moveaxis(a, axis, 1) for a in (missing, wanted)), strict=True):
        within = tuple(range(1, lacking.ndim))
        seen = np.flatnonzero(~lacking.all(within))
        for plane in np.flatnonzero(hidden.any(within)):
            after = np.searchsorted(seen, plane)
            if 2 <= after < len(seen) - 1 and plane != seen[after]:
                lacking[seen[after - 1 : after + 1]] = True
            else:
                hidden[plane] = False
    problem = replace(given, data=given.data * ~missing, missing=missing, wanted=wanted & missing)
    wider = PlaneStack(problem, stack.given_roles)
    return wider if _spans(wider) else None
