"""What a method is: a generator of iterates for a `Problem`, and the facts about it."""

from __future__ import annotations

from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from tensorfill.aliases import Region
from tensorfill.errors import InputError

Value = TypeVar("Value")


@dataclass(frozen=True)
class Problem:
    """An array to complete, as every solver wants it. A solver never writes to it.

    Attributes
    ----------
    data
        C-contiguous float32, float64, complex64 or complex128. The observed entries have a root
        mean square near 1, and the missing ones are 0. It has two axes or more, and only a
        matrix can have one of length 1.
    missing
        Every entry that a solver may not use: the gaps, and those that the user said to ignore.
        Boolean, C-contiguous, of the data's shape. At least one entry is observed.
    axes
        The user's hint, one letter for each axis of `data`.
    kept
        For each axis of the user's array, whether `data` still has it. Empty if it has all.
    wanted
        The missing entries that need a value; by default all of them. Nobody reads the estimate
        at the others, so a solver need spend no time there.
    floor
        A lower bound on each entry, in the data's dtype: -inf but where a gap is saturated. None
        if none is. The caller enforces it in the end, so a solver is free to overlook it.
    positions
        For each axis whose planes are unevenly spaced, where they lie: rising, in median steps.
        Windows that are stacked along a first axis have a row each.
    """

    data: np.ndarray
    missing: np.ndarray
    axes: str | None = None
    seed: int = 0
    kept: tuple[bool, ...] = ()
    wanted: np.ndarray = None  # type: ignore[assignment]
    floor: np.ndarray | None = None
    positions: Mapping[int, np.ndarray] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.wanted is None:
            object.__setattr__(self, "wanted", self.missing)

    def cropped(self, box: Region) -> Problem:
        """Return the problem within a box."""

        def cut(array: np.ndarray) -> np.ndarray:
            return np.ascontiguousarray(array[box])

        missing = cut(self.missing)
        wanted = missing if self.wanted is self.missing else cut(self.wanted)
        floor = None if self.floor is None else cut(self.floor)
        sides = (*box, *[slice(None)] * self.data.ndim)
        positions = {a: at[(sides[0], sides[a])[-at.ndim :]] for a, at in self.positions.items()}
        data = cut(self.data)
        return replace(
            self, data=data, missing=missing, wanted=wanted, floor=floor, positions=positions
        )

    @property
    def _kept(self) -> tuple[bool, ...]:
        return self.kept or (True,) * self.data.ndim

    def per_axis(self, name: str, value: Value | Sequence[Value]) -> tuple[Value, ...]:
        """Spread an option over the axes of `data`: one value, or one for each of the user's."""
        if not isinstance(value, Sequence):
            return (value,) * self.data.ndim
        if len(value) != len(self._kept):
            raise InputError(
                f"{name} has {len(value)} values, but the data have {len(self._kept)} axes."
                " Give one value, or one for each axis."
            )
        return tuple(item for item, kept in zip(value, self._kept, strict=True) if kept)

    def axis(self, name: str, value: int | str) -> int | None:
        """Find the axis that the user named, by number or letter. None if its length was 1."""
        if isinstance(value, str):
            if value not in (self.axes or ""):
                raise InputError(
                    f"{name}={value!r} is not among the axes longer than 1"
                    f" ({self.axes or 'unnamed'}). Name them with axes=, or give the axis's number."
                )
            return (self.axes or "").index(value)
        if not -len(self._kept) <= value < len(self._kept):
            raise InputError(f"{name}={value} is out of range for {len(self._kept)} axes.")
        return sum(self._kept[:value]) if self._kept[value] else None


@dataclass(frozen=True)
class Fitted:
    """A low-rank model's own value at every entry, in the problem's shape and units.

    Attributes
    ----------
    rank
        What the method chose or was given, if it has one. `by_axis` if it has one for each axis.
    core, factors
        A Tucker core, or a CP's weights, and a matrix for each axis.
    """

    estimate: np.ndarray
    rank: int | tuple[int, ...] | None = None
    by_axis: bool = False
    core: np.ndarray | None = None
    factors: Sequence[np.ndarray] = ()


@dataclass(frozen=True)
class Iterate:
    """One step of a solver.

    Attributes
    ----------
    estimate
        The current answer, of the problem's shape, which the solver may overwrite in its next
        step. A function that returns it serves where building it at every step would be costly.
    residual
        What is compared with the tolerance; `math.inf` while it is too early to stop.
    fraction
        How much of the work is done, from a solver that knows better than the residual tells.
    interim
        True in the middle of a long iteration, which lets it be cancelled but does not count.
    uncertainty
        The root mean square error to expect at each wanted entry, from a solver that can tell: a
        real array of the problem's shape, in its units. Only the last iterate's is read.
    model
        Builds the model, for a low-rank method. It is called once at most, after the last step.
    """

    estimate: np.ndarray | Callable[[], np.ndarray]
    residual: float
    fraction: float | None = None
    interim: bool = False
    uncertainty: np.ndarray | None = None
    model: Callable[[], Fitted] | None = None

    def array(self) -> np.ndarray:
        return self.estimate() if callable(self.estimate) else self.estimate


# A solver may run for ever: the loop stops it. One that returns has converged.
Iterates = Generator[Iterate, None, None]


@dataclass(frozen=True)
class Method:
    """An entry of the registry.

    Attributes
    ----------
    name
        What users pass as ``method=``.
    summary
        One sentence for lists and tooltips.
    options
        A frozen dataclass. Each field has its default, and its help text in ``metadata["help"]``.
    reference
        The publication, if there is one.
    """

    name: str
    summary: str
    options: type
    solve: Callable[..., Iterates] = field(repr=False)
    reference: str = ""
    # Whether the model ties neighbours together. One that does not cannot fill an empty slice.
    uses_neighbours: bool = field(default=False, repr=False)
    # Whether it needs only the surroundings of the gaps, so that the rest can be cropped away.
    local: bool = field(default=False, repr=False)
    # Whether it works in image planes, and so needs wide surroundings but only a few planes.
    planar: bool = field(default=False, repr=False)
    # Peak memory of `solve`, in multiples of the problem's data.
    footprint: float = field(default=12.0, repr=False)
