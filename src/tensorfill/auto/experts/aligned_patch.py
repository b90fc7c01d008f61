"""Patches on planes aligned by the optical flow: for gaps within a plane, where things move."""

from __future__ import annotations

import math
from dataclasses import replace

from tensorfill.auto.experts.base import Candidate, Gaps, Trusted
from tensorfill.auto.experts.patch import COLOURS, Patch, capped, has_enough, tilings
from tensorfill.auto.selection import Selection
from tensorfill.solvers.local import patch

# The planes in a patch, its side in grey and in colour, its flow's scale, and its tilings on the
# real gaps. The first reaches far and corrects the fill, in which the second finds a finer flow.
_PASSES = ((5, (5, 3), 4, 6), (3, (7, 5), 2, 12))


class AlignedPatch(Patch):
    leads, least_weight = True, 0.15

    def runs(self, name: str, options: patch.Options) -> bool:
        return name == patch.METHOD.name and options.flow_scale is not None

    def trusted(self, gaps: Gaps) -> list[Trusted]:
        """Held-out gaps often miss the rare, fast changes, in which these gain most."""
        stack, roles, effort = gaps.stack, gaps.roles, gaps.effort
        if not gaps.moves or gaps.lost_planes or not has_enough(gaps):
            return []
        axis = next(axis for axis, moves in gaps.motion.items() if moves)
        lengths = stack.given.data.shape[1:]
        colours = {channel: lengths[channel] for channel in roles.channels}
        depth, steps = math.prod(colours.values()), []
        for planes, sides, scale, usual in _PASSES:
            side = sides[depth > 1] if depth <= COLOURS else 3
            extents = colours | {axis: planes} | dict.fromkeys(roles.plane, side)
            options = patch.Options(
                shape=tuple(min(extents.get(a, 1), n) for a, n in enumerate(lengths)),
                motion_axes=(axis, *roles.plane),
                flow_scale=scale,
                groups=16,
                samples=int(12_000 * min(effort.level, 1) / (1 + effort.blemish)),
                rounds=1,
                tilings=tilings(effort, 5),
            )
            final = replace(options, tilings=tilings(effort, usual))
            steps.append(Trusted(*(self.step(capped(each, effort)) for each in (options, final))))
        return steps

    def screen(self, selection: Selection) -> list[Candidate]:
        return []

    def refine(self, selection: Selection, screened: list[Candidate]) -> list[Candidate]:
        return []


EXPERT = AlignedPatch()
