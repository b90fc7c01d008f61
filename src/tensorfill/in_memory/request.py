"""A user's choice of method and options, checked before any data are read."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from tensorfill import auto
from tensorfill.errors import InputError, InputTypeError, unknown_name
from tensorfill.solvers import registry
from tensorfill.solvers.method import Method
from tensorfill.solvers.options import options_as_json, parse_options

METHODS: dict[str, dict[str, Method]] = {
    "complete": {"auto": auto.METHOD, **registry.COMPLETION},
    "separate": registry.SEPARATION,
    "recover": registry.RECOVERY,
}


@dataclass(frozen=True)
class Request:
    """What to run. It pickles, so that it can travel to a cluster's workers."""

    method: Method
    options: Any
    axes: str | None = None
    seed: int = 0
    validate: bool = False
    texture: bool = False

    @classmethod
    def parse(
        cls,
        task: str,
        method: object,
        options: Mapping[str, Any],
        *,
        axes: str | None = None,
        seed: object = 0,
        validate: bool = False,
        texture: object = False,
    ) -> Request:
        """Check a request for the task "complete", "separate" or "recover"."""
        if not isinstance(method, str) or method not in METHODS[task]:
            raise unknown_name("method", method, METHODS[task])
        if not isinstance(seed, numbers.Integral):
            raise InputTypeError(f"seed must be a whole number, not {seed!r}.")
        if int(seed) < 0:
            raise InputError(f"seed must be 0 or more, not {seed}.")
        if not isinstance(texture, bool | np.bool_):
            raise InputTypeError(f"texture must be True or False, not {texture!r}.")
        chosen = METHODS[task][method]
        parsed: Any = parse_options(method, chosen.options, options)
        # The error on held-out voxels says how much texture is lacking.
        validate = bool(validate or (texture and chosen is not auto.METHOD))
        return cls(chosen, parsed, axes, int(seed), validate, bool(texture))

    def options_as_json(self) -> dict[str, Any]:
        return options_as_json(self.options)
