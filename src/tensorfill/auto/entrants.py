"""Which kinds of patch are worth a glance, given the array's shape and its gaps."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tensorfill.auto.effort import glance
from tensorfill.solvers.local.boxes import dilated, lacks_slice
from tensorfill.solvers.local.patch import Options
from tensorfill.solvers.local.patches.principal import loses_whole_lines
from tensorfill.solvers.local.patches.shapes import LONGEST_TUBE, Plane, Shape, with_plane

_COLOURS = 4  # an axis no longer than this is taken whole or not at all
_SPECTRUM = 75  # along a longer axis, a whole patch is one pixel wide
_COMPONENTS = (10, 20)


class Entrants:
    """Options for `patch` on windows with this mask and this image plane."""

    def __init__(self, missing: np.ndarray, plane: Plane) -> None:
        self._missing, self._shape, self._plane = missing, missing.shape, plane
        self._others = [a for a, n in enumerate(self._shape) if a not in plane and n > 1]
        self._long = [axis for axis in self._others if self._shape[axis] > _COLOURS]
        planes = np.count_nonzero(missing.all(axis=plane)) * math.prod(
            self._shape[a] for a in plane
        )
        mostly_planes = planes > 0.8 * np.count_nonzero(missing)
        self._lost = [
            a for a in self._others if mostly_planes and not missing.all(axis=(a, *plane)).any()
        ]
        self._lined = [axis for axis in self._others if loses_whole_lines(missing, axis)]

    def _patch(self, extents: dict[int, int]) -> Shape:
        return tuple(min(extents.get(axis, 1), n) for axis, n in enumerate(self._shape))

    def first(self) -> list[Options]:
        """Return a few unlike shapes: flat, cubic, and narrow along all of each other axis."""
        shape, reduced = self._shape, []
        thin = {axis: 3 if axis in self._long else shape[axis] for axis in self._others}
        depths = [{}, thin]
        for axis in self._others:
            windows = (3, 5, 11) if self._long == [axis] else (5,)
            depths += [{axis: extent} for extent in windows if 1.4 * extent < shape[axis]]
            depths += [{axis: 25}] * (shape[axis] > _SPECTRUM)
            whole = {axis: shape[axis] if shape[axis] <= LONGEST_TUBE else 200}
            depths += [whole, thin | whole]
        for axis in self._lined:
            for count in (count for count in _COMPONENTS if 1.4 * count < shape[axis]):
                patch = self._patch(dict.fromkeys(self._plane, 3) | {axis: count})
                reduced.append(glance(patch, principal_axis=axis, components=count))
        patches = dict.fromkeys(with_plane(shape, self._plane, depth) for depth in depths)
        return [
            glance(p) for p in patches if math.prod(p) <= LONGEST_TUBE and self._sees(p)
        ] + reduced

    def few(self) -> list[Options]:
        """Return just a cube, and a flat shape or, for lost planes, a thin one across them."""
        colours = {axis: self._shape[axis] for axis in self._others if axis not in self._long}
        depths = [colours, colours | dict.fromkeys(self._long[:1], 5)]
        patches = dict.fromkeys(with_plane(self._shape, self._plane, depth) for depth in depths)
        found = [glance(p) for p in patches if math.prod(p) <= LONGEST_TUBE and self._sees(p)]
        return self.bridges() + found

    def _sees(self, patch: Shape) -> bool:
        """Tell whether a patch reaches out of the gaps, if those are lost planes."""
        return not self._lost or any(patch[axis] > 1 for axis in self._lost)

    def variations(self, leader: Any, largest: int) -> list[Options]:
        """Return a shape made larger, smaller, taller, wider and more open, up to a size."""
        extents, side = dict(enumerate(leader.shape)), leader.shape[self._plane[0]]
        sides = [(side + 1 + side // 7,) * 2]
        if side > 2:
            sides += [(side - 1 - side // 7,) * 2, (side // 2, 3 * side), (3 * side, side // 2)]
        elif side == 1:
            sides += [(1, 2), (2, 1)]
        patches = (self._patch(extents | dict(zip(self._plane, s, strict=True))) for s in sides)
        inherited = {"principal_axis": leader.principal_axis, "components": leader.components}
        found = [glance(p, **inherited) for p in dict.fromkeys(patches) if math.prod(p) <= largest]
        deep = np.count_nonzero(~dilated(~self._missing, 2))
        if deep > 0.2 * np.count_nonzero(self._missing):
            found.append(replace(leader, spacing=self._patch(dict.fromkeys(self._plane, 2))))
        return found

    def moving(self, ranked: Sequence[Any]) -> list[Options]:
        """Return the first of these that is a few planes deep, made to follow the motion."""
        for options in ranked:
            deep = [axis for axis in self._long if options.shape[axis] > 1]
            wide = min(options.shape[axis] for axis in self._plane) > 1
            if wide and len(deep) == 1 and options.shape[deep[0]] <= 5:
                return [replace(options, motion_axes=(*deep, *self._plane))]
        return []

    def aligned(self, axis: int, channels: Sequence[int]) -> list[tuple[Shape, int]]:
        """Return shapes for planes aligned along an axis, each with the scale of its flow.

        The first reaches far and corrects the fill, from which the second finds a finer flow.
        """
        colours = {channel: self._shape[channel] for channel in channels}
        depth = math.prod(colours.values())
        return [
            (self._patch(colours | {axis: planes} | dict.fromkeys(self._plane, side)), scale)
            for planes, sides, scale in ((5, (5, 3), 4), (3, (7, 5), 2))
            for side in [sides[depth > 1] if depth <= _COLOURS else 3]
        ]

    def bridges(self) -> list[Options]:
        """Return thin shapes that cross lost slices: interpolation with learnt weights."""
        lost = [axis for axis in self._long if lacks_slice(self._missing, axis)]
        return [glance(self._patch(dict.fromkeys(self._plane, 2) | {axis: 7})) for axis in lost]
