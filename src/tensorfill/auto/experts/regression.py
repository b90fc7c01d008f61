"""The other channels, contrasts or variables: for gaps in which they were measured."""

from __future__ import annotations

from tensorfill.auto.experts.base import Expert, Gaps, Proposing, Start, Step
from tensorfill.auto.experts.series import on_cubes
from tensorfill.solvers.local import regression
from tensorfill.solvers.local.courses.cube import Cube, axis_of_dates


class Regression(Expert):
    methods = (regression.METHOD,)
    source = "the other channels"
    cost = 1.0

    def suited(self, gaps: Gaps) -> list[regression.Options]:
        window, roles = gaps.windows[0], gaps.roles
        if not (gaps.planar and roles.channels) or window.data.dtype.kind == "c":
            return []
        axis = axis_of_dates(window, roles)
        cube = Cube.of(window, roles, axis)
        helped = any(regression.predictors(cube, channel) for channel in range(len(cube.values)))
        return [regression.Options(axis=axis, plane=roles.plane)] if helped else []

    def propose(self, step: Step, number: int, start: Start) -> Proposing:
        return on_cubes(regression.propose, step.options.axis, start)


EXPERT = Regression()
