"""Thin plates over the gaps of each plane: for thin gaps, and planes with little in common."""

from __future__ import annotations

from tensorfill.auto.experts.base import Expert, Gaps, Proposing, Start, Step
from tensorfill.solvers.local import inpaint


class Inpaint(Expert):
    methods = (inpaint.METHOD,)
    source = "the gaps' surroundings in the same plane"
    cost = 0.5

    def suited(self, gaps: Gaps) -> list[inpaint.Options]:
        rough = inpaint.Options(tolerance=1e-3, max_iterations=120, plane=gaps.roles.plane)
        return [rough] if gaps.planar else []

    def propose(self, step: Step, number: int, start: Start) -> Proposing:
        return inpaint.propose(start.stack, step.options)


EXPERT = Inpaint()
