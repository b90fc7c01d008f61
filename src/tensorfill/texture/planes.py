"""See an array and its fill as planes of (channel, row, column), whatever its axes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from tensorfill.aliases import Region
from tensorfill.inputs.damaged import Damaged
from tensorfill.regions import Index
from tensorfill.solvers.local.planes.roles import Roles

_SAMPLE = 50_000  # entries from which a channel's scale is found

Pixels = Region | tuple[np.ndarray, np.ndarray]  # a box, or arrays of rows and columns


@dataclass(frozen=True)
class Planes:
    """Arrays with the axes (series..., channels..., row, column).

    Attributes
    ----------
    data, gaps, unusable
        Views of the `Damaged` array.
    fill, errors
        In the gaps: the fill, which is textured in place, and the plain one's uncertainty. Both are
        scaled. Their other entries are never touched, and so take no memory.
    wide
        The gaps that are wide enough to need structure. The others lend theirs.
    axes
        The number of each axis in the user's array.
    orders
        For each axis of the series, its planes in the order of their coordinates.
    corner
        Where the first voxel lies in the whole array, along the series and in the plane.
    offset, scale
        For each channel, what brings its values to a mean near 0 and a deviation near 1.
    lowest, highest
        For each channel, the values at which the data are clipped, or infinity.
    whole_numbers
        Whether the data are counts, whatever their dtype.
    """

    data: np.ndarray
    gaps: np.ndarray
    unusable: np.ndarray
    fill: np.ndarray
    errors: np.ndarray
    wide: np.ndarray
    axes: tuple[int, ...]
    orders: list[list[int]]
    corner: Index
    seed: int
    offset: np.ndarray
    scale: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray
    whole_numbers: bool

    @classmethod
    def of(cls, damaged: Damaged, roles: Roles, seed: int) -> Planes:
        """Arrange an array. `fill` and `errors` are still to be written."""
        order, depth = (*roles.series, *roles.channels, *roles.plane), len(roles.series)
        fill, errors, wide = (np.zeros(damaged.shape, kind) for kind in ("f4", "f4", bool))
        arrays = damaged.data, damaged.gaps, damaged.unusable, fill, errors, wide
        data, gaps, unusable, fill, errors, wide = (array.transpose(order) for array in arrays)
        known, corner = damaged.coords.orders(), damaged.corner or (0,) * data.ndim
        orders = [list(map(int, known.get(a, range(damaged.shape[a])))) for a in roles.series]
        channels = ((slice(None),) * depth + at for at in np.ndindex(data.shape[depth:-2]))
        ranges = np.array([_range(data[at], unusable[at]) for at in channels]).T[..., None, None]
        offset, scale, lowest, highest, whole = ranges
        corner = tuple(corner[axis] for axis in (*roles.series, *roles.plane))
        return cls(
            data, gaps, unusable, fill, errors, wide, order, orders, corner, seed,
            offset, scale, lowest, highest, bool(whole.all()),
        )  # fmt: skip

    @property
    def series(self) -> tuple[int, ...]:
        return self.data.shape[: len(self.orders)]

    @property
    def plane(self) -> tuple[int, ...]:
        return self.data.shape[-2:]

    def flat(self, array: np.ndarray) -> np.ndarray:
        """Return a view of `fill` or `errors` in the C order of the user's axes."""
        return array.transpose(np.argsort(self.axes)).reshape(-1)

    def at_gaps(self, figures: np.ndarray) -> np.ndarray:
        """Spread one figure for each channel over the gaps, in that order."""
        if figures.size == 1:
            return figures.ravel()
        back, channels = np.argsort(self.axes), self.data.shape[len(self.orders) : -2]
        spread = np.broadcast_to(figures.reshape(*channels, 1, 1), self.data.shape)
        return spread.transpose(back)[self.gaps.transpose(back)]

    @staticmethod
    def cut(array: np.ndarray, index: Index, box: Pixels) -> np.ndarray:
        """Return a box of one plane, with its channels on one axis."""
        part = array[index][..., box[0], box[1]]
        return part.reshape(-1, *part.shape[-2:])

    def measured(self, index: Index, box: Region) -> np.ndarray:
        """Return the scaled values as float32, and NaN where nothing was measured."""
        values = self.cut(self.data, index, box)
        scaled = np.empty(values.shape, np.float32)
        with np.errstate(all="ignore"):  # Anything may lie under the masks.
            np.divide(values - self.offset, self.scale, out=scaled, casting="same_kind")
        np.copyto(scaled, np.nan, where=self.cut(self.unusable, index, box))
        return scaled

    def filled(self, index: Index, box: Region) -> np.ndarray:
        """Return the `measured` values, with the fill in all gaps."""
        values = self.measured(index, box)
        np.copyto(values, self.cut(self.fill, index, box), where=self.cut(self.gaps, index, box))
        return values

    def lendable(self, index: Index, box: Region) -> np.ndarray:
        """Return the `measured` values, with the fill in narrow gaps."""
        values = self.filled(index, box)
        np.copyto(values, np.nan, where=self.cut(self.wide, index, box))
        return values

    def shown(self, index: Index, box: Pixels) -> np.ndarray:
        """Return where the plane has `lendable` values."""
        gaps, wide, unusable = (
            self.cut(a, index, box) for a in (self.gaps, self.wide, self.unusable)
        )
        return ~unusable | (gaps & ~wide)

    def change(self, index: Index, box: Region, by: np.ndarray) -> None:
        """Add to the fill."""
        part = self.fill[index][..., box[0], box[1]]
        np.add(part, by.reshape(part.shape), out=part, where=(by != 0).reshape(part.shape))

    def sides(self, index: Index, count: int) -> Iterator[list[Index]]:
        """For each direction that has any, list up to so many planes, nearest first."""
        for axis, order in enumerate(self.orders):
            at = order.index(index[axis])
            for side in (order[max(at - count, 0) : at][::-1], order[at + 1 : at + 1 + count]):
                if side:
                    yield [(*index[:axis], other, *index[axis + 1 :]) for other in side]


def _range(values: np.ndarray, unusable: np.ndarray) -> tuple[float, float, float, float, bool]:
    """Return a channel's mean, deviation and bounds, and whether it holds only whole numbers."""
    at: Any = ...
    if values.size > _SAMPLE:
        picks = np.random.default_rng(0).integers(values.size, size=_SAMPLE)
        at = np.unravel_index(np.sort(picks), values.shape)
    sample = values[at][~unusable[at]].astype(np.float64)
    if not sample.size:
        return 0.0, 1.0, -np.inf, np.inf, True
    low, high = sample.min(), sample.max()
    peak = max(-low, high) or 1.0
    # Values pile up where a detector or a format clips them.
    piled = [np.count_nonzero(sample == end) > 3 + sample.size // 2000 for end in (low, high)]
    lowest = low if piled[0] or low >= 0 else -np.inf
    spread = peak * (sample / peak).std() or peak
    whole = high > low and not np.any(sample % 1)
    return peak * (sample / peak).mean(), spread, lowest, high if piled[1] else np.inf, whole


def grey(channels: np.ndarray) -> np.ndarray:
    """Return the mean of the channels, which is NaN where any of them is."""
    return channels[0] if len(channels) == 1 else channels.mean(axis=0)
