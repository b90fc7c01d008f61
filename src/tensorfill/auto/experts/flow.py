"""The planes nearby, warped along the optical flow: for lost planes, and gaps where things move."""

from __future__ import annotations

from tensorfill.auto.experts.base import Expert, Gaps, Proposing, Start, Step
from tensorfill.solvers.local import flow


class Flow(Expert):
    methods = (flow.METHOD,)
    source = "the neighbouring planes, moved along their motion"
    cost = 3.0

    def suited(self, gaps: Gaps) -> list[flow.Options]:
        return [
            flow.Options(axis=axis, plane=gaps.roles.plane, still=not moves)
            for axis, moves in gaps.motion.items()
            if moves or not gaps.clouded
        ]

    def propose(self, step: Step, number: int, start: Start) -> Proposing:
        stack, stacked = start.stack, bool(start.windows)
        axis = (start.windows or [stack.given])[0].axis("The plan's axis", step.options.axis or 0)
        if axis is None or axis + stacked not in stack.roles.series:
            return {}
        found = yield from flow.propose(stack, axis + stacked, step.options)
        return {f"{name} {number}": values for name, values in found.items()}


EXPERT = Flow()
