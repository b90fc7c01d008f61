"""Borrow detail from measured planes nearby, moved onto the plain fill along the optical flow."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tensorfill import regions
from tensorfill.aliases import Region
from tensorfill.motion import Pyramid, blurred, enlarged, find_flow, warp
from tensorfill.regions import Index
from tensorfill.texture.bands import Donor, octaves
from tensorfill.texture.planes import Planes, grey

_FARTHEST, _PROBES = 32, 200  # planes that are looked at, and pixels in each
_MOSTLY = 0.8  # of the gaps are measured in a plane that is sure to serve
_FARTHER = 0.1  # more of them must a farther plane show
_STRAIN, _RELAXATIONS = 0.3, 5  # the stretch that a flow may keep, and the octaves of smoothing
_ROUGH, _CLOSE = 2, 1  # levels of the pyramid
LEAST_SHOWN = 0.3  # of the gaps: a plane that shows less would only lend slivers


@dataclass(frozen=True)
class Neighbour:
    """A window of another plane, and where each pixel of the same window of this one lies in it."""

    values: np.ndarray
    flow: np.ndarray

    def moved(self, box: Region) -> np.ndarray:
        """Return its values as they lie on a box of the window."""
        return warp(self.values, self._flow_in(box), (box[0].start, box[1].start))

    def donor(self, box: Region, moved: np.ndarray) -> Donor:
        """Return the detail of what was `moved` onto a box."""
        bands = octaves(moved)
        squares = np.square(bands)
        # Interpolation takes power from the finest band, so that is measured before moving.
        flow = self._flow_in(box)
        source = regions.padded(box, np.abs(flow).max(axis=(1, 2)) + 4, self.values.shape[1:])
        fine = octaves(self.values[:, source[0], source[1]], 1)[0]
        top, left = regions.corner(regions.inside(box, source))
        squares[0] = warp(np.square(fine), flow, (top, left), cubic=False)
        return Donor(bands, squares)

    def _flow_in(self, box: Region) -> np.ndarray:
        return np.ascontiguousarray(self.flow[:, box[0], box[1]])


def find_lenders(planes: Planes, index: Index, window: Region) -> list[Index]:
    """Return, for each side, the nearest plane that shows the wide gaps of a window."""
    places = np.argwhere(planes.cut(planes.wide, index, window).any(axis=0))
    rows, columns = (places[:: len(places) // _PROBES + 1] + regions.corner(window)).T

    def nearest(side: list[Index]) -> Index:
        # If none shows enough, the next may once it is moved, as when a scene drifts behind dust.
        best, most = side[0], LEAST_SHOWN
        for other in side:
            shown = planes.shown(other, (rows[None], columns[None])).mean()
            if shown >= _MOSTLY:
                return other
            if shown > most:
                best, most = other, shown + _FARTHER
        return best

    return [nearest(side) for side in planes.sides(index, _FARTHEST)]


def aligned(here: np.ndarray, others: list[np.ndarray], wanted: np.ndarray) -> list[Neighbour]:
    """Find the flow from the plain fill to other planes, and keep those that show the gaps."""
    spread = np.nanstd(grey(here)) or np.float32(1)
    target, found = Pyramid(grey(here) / spread), []
    rough, close = (min(level, len(target.levels) - 1) for level in (_ROUGH, _CLOSE))
    for values in others:
        source = Pyramid(grey(values) / spread)
        flow = find_flow(target, source, rough)
        seen = np.isfinite(warp(source.levels[rough], flow, cubic=False))
        seen = seen[wanted[:: 2**rough, :: 2**rough]]
        if not seen.size or seen.mean() > LEAST_SHOWN:
            flow = _relaxed(find_flow(target, source, close, start=flow))
            found.append(Neighbour(values, enlarged(flow, close, wanted.shape)))
    return found


def _relaxed(flow: np.ndarray) -> np.ndarray:
    """Smooth a flow where it stretches.

    A smooth fill says little about where things lie, and a flow that fits it closely draws swirls.
    """
    for level in range(_RELAXATIONS):
        steps = np.zeros(flow.shape[1:], np.float32)
        steps[1:] = np.square(np.diff(flow, axis=1)).sum(axis=0)
        steps[:, 1:] += np.square(np.diff(flow, axis=2)).sum(axis=0)
        strain = np.sqrt(blurred(blurred(steps, 2**level // 2 or 1), 2**level))
        if not strain.max() > _STRAIN / 2:
            break
        flow += np.clip(2 * strain / _STRAIN - 1, 0, 1) * (blurred(flow, 2**level) - flow)
    return flow
