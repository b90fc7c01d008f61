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
_STRAIN, _RELAXATIONS = 0.3, 5  # the stretch that a flow may keep, and the octaves of smoothing
_ROUGH, _CLOSE = 2, 1  # levels of the pyramid
LEAST_SHOWN = 0.3  # of the gaps: a plane that shows less would only lend slivers


@dataclass(frozen=True)
class Neighbour:
    """A window of another plane, and where each pixel of the same window of this one lies in it."""

    index: Index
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


def find_neighbours(
    planes: Planes, index: Index, window: Region, channels: np.ndarray, here: np.ndarray
) -> list[Neighbour]:
    """Return a plane from each side. `here` is the window's plain fill, in the chosen channels."""
    wanted, found = planes.cut(planes.wide, index, window).any(axis=0), []
    probes = np.argwhere(wanted)[:: np.count_nonzero(wanted) // _PROBES + 1] + regions.corner(
        window
    )
    spread = np.nanstd(grey(here)) or np.float32(1)
    target = Pyramid(grey(here) / spread)
    for axis in range(len(index)):
        for step in (-1, 1):
            if side := planes.beside(index, axis, step, _FARTHEST):
                other = _nearest_showing(planes, side, probes)
                values = planes.lendable(other, window)[channels]
                flow = _flow(target, grey(values) / spread, wanted)
                found.append(Neighbour(other, values, flow))
    return found


def _nearest_showing(planes: Planes, side: list[Index], probes: np.ndarray) -> Index:
    """Return the nearest plane that shows most of these pixels, or else the one that shows most.

    If none shows enough, the next one may once it is moved, as when the scene drifts behind dust.
    """
    best, most = side[0], LEAST_SHOWN
    for other in side:
        shown = 1 - planes.unusable[other][..., probes[:, 0], probes[:, 1]].mean()
        if shown >= _MOSTLY:
            return other
        if shown > most:
            best, most = other, shown
    return best


def _flow(target: Pyramid, picture: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Find the flow roughly, and then closely if it brings into the gaps what they hide."""
    source, level = Pyramid(picture), min(_ROUGH, len(target.levels) - 1)
    flow = find_flow(target, source, level)
    step = 2**level
    seen = np.isfinite(warp(source.levels[level], flow, cubic=False))[wanted[::step, ::step]]
    if level > _CLOSE and (not seen.size or seen.mean() > LEAST_SHOWN):
        flow, level = find_flow(target, source, _CLOSE, start=flow), _CLOSE
    return enlarged(_relaxed(flow), level, picture.shape)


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
