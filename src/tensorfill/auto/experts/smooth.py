"""Interpolation along all axes: for scattered gaps, and small volumes that are smooth all round."""

from __future__ import annotations

from tensorfill.auto.experts.base import Expert, Gaps, Proposing, Start, Step
from tensorfill.auto.settings import SMALL
from tensorfill.solvers.local import patch, smooth


class Smooth(Expert):
    methods = (smooth.METHOD,)
    source = "smooth interpolation"

    def suited(self, gaps: Gaps) -> list[smooth.Options]:
        if gaps.clouded or (gaps.planar and gaps.uneven):  # It takes planes as evenly spaced.
            return []
        if not gaps.planar:
            return [patch.START]
        effort = gaps.effort
        small = effort.entries <= SMALL
        biharmonic = smooth.Options(tolerance=1e-2, max_iterations=16, order=2.0)
        return [biharmonic] if gaps.roles.series and small and not effort.blemish else []

    def propose(self, step: Step, number: int, start: Start) -> Proposing:
        # It fills the gaps that are not wanted too, which the costly experts start from.
        start.estimate = yield from self.fill(step, start)
        return {step.name(number): start.stack.gathered(start.estimate)}


EXPERT = Smooth()
FALLBACK = EXPERT.step(smooth.Options(), 1.0)
