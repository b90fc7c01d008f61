"""What `auto` has fitted, and its form as JSON, which users store and pass back."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace

from tensorfill.aliases import JsonObject
from tensorfill.auto import experts
from tensorfill.auto.experts.base import Step, restated
from tensorfill.auto.gating.gate import KINDS, Gate
from tensorfill.errors import InputError
from tensorfill.solvers.local.planes.roles import Roles
from tensorfill.solvers.options import count, nonnegative, options_as_json, parse_options

VERSION = 2


@dataclass(frozen=True)
class Round:
    """So many of the plan's steps, and for each kind of gap the gate of their proposals.

    If the steps are `chained`, each one starts from the fills of those before it.
    """

    steps: int
    gates: Mapping[str, Gate]
    chained: bool = False


@dataclass(frozen=True)
class Plan:
    """Experts to run, and how to blend them.

    Attributes
    ----------
    balanced
        The axes whose slices are brought to one brightness first.
    relative_error
        The error on the validation set, as a share of the measured entries' standard deviation.
    roles, rounds
        Without them the plan is a fixed blend, with the steps' weights, and has version 1.
    """

    steps: tuple[Step, ...]
    balanced: tuple[int, ...]
    relative_error: float
    roles: Roles | None = None
    rounds: tuple[Round, ...] = ()

    def with_all_axes(self, kept: Sequence[bool]) -> Plan:
        """Restate a plan for a problem's axes in terms of the user's, some of length 1."""
        axes = [axis for axis, keep in enumerate(kept) if keep]
        if not axes:
            return self
        return replace(
            self,
            steps=tuple(replace(s, options=restated(s.options, kept)) for s in self.steps),
            balanced=tuple(axes[axis] for axis in self.balanced),
            roles=self.roles and self.roles.renumbered(axes),
        )

    def to_json(self) -> JsonObject:
        steps = [
            {"method": s.method.name, "options": options_as_json(s.options), "weight": s.weight}
            for s in self.steps
        ]
        plan = {
            "version": VERSION if self.roles else 1,
            "steps": steps,
            "balanced": list(self.balanced),
            "relative_error": self.relative_error,
        }
        if self.roles:
            plan["axes"] = {role: list(axes) for role, axes in asdict(self.roles).items()}
            plan["rounds"] = [
                {
                    "steps": each.steps,
                    "chained": each.chained,
                    "judges": {kind: gate.to_json() for kind, gate in each.gates.items()},
                }
                for each in self.rounds
            ]
        return plan

    @classmethod
    def from_json(cls, plan: JsonObject) -> Plan:
        version = plan["version"]
        if version not in (1, VERSION):
            raise InputError(f"its version is {version!r}, and this release reads 1 and {VERSION}")
        if version == VERSION and not {"axes", "rounds"} <= set(plan):
            raise InputError(f"its version is {version}, but it has no axes or no rounds")
        steps = tuple(_step(step) for step in plan["steps"])
        if not any(step.weight for step in steps):
            raise InputError("no step has a weight")
        fixed = cls(steps, _axes(plan["balanced"]), nonnegative(plan["relative_error"]))
        if version == 1:
            return fixed
        (y, x), channels, series = (
            _axes(plan["axes"][role]) for role in ("plane", "channels", "series")
        )
        if len({y, x, *channels, *series}) < 2 + len(channels) + len(series):
            raise InputError("it gives an axis two roles")
        rounds = tuple(_round(each) for each in plan["rounds"])
        if sum(each.steps for each in rounds) != len(steps):
            raise InputError("its rounds do not match its steps")
        return replace(fixed, roles=Roles((y, x), channels, series), rounds=rounds)


def _axes(given: Sequence[int]) -> tuple[int, ...]:
    if not all(type(axis) is int and axis >= 0 for axis in given):
        raise InputError("its axes are not numbers from 0")
    return tuple(given)


def _step(step: JsonObject) -> Step:
    if step["method"] not in (methods := experts.methods()):
        raise InputError(f"{step['method']!r} is not a method that it can blend")
    method = methods[step["method"]]
    options: object = parse_options(method.name, method.options, step["options"])
    return Step(
        experts.expert_for(method.name, options), method, options, nonnegative(step["weight"])
    )


def _round(given: JsonObject) -> Round:
    gates = {
        kind: Gate.from_json(given["judges"][kind]) for kind in KINDS if kind in given["judges"]
    }
    return Round(count(given["steps"]), gates, bool(given["chained"]))
