"""Tell what each axis of an array is: the image plane, its channels, or a series of planes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from tensorfill.solvers.method import Problem
from tensorfill.solvers.windows import find_plane, lacks_slice

_COLOURS, _NAMED_CHANNELS = 4, 8  # the most that an unnamed axis of channels has, and one named C


@dataclass(frozen=True)
class Roles:
    """Axes by number.

    Attributes
    ----------
    plane
        The image plane.
    channels
        Axes whose slices show the same things at the same moment, and so share one motion.
    series
        The others, along which things may move: time, depth, or wavelength.
    """

    plane: tuple[int, int]
    channels: tuple[int, ...] = ()
    series: tuple[int, ...] = ()

    def renumbered(self, numbers: Sequence[int]) -> Roles:
        """Return the roles with axis ``a`` called ``numbers[a]``."""
        (y, x), channels, series = (
            tuple(numbers[axis] for axis in axes)
            for axes in (self.plane, self.channels, self.series)
        )
        return Roles((y, x), channels, series)


def find_roles(
    problem: Problem, plane: tuple[int, int] | None = None, series: int | None = None
) -> Roles:
    """Read the roles from the user's hint, and else from the data around a gap."""
    shape, letters = problem.data.shape, problem.axes or "?" * problem.data.ndim
    plane = plane or find_plane(problem, excluded=[] if series is None else [series])
    others = [axis for axis in range(len(shape)) if axis not in plane]

    def is_series(axis: int) -> bool:
        if axis == series:
            return True
        if letters[axis] == "C" and len(others) > 1:
            return shape[axis] > _NAMED_CHANNELS
        if letters[axis] in "TZ" or shape[axis] > _COLOURS:
            return shape[axis] > 1
        return lacks_slice(problem.missing, axis)

    along = tuple(filter(is_series, others))
    return Roles(plane, tuple(axis for axis in others if axis not in along), along)
