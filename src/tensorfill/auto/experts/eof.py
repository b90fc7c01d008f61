"""Each pixel's course as a mixture of a few patterns: for clouded series, and spectra."""

from __future__ import annotations

import math

import numpy as np

from tensorfill.auto.experts.base import Expert, Gaps, Proposing, Start, Step
from tensorfill.solvers.local.boxes import dilated
from tensorfill.solvers.local.planes import plates
from tensorfill.solvers.local.planes.stack import FEATURE, GapRegion, PlaneStack, Proposals
from tensorfill.solvers.loop import relayed
from tensorfill.solvers.low_rank import eof
from tensorfill.solvers.method import Iterates, Problem

_FEWEST_DATES = 4
_CLOUDED = 0.15  # of the entries
_RIM = 3  # pixels around a gap, whose misfit is spread into it


class Eof(Expert):
    methods = (eof.METHOD,)
    source = "the same pixels in other planes"

    def suited(self, gaps: Gaps) -> list[eof.Options]:
        rough = eof.Options(tolerance=1e-2, max_iterations=30, plane=gaps.roles.plane)
        return [rough] if gaps.planar and not gaps.clouded and _suits(gaps) else []

    def propose(self, step: Step, number: int, start: Start) -> Proposing:
        stack, stacked = start.stack, bool(start.windows)
        plane = [axis - stacked for axis in stack.given_roles.plane]
        estimate = yield from _WithRims(plane).fill(step, start)
        # Patches learn from the gaps that are not wanted too, and a rough fill would mislead them.
        others = stack.given.missing & ~stack.given.wanted & _ever_measured(stack, stacked)
        if others.any():
            start.estimate = np.where(others, estimate, start.filled(stack.gathered(estimate)))
        joining = stack.collect(lambda region: _joined(stack, region, estimate))
        return (yield from relayed(joining, lambda _: 1.0))


class _WithRims(Expert):
    """Fits all gaps, and the measured pixels around those that are wanted."""

    def __init__(self, plane: list[int]) -> None:
        self._plane = plane

    def solve(self, step: Step, problem: Problem, start: np.ndarray | None = None) -> Iterates:
        radii = [_RIM * (axis in self._plane) for axis in range(problem.data.ndim)]
        return eof.solve(problem, step.options, problem.missing | dilated(problem.wanted, radii))


def _ever_measured(stack: PlaneStack, stacked: bool) -> np.ndarray:
    """Mark the pixels of each window that are measured in some plane."""
    missing = stack.given.missing
    across = tuple({*range(stacked, missing.ndim)} - {*stack.given_roles.plane})
    return np.asarray(~missing.all(across, keepdims=True))


def _suits(gaps: Gaps) -> bool:
    stack, problem = gaps.stack, gaps.stack.given
    dates = math.prod(problem.data.shape[1:]) // math.prod(stack.shape)
    if dates < _FEWEST_DATES or problem.data.dtype.kind == "c":
        return False
    # Where things move and little is missing, the planes nearby tell more than a pixel's course.
    if gaps.moves and np.count_nonzero(problem.missing) <= _CLOUDED * problem.missing.size:
        return False
    elsewhere = np.count_nonzero(problem.wanted & _ever_measured(stack, stacked=True))
    partly = sum(np.count_nonzero(r.wanted) for r in stack.regions if not stack.lost[r.index])
    return bool(min(elsewhere, partly) > len(stack.places) / 4)


def _joined(stack: PlaneStack, region: GapRegion, estimate: np.ndarray) -> Proposals:
    """Return a model's fit, also shifted to meet the measured rim, and how well it fits there."""
    if stack.lost[region.index]:
        return {}
    fit = np.array(stack.view(estimate, region.index, region.box), np.float32, order="C")
    residual = stack.image(region.index, region.box) - fit
    residual[~dilated(region.wanted, (0, _RIM, _RIM))] = np.nan
    joined, misfit = plates.joined(fit, residual)
    return {"eof": fit, "eof joined": joined, FEATURE + "eof misfit": misfit}


EXPERT = Eof()
