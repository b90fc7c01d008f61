"""A plan of version 3: one plan for each kind of gap, and a linear predictor for the thin ones."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from tensorfill.aliases import JsonObject
from tensorfill.auto.kinds import KINDS, THIN, Plane
from tensorfill.auto.plan import Plan
from tensorfill.errors import InputError
from tensorfill.solvers.local import linear
from tensorfill.solvers.local.kriging.model import Model
from tensorfill.solvers.options import nonnegative, options_as_json

VERSION = 3


@dataclass(frozen=True)
class Part:
    """How one kind is filled: by a plan of version 1 or 2, as JSON, or by the predictor alone.

    Attributes
    ----------
    share
        Of all the gaps.
    relative_error
        On held-out voxels, as a share of the measured entries' standard deviation.
    """

    how: JsonObject | Model
    share: float
    relative_error: float

    @property
    def sources(self) -> list[tuple[str, float]]:
        """Where the values come from, in words for a user, each with its share of all gaps."""
        if isinstance(self.how, Model):
            return [(linear.SOURCE, self.share)]
        return [(s.expert.source, s.weight * self.share) for s in Plan.from_json(self.how).steps]

    @property
    def steps(self) -> list[JsonObject]:
        if isinstance(self.how, Model):
            options = options_as_json(linear.Options())
            return [{"method": linear.METHOD.name, "options": options, "weight": self.share}]
        return [step | {"weight": step["weight"] * self.share} for step in self.how["steps"]]


@dataclass(frozen=True)
class PlanByKind:
    """A kind that has no part is filled as holes are. If holes have none, they get one when met."""

    plane: Plane
    parts: Mapping[str, Part] = field(default_factory=dict)

    @classmethod
    def among(cls, plan: JsonObject | None) -> PlanByKind | None:
        """Read a checked plan, unless it is of an earlier version."""
        return cls.from_json(plan) if plan and plan["version"] == VERSION else None

    @property
    def predictor(self) -> Model | None:
        how = self.parts[THIN].how if THIN in self.parts else None
        return how if isinstance(how, Model) else None

    @property
    def relative_error(self) -> float:
        return sum(part.share * part.relative_error**2 for part in self.parts.values()) ** 0.5

    def check_fits(self, shape: tuple[int, ...]) -> None:
        """Refuse an array of which the plan cannot have been made."""
        if max(self.plane) >= len(shape) or not (
            self.predictor is None or self.predictor.fits(shape)
        ):
            raise InputError(
                f"The plan was made for other axes or another number of bands than data of shape"
                f" {shape} have. Leave it out, to have a new one made."
            )

    def to_json(self) -> JsonObject:
        """The steps and the error of all parts together are only for the reader."""
        kinds = {
            kind: {"share": part.share, "relative_error": part.relative_error}
            | (
                {"predictor": part.how.to_json()}
                if isinstance(part.how, Model)
                else {"plan": part.how}
            )
            for kind, part in self.parts.items()
        }
        return {
            "version": VERSION,
            "steps": [step for part in self.parts.values() for step in part.steps],
            "relative_error": self.relative_error,
            "plane": list(self.plane),
            "kinds": kinds,
        }

    @classmethod
    def from_json(cls, plan: JsonObject) -> PlanByKind:
        (y, x), kinds = map(int, plan["plane"]), plan["kinds"]
        if not 0 <= y < x or not kinds or not set(kinds) <= set(KINDS):
            raise InputError(f"it needs an image plane, and some of the kinds {', '.join(KINDS)}")
        return cls((y, x), {kind: _part(kind, kinds[kind]) for kind in KINDS if kind in kinds})


def _part(kind: str, given: JsonObject) -> Part:
    figures = (nonnegative(given[name]) for name in ("share", "relative_error"))
    if kind == THIN and "predictor" in given:
        return Part(Model.from_json(given["predictor"]), *figures)
    return Part(Plan.from_json(given["plan"]).to_json(), *figures)


def check_plan(value: Any) -> JsonObject:
    """Check the option `plan`: a report's plan of any version, or its JSON text."""
    expected = "the plan of an earlier report"
    try:
        plan = json.loads(value) if isinstance(value, str) else value
        if plan["version"] not in (1, 2, VERSION):
            raise InputError(f"its version is {plan['version']!r}, and this release reads 1 to 3")
        return (PlanByKind if plan["version"] == VERSION else Plan).from_json(plan).to_json()
    except InputError as error:
        raise ValueError(f"{expected} ({str(error).rstrip('.')})") from None
    except (ArithmeticError, AttributeError, RecursionError, LookupError, TypeError, ValueError):
        raise ValueError(expected) from None
