"""Go through the planes that have gaps: grain for the narrow ones, structure for the wide."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from tensorfill import regions
from tensorfill.aliases import Region
from tensorfill.regions import Index
from tensorfill.solvers.local.boxes import clusters, dilated
from tensorfill.texture import mixing
from tensorfill.texture.bands import REACH, Donor, octaves, smoothed
from tensorfill.texture.donors import choose_donor
from tensorfill.texture.grain import Grain
from tensorfill.texture.neighbours import Neighbour, aligned, find_lenders
from tensorfill.texture.patches import Shifts, similar
from tensorfill.texture.planes import Planes, grey

_MOTION = 80  # pixels around the gaps in which their motion is sought
_BLOCK = 640  # pixels on a side of the most that is mixed at once, which bounds the memory
_FIRST_PASS = 0.1  # of the progress


def texture_planes(planes: Planes, progress: Callable[[float], object]) -> float:
    """Texture the fill in place, and return the share of the fine detail that it lacked."""
    damaged = [index for index in np.ndindex(planes.series) if planes.gaps[index].any()]
    stage = _Stage(planes)
    # Narrow gaps come first, as they lend to the wide ones.
    for done, index in enumerate(damaged):
        progress(_FIRST_PASS * done / len(damaged))
        stage.add_grain(index)
    for done, index in enumerate(damaged):
        for window in stage.windows(index):
            for core, box in _blocks(_in_any_channel(window.wide)):
                progress(_FIRST_PASS + (1 - _FIRST_PASS) * done / len(damaged))
                stage.add_structure(window, core, box)
    return 1 - stage.before / stage.after if stage.after > stage.before else 0.0


def _in_any_channel(marks: np.ndarray) -> np.ndarray:
    return np.asarray(marks.any(axis=0))


def _blocks(gaps: np.ndarray) -> Iterator[tuple[Region, Region]]:
    """Yield boxes that share out the gaps, each with the larger one in which it is mixed."""
    for cluster in clusters(gaps, REACH):
        for core in regions.split(regions.whole(regions.shape_of(cluster)), (_BLOCK, _BLOCK)):
            core = regions.moved(core, regions.corner(cluster))
            if gaps[core].any():
                yield core, regions.common(regions.padded(core, 2 * REACH, gaps.shape), cluster)


@dataclass
class _Window:
    """A part of a plane around some wide gaps, with the plain fill in them."""

    planes: Planes
    index: Index
    region: Region

    def __post_init__(self) -> None:
        self.values = self.planes.filled(self.index, self.region)
        self.wide = self.planes.cut(self.planes.wide, self.index, self.region)
        self.channels = np.flatnonzero(self.wide.any(axis=(1, 2)))  # The others need not be lent.

    @cached_property
    def lenders(self) -> list[Index]:
        return find_lenders(self.planes, self.index, self.region)

    @cached_property
    def neighbours(self) -> list[Neighbour]:
        others = [self.planes.lendable(other, self.region)[self.channels] for other in self.lenders]
        return aligned(self.values[self.channels], others, _in_any_channel(self.wide))


class _Stage:
    def __init__(self, planes: Planes) -> None:
        self._planes, self._whole = planes, regions.whole(planes.plane)
        self._shifts: Shifts = {}
        self._grain = Grain.measure(planes)
        self.before = self.after = 0.0  # the summed strength of the finest band in the gaps

    def add_grain(self, index: Index) -> None:
        """Mark a plane's wide gaps, and give the others grain: they hide no structure."""
        planes = self._planes
        gaps = planes.gaps[index]
        square = (0,) * (gaps.ndim - 2) + (1, 1)
        if (cores := ~dilated(~gaps, square)).any():
            planes.wide[index] = gaps & dilated(cores, [3 * side for side in square])
        narrow = planes.cut(gaps & ~planes.wide[index], (), self._whole)
        if narrow.any():
            box = regions.around(clusters(_in_any_channel(narrow), REACH))
            values, narrow = planes.filled(index, box), narrow[:, box[0], box[1]]
            self._change(index, box, values, narrow, self._only_grain(index, box, values, narrow))

    def windows(self, index: Index) -> Iterator[_Window]:
        wide = _in_any_channel(self._planes.cut(self._planes.wide, index, self._whole))
        for region in clusters(wide, _MOTION) if wide.any() else ():
            yield _Window(self._planes, index, region)

    def add_structure(self, window: _Window, core: Region, part: Region) -> None:
        """Texture the wide gaps in a core, which lies in a part of the window."""
        index, box = window.index, regions.moved(part, regions.corner(window.region))
        values, gaps = (array[:, part[0], part[1]] for array in (window.values, window.wide))
        change, bare = np.zeros(values.shape, np.float32), gaps.copy()
        change[window.channels], served = self._borrowed(window, part, values, gaps)
        bare[window.channels] &= ~served
        if bare.any():
            change += self._only_grain(index, box, values, bare)
        kept = np.zeros(gaps.shape[1:], bool)
        kept[regions.inside(core, part)] = True
        self._change(index, box, values, gaps & kept, change)

    def _borrowed(
        self, window: _Window, part: Region, values: np.ndarray, gaps: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return what to add to the window's damaged channels, and the gaps that it serves."""
        planes, grain, channels = self._planes, self._grain, window.channels
        index, box = window.index, regions.moved(part, regions.corner(window.region))
        own, errors = octaves(values[channels]), self._errors(index, box, gaps)[channels]
        if not mixing.may_lack(own, gaps[channels], errors):
            return np.zeros_like(errors), gaps[channels]
        patches = partial(similar, planes, index, window.lenders, box, channels, self._shifts)

        def regrained(donor: Donor) -> Donor:
            variance = grain.variance(smoothed(values, 1))
            draw = partial(grain.draw, planes, index, box, variance * dilated(gaps, (0, 4, 4)))
            power = (grain.band_power * variance)[:, channels]
            return mixing.regrained(donor, lambda: draw()[channels], power, errors)

        picture, wanted = grey(values[channels]), _in_any_channel(gaps)
        donor = choose_donor(picture, wanted, window.neighbours, part, patches, regrained)
        return mixing.with_detail(own, donor, gaps[channels], errors), np.isfinite(donor.bands[0])

    def _errors(self, index: Index, box: Region, gaps: np.ndarray) -> np.ndarray:
        return np.square(self._planes.cut(self._planes.errors, index, box)) * gaps

    def _only_grain(
        self, index: Index, box: Region, values: np.ndarray, gaps: np.ndarray
    ) -> np.ndarray:
        smooth, errors = smoothed(values, 1), self._errors(index, box, gaps)
        lack = mixing.lacking_grain(values - smooth, self._grain.variance(smooth), errors)
        return self._grain.draw(self._planes, index, box, lack)

    def _change(
        self, index: Index, box: Region, values: np.ndarray, gaps: np.ndarray, change: np.ndarray
    ) -> None:
        change = np.where(gaps, change, np.float32(0))
        self._planes.change(index, box, change)
        before, after = np.abs(octaves(np.array([values, values + change]), 1)[0])
        self.before += float(before[gaps].sum())
        self.after += float(after[gaps].sum())
