"""The linear predictor: for dead pixels and thin lines, whose neighbours are measured."""

from __future__ import annotations

import numpy as np

from tensorfill.auto import kinds
from tensorfill.auto.experts.base import Expert, Gaps, Proposing, Start, Step
from tensorfill.inputs.damaged import Damaged
from tensorfill.solvers.local import linear

_THIN = 0.5  # the share of the gaps that must be thin


class Linear(Expert):
    methods = (linear.METHOD,)
    source = linear.SOURCE
    cost = 0.5

    def suited(self, gaps: Gaps) -> list[linear.Options]:
        if not gaps.planar:
            return []
        given = gaps.stack.given
        held_out = Damaged(given.data, given.wanted, given.missing & ~given.wanted)
        thin = kinds.by_kind(held_out, gaps.stack.given_roles.plane).get(kinds.THIN, False)
        suits = np.count_nonzero(thin) > _THIN * np.count_nonzero(given.wanted)
        return [linear.Options(plane=gaps.roles.plane)] if suits else []

    def propose(self, step: Step, number: int, start: Start) -> Proposing:
        """It says nothing where no neighbour is measured. Each window learns alone."""
        stack, estimates = start.stack, []
        y, x = (axis - bool(start.windows) for axis in stack.given_roles.plane)
        for window in start.windows or [stack.given]:
            estimates.append((yield from linear.estimates(window, (y, x))))
        return {step.name(number): stack.gathered(np.stack(estimates))}


EXPERT = Linear()
