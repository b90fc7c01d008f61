"""What a solved tile holds, and how neighbouring tiles fade into each other."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tensorfill.aliases import Region
from tensorfill.regions import Index, common, inside, shape_of, volume
from tensorfill.results import Report
from tensorfill.tiled.tiles import Tiling


@dataclass(frozen=True)
class Solved:
    """A tile's answer over its kept region.

    Attributes
    ----------
    gaps
        Packed eight to a byte. Empty if the parts hold every voxel, or if there is no gap.
    parts
        One array for each of the job's results. There are none if there was nothing to solve.
    """

    gaps: np.ndarray
    parts: tuple[np.ndarray, ...]
    report: Report

    @property
    def nbytes(self) -> int:
        return self.gaps.nbytes + sum(part.nbytes for part in self.parts)

    def over(self, kept: Region, part: int) -> np.ndarray:
        """Return a part in the shape of the kept region, with 0 where there is no gap."""
        if not self.gaps.size:
            return self.parts[part].reshape(shape_of(kept))
        values = np.zeros(shape_of(kept), self.parts[part].dtype)
        values[unpacked(self.gaps, kept)] = self.parts[part]
        return values


Loader = Callable[[Index], Solved]


def unpacked(packed: np.ndarray, region: Region) -> np.ndarray:
    """Undo `np.packbits` for a mask of a region."""
    return np.unpackbits(packed, count=volume(region)).view(bool).reshape(shape_of(region))


def blend(tiling: Tiling, region: Region, load: Loader, part: int) -> np.ndarray:
    """Average the tiles' values over a region, in double precision."""
    total = lowest = np.zeros(0)
    for index in tiling.covering(region):
        if not (solved := load(index)).parts:
            continue
        kept = tiling.kept(index)
        shared = common(region, kept)
        own, here = inside(shared, kept), inside(shared, region)
        values = solved.over(kept, part)[own]
        if not total.size:
            total = np.zeros(shape_of(region), np.result_type(values, np.float64))
            lowest = np.full(shape_of(region), np.inf)
        total[here] += values * tiling.weights(index, np.ogrid[own])
        np.minimum(lowest[here], values.real, out=lowest[here])
    # Rounding must not take the mean below a bound that every tile has kept.
    return total if total.dtype.kind == "c" else np.maximum(total, lowest, out=total)
