"""An array in memory, with all that is known about its bad voxels."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tensorfill.aliases import Region, Shape
from tensorfill.errors import InputError
from tensorfill.inputs.coordinates import NO_COORDINATES, Coordinates


@dataclass(frozen=True, eq=False)
class Damaged:
    """A whole input, or one tile of it. All arrays have one shape, and none is ever written to.

    Attributes
    ----------
    data
        The user's values, in their own dtype. What lies under the masks may be anything, or NaN.
    gaps
        True where a value is wanted.
    ignored
        True where a voxel is neither used nor filled; never in a gap. None if there is none.
    saturated
        The gaps whose true value is at least the one in `data`. None if there is none.
    coords
        Where its planes lie.
    corner
        Where it begins in the whole input. Empty if it is the whole.
    """

    data: np.ndarray
    gaps: np.ndarray
    ignored: np.ndarray | None = None
    saturated: np.ndarray | None = None
    coords: Coordinates = NO_COORDINATES
    corner: tuple[int, ...] = ()

    @property
    def shape(self) -> Shape:
        return self.data.shape

    @cached_property
    def unusable(self) -> np.ndarray:
        """True where there is no measurement to fill from: in the gaps, and where ignored."""
        return self.gaps if self.ignored is None else self.gaps | self.ignored

    @cached_property
    def places(self) -> np.ndarray:
        """The gaps' flat indices, in C order. Few gaps in a large array are quick to reach so."""
        return np.flatnonzero(self.gaps)

    def __getitem__(self, region: Region) -> Damaged:
        """Return a view of a region."""
        ignored, saturated = (_if_any(mask, region) for mask in (self.ignored, self.saturated))
        corner = list(self.corner or (0,) * len(self.shape))
        for axis, span in enumerate(region):
            corner[axis] += span.indices(self.shape[axis])[0]
        data, gaps = self.data[region], self.gaps[region]
        return Damaged(data, gaps, ignored, saturated, self.coords[region], tuple(corner))

    def only(self, wanted: np.ndarray) -> Damaged:
        """Return the array with just some of its gaps to fill. The others are ignored."""
        if np.count_nonzero(wanted) == np.count_nonzero(self.gaps):
            return self
        saturated = None if self.saturated is None else self.saturated & wanted
        return replace(self, gaps=wanted, ignored=self.unusable & ~wanted, saturated=saturated)

    def in_order(self) -> Damaged:
        """Return the array with its planes sorted by their coordinates, as solvers need them."""
        if not self.coords.orders():
            return self
        ignored, saturated = (
            None if mask is None else self._sorted(mask) for mask in (self.ignored, self.saturated)
        )
        data, gaps = self._sorted(self.data), self._sorted(self.gaps)
        return Damaged(data, gaps, ignored, saturated, self.coords.in_order(), self.corner)

    def gaps_in_order(self) -> np.ndarray:
        """Return where each gap of `in_order` comes among this array's."""
        numbers = np.zeros(self.shape, np.intp)
        numbers[self.gaps] = np.arange(len(self.places))
        return self._sorted(numbers)[self._sorted(self.gaps)]

    def _sorted(self, array: np.ndarray) -> np.ndarray:
        for axis, order in self.coords.orders().items():
            array = array.take(order, axis)
        return array

    def mended(self, data: np.ndarray, where: np.ndarray) -> Damaged:
        """Return new data, in which the gaps under `where` count as measured."""
        saturated = None if self.saturated is None else self.saturated & ~where
        return replace(self, data=data, gaps=self.gaps & ~where, saturated=saturated)


def nothing_measured(some_ignored: bool) -> InputError:
    """Build the error for an array with nothing to fill from."""
    fate = "missing or ignored" if some_ignored else "missing"
    return InputError(
        f"Every entry is {fate}, so there is nothing to fill from. The mask must be True or"
        f" non-zero where data are {fate}: is it inverted?"
    )


def _if_any(mask: np.ndarray | None, region: Region) -> np.ndarray | None:
    return mask[region] if mask is not None and mask[region].any() else None
