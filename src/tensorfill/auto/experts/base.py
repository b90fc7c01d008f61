"""What an expert is, and what it is given to work on."""

from __future__ import annotations

import math
from collections.abc import Generator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from tensorfill.auto.holdout import is_scattered
from tensorfill.auto.settings import SMALLEST_PLANE, Effort
from tensorfill.solvers.local.neighbours import as_real, rough_fill, roughness
from tensorfill.solvers.local.planes.roles import Roles
from tensorfill.solvers.local.planes.stack import PlaneStack, Proposals
from tensorfill.solvers.local.planes.tracks import Tracks
from tensorfill.solvers.local.series import clouded_axis
from tensorfill.solvers.loop import advance
from tensorfill.solvers.method import Iterate, Iterates, Method, Problem
from tensorfill.solvers.options import Stopping

if TYPE_CHECKING:
    from tensorfill.auto.selection import Selection

# Yields the share of the work that is done, and returns values at the stack's places.
Proposing = Generator[float, None, Proposals]
_CLOUDED_PLANE, _CLOUDED_CHANGE = 48, 0.45  # pixels across, and the share that motion may leave


class Expert:
    """A way to fill gaps. A quick one overrides `suited`, and a costly one `screen`.

    Attributes
    ----------
    methods
        The solvers that it runs. A plan stores a step under the name of one.
    source
        Where its values come from, in words for a user.
    cost
        Its rough share of a fill's time.
    leads
        Whether the costly experts after it always go on from its fill.
    least_weight
        The share of the second round that it keeps, whatever a few held-out gaps say.
    suffices
        Whether the costly experts add too little for their time where it has most of the weight.
    """

    methods: tuple[Method, ...]
    source: str
    cost = 2.0
    leads = True
    least_weight = 0.0
    suffices = False

    def step(self, options: Any, weight: float = 0.0) -> Step:
        return Step(self, self.methods[0], options, weight)

    def runs(self, name: str, options: Any) -> bool:
        """Tell whether a stored step is this expert's."""
        return any(method.name == name for method in self.methods)

    def suited(self, gaps: Gaps) -> list[Any]:
        """Return the options with which it joins the first round: none if the gaps do not suit."""
        return []

    def hope(self, gaps: Gaps) -> float:
        """Return the most, in dB, that it is likely to add to the first round.

        Where its time over the whole run would have to earn more, it is not even screened.
        """
        return math.inf if not gaps.planar else 0.25 if gaps.lost_planes else 1.5

    def trusted(self, gaps: Gaps) -> list[Trusted]:
        """Return second-round steps that need not earn their place, the most needed first."""
        return []

    def screen(self, selection: Selection) -> list[Candidate]:
        """Try settings for the second round briefly, on the validation set."""
        return []

    def exact(self, selection: Selection, screened: list[Candidate]) -> Candidate | None:
        """Return a candidate that leaves nothing for any other to add, if there is one."""
        return None

    def refine(self, selection: Selection, screened: list[Candidate]) -> list[Candidate]:
        """Return the candidates that earn their time, with the settings for the real gaps."""
        return selection.worthwhile(screened, 1).candidates if screened else []

    def price(self, options: Any, effort: Effort) -> float:
        """Return the gain, in dB, for which a run with these options is worth its time."""
        return 0.025 * self.cost

    def solve(self, step: Step, problem: Problem, start: np.ndarray | None = None) -> Iterates:
        """Fill one array. `start` is an earlier fill, for an expert that can go on from one."""
        return step.method.solve(problem, step.options)

    def propose(self, step: Step, number: int, start: Start) -> Proposing:
        """Run the plan's step of this number. A name that it gives is stored in plans."""
        return {step.name(number): start.stack.gathered((yield from self.fill(step, start)))}

    def fill(self, step: Step, start: Start) -> Generator[float, None, np.ndarray]:
        """Solve each window alone, so that none can show another's held-out entries."""
        windows, estimates = start.windows or [start.stack.given], []
        for done, window in enumerate(windows):
            last = yield from finish(self.solve(step, window), step.options, done, len(windows))
            estimates.append(last.array())
        return np.stack(estimates) if start.windows else estimates[0]


@dataclass(frozen=True)
class Step:
    """An expert's method with its options, and its mean share of the fill."""

    expert: Expert
    method: Method
    options: Any
    weight: float = 0.0

    def name(self, number: int) -> str:
        return f"{self.method.name} {number}"


class Trusted(NamedTuple):
    """A step as it runs on the validation set, and on the real gaps, where it may do more."""

    trial: Step
    final: Step


@dataclass(frozen=True)
class Candidate:
    """A step, and its values at the validation set's places."""

    step: Step
    values: np.ndarray


@dataclass(frozen=True)
class Gaps:
    """What experts decide by: the validation set's windows, stacked along a first axis.

    Axes are counted within one window, as an expert's options count them.
    """

    stack: PlaneStack
    effort: Effort
    windows: Sequence[Problem]
    real: Problem  # with nothing held out

    @cached_property
    def roles(self) -> Roles:
        return self.stack.given_roles.renumbered(range(-1, self.stack.given.data.ndim))

    @cached_property
    def planar(self) -> bool:
        """Whether the gaps are regions of image planes, and not scattered entries."""
        wide = min(self.stack.shape) >= SMALLEST_PLANE
        return wide and not is_scattered(self.stack.given.missing[0])

    @cached_property
    def clouded(self) -> bool:
        """Whether they are clouds over a long series. Held-out entries must not add to them."""
        return clouded_axis(self.real, self.roles) is not None

    @cached_property
    def uneven(self) -> bool:
        """Whether the planes of a series are unevenly spaced."""
        return any(axis in self.windows[0].positions for axis in self.roles.series)

    @cached_property
    def motion(self) -> dict[int, bool]:
        """For the two longest series of planes, whether things move along it."""
        lengths = self.stack.given.data.shape[1:]
        longest = sorted(self.roles.series, key=lambda axis: -lengths[axis])[: 2 * self.planar]
        tracks = Tracks(self.stack)
        if self.clouded:  # Weather alone looks like some motion, the more so in a small plane.
            wide = min(self.stack.shape) >= _CLOUDED_PLANE
            return {axis: wide and tracks.moves(axis + 1, _CLOUDED_CHANGE) for axis in longest}
        return {axis: tracks.moves(axis + 1) for axis in longest}

    @property
    def lost_planes(self) -> bool:
        """Whether all the gaps are whole planes."""
        return all(self.stack.lost[region.index] for region in self.stack.regions)

    @property
    def moves(self) -> bool:
        return any(self.motion.values())


class Start:
    """What experts work on: a stack, its best fill so far, and its windows if it has such.

    Attributes
    ----------
    first
        The fill with which the round began.
    shared
        What experts have worked out from that, by a name of their own, to use again.
    """

    def __init__(
        self, stack: PlaneStack, estimate: np.ndarray | None = None, windows: Sequence[Problem] = ()
    ) -> None:
        self.stack, self.windows, self.shared = stack, windows, dict[str, Any]()
        self.first = self.estimate = stack.given.data if estimate is None else estimate

    def filled(self, values: np.ndarray) -> np.ndarray:
        """Return the estimate with values at the stack's places, and a rough fill of other gaps."""
        problem = self.stack.given
        estimate = self.stack.filled(values, self.estimate)
        if self.estimate is problem.data and (rest := problem.missing & ~problem.wanted).any():
            for part in np.moveaxis(as_real(estimate).reshape(*rest.shape, -1), -1, 0):
                np.copyto(part, rough_fill(part, rest, roughness(part, rest))[0], where=rest)
        return estimate

    def after(self, values: np.ndarray) -> Start:
        """Return the start for the next costly expert: halfway to these values."""
        following = copy(self)
        following.estimate = self.filled((values + self.stack.gathered(self.estimate)) / 2)
        return following


def finish(
    iterates: Iterates, stopping: Stopping, number: int = 0, count: int = 1
) -> Generator[float, None, Iterate]:
    """Run one of so many solvers to its end, and return its last iterate."""
    for share, iterate in advance(iterates, stopping):  # noqa: B007  The last one is kept.
        yield (number + share) / count
    return iterate


def restated(options: Any, kept: Sequence[bool]) -> Any:
    """Restate a method's options for an array that has more axes, where `kept` is False."""
    axes = [axis for axis, keep in enumerate(kept) if keep]
    changes: dict[str, object] = {}
    for name in ("shape", "spacing"):
        if isinstance(extents := getattr(options, name, None), tuple):
            given = dict(zip(axes, extents, strict=True))
            changes[name] = tuple(given.get(axis, 1) for axis in range(len(kept)))
    for name in ("tube_axis", "motion_axes", "plane"):
        if named := getattr(options, name, None):
            changes[name] = tuple(axes[axis] for axis in named)
    for name in ("principal_axis", "axis"):
        if (named := getattr(options, name, None)) is not None:
            changes[name] = axes[named]
    return replace(options, **changes)
