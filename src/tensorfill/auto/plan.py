"""What `auto` chose, and its form as JSON, which users store and pass back."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from tensorfill.errors import InputError
from tensorfill.solvers.method import Method
from tensorfill.solvers.options import nonnegative, options_as_json, parse_options
from tensorfill.solvers.registry import COMPLETION

VERSION = 1


@dataclass(frozen=True)
class Step:
    """One method's part in the blend. `patch` starts from the blend of the steps before it.

    A step of weight 0 serves only as that start.
    """

    method: Method
    options: Any
    weight: float


@dataclass(frozen=True)
class Plan:
    """Methods to run and blend.

    Attributes
    ----------
    balanced
        The axes whose slices are brought to one brightness first.
    relative_error
        The hold-out error, as a share of the observed entries' standard deviation.
    """

    steps: tuple[Step, ...]
    balanced: tuple[int, ...]
    relative_error: float

    def with_all_axes(self, kept: Sequence[bool]) -> Plan:
        """Restate a plan for a problem's axes in terms of the user's, some of length 1."""
        axes = [axis for axis, keep in enumerate(kept) if keep]
        steps = tuple(replace(step, options=restated(step.options, kept)) for step in self.steps)
        return replace(self, steps=steps, balanced=tuple(axes[axis] for axis in self.balanced))

    def to_json(self) -> dict[str, Any]:
        steps = [
            {"method": s.method.name, "options": options_as_json(s.options), "weight": s.weight}
            for s in self.steps
        ]
        return {
            "version": VERSION,
            "steps": steps,
            "balanced": list(self.balanced),
            "relative_error": self.relative_error,
        }

    @classmethod
    def from_json(cls, plan: Mapping[str, Any]) -> Plan:
        if plan["version"] != VERSION:
            raise InputError(
                f"its version is {plan['version']!r}, and this release reads {VERSION}"
            )
        steps = tuple(_step(step) for step in plan["steps"])
        if not any(step.weight for step in steps):
            raise InputError("no step has a weight")
        balanced = tuple(int(axis) for axis in plan["balanced"])
        return cls(steps, balanced, nonnegative(plan["relative_error"]))


def restated(options: Any, kept: Sequence[bool]) -> Any:
    """Restate a method's options for an array that has more axes, where `kept` is False."""
    axes = [axis for axis, keep in enumerate(kept) if keep]
    changes: dict[str, Any] = {}
    for name in ("shape", "spacing"):
        if isinstance(extents := getattr(options, name, None), tuple):
            given = dict(zip(axes, extents, strict=True))
            changes[name] = tuple(given.get(axis, 1) for axis in range(len(kept)))
    for name in ("tube_axis", "motion_axes"):
        if named := getattr(options, name, None):
            changes[name] = tuple(axes[axis] for axis in named)
    if (principal := getattr(options, "principal_axis", None)) is not None:
        changes["principal_axis"] = axes[principal]
    return replace(options, **changes)


def _step(step: Mapping[str, Any]) -> Step:
    if step["method"] not in COMPLETION:
        raise InputError(f"{step['method']!r} is not a method that it can blend")
    method = COMPLETION[step["method"]]
    options: Any = parse_options(method.name, method.options, step["options"])
    return Step(method, options, nonnegative(step["weight"]))


def check_plan(value: Any) -> dict[str, Any]:
    """Check the option `plan`: a report's plan, or its JSON text."""
    expected = "the plan of an earlier report"
    try:
        return Plan.from_json(json.loads(value) if isinstance(value, str) else value).to_json()
    except InputError as error:
        raise ValueError(f"{expected} ({str(error).rstrip('.')})") from None
    except (AttributeError, LookupError, TypeError, ValueError):
        raise ValueError(expected) from None
