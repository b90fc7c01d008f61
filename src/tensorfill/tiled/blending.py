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
        One array for each of the job's results.
    """

    gaps: np.ndarray
    parts: tuple[np.ndarray, ...]
    report: Report

    @property
    def nbytes(self) -> int:
        return self.gaps.nbytes + sum(part.nbytes for part in self.parts)


Loader = Callable[[Index], Solved]


def unpacked(packed: np.ndarray, region: Region) -> np.ndarray:
    """Undo `np.packbits` for a mask of a region."""
    return np.unpackbits(packed, count=volume(region)).view(bool).reshape(shape_of(region))


def blend_gaps(
    tiling: Tiling, region: Region, gaps: np.ndarray, load: Loader, part: int
) -> np.ndarray:
    """Average the tiles' values at the gaps of a region, in C order. The work follows the gaps."""
    places = np.flatnonzero(gaps)
    total = lowest = np.zeros(0)
    for index in tiling.covering(region):
        kept = tiling.kept(index)
        shared = common(region, kept)
        coordinates = np.nonzero(gaps[inside(shared, region)])
        if not coordinates[0].size:
            continue
        solved = load(index)
        in_tile, in_region = (_moved(coordinates, shared, outer) for outer in (kept, region))
        own = np.flatnonzero(unpacked(solved.gaps, kept))
        values = solved.parts[part][
            np.searchsorted(own, np.ravel_multi_index(in_tile, shape_of(kept)))
        ]
        if not total.size:
            total = np.zeros(places.size, np.result_type(values, np.float64))
            lowest = np.full(places.size, np.inf)
        at = np.searchsorted(places, np.ravel_multi_index(in_region, gaps.shape))
        total[at] += values * tiling.weights(index, in_tile)
        lowest[at] = np.minimum(lowest[at], values.real)
    # Rounding must not take the mean below a bound that every tile has kept.
    return total if total.dtype.kind == "c" else np.maximum(total, lowest)


def blend_everywhere(tiling: Tiling, region: Region, load: Loader, part: int) -> np.ndarray:
    """Average the tiles' values at every voxel of a region."""
    total = np.zeros(0)
    for index in tiling.covering(region):
        kept = tiling.kept(index)
        shared = common(region, kept)
        own = inside(shared, kept)
        piece = load(index).parts[part][own] * tiling.weights(index, np.ogrid[own])
        if not total.size:
            total = np.zeros(shape_of(region), piece.dtype)
        total[inside(shared, region)] += piece
    return total


def _moved(
    coordinates: tuple[np.ndarray, ...], origin: Region, outer: Region
) -> tuple[np.ndarray, ...]:
    """Turn coordinates within one region into those within another that holds it."""
    return tuple(
        at + span.start for at, span in zip(coordinates, inside(origin, outer), strict=True)
    )
