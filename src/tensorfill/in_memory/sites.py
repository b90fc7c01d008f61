"""Cut a large array down to sites: groups of gaps, each with the surroundings that it needs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.ndimage

from tensorfill.aliases import Region, Shape
from tensorfill.in_memory.problems import make_problem
from tensorfill.in_memory.request import Request
from tensorfill.inputs.damaged import Damaged
from tensorfill.inputs.units import Units
from tensorfill.regions import common, moved, padded, shape_of, volume, whole
from tensorfill.solvers.local.boxes import occupied_lines
from tensorfill.solvers.local.planes.roles import find_roles

_MARGIN = 24  # voxels around the gaps that a local method sees
_PLANE, _PLANES = 64, 6  # the same for one that follows motion: pixels, and planes
_CONTEXT = 400_000  # the fewest voxels that it gets to learn from
_DEEP = 1_500_000  # up to this size a site takes more planes: a spectrum tells most when whole
_SAMPLED = 3  # sites that are learnt from
_OVERHEAD = 2_000_000  # starting on a site takes as long as handling this many voxels


@dataclass(frozen=True)
class Site:
    """A part of an array, in which other sites' gaps are ignored.

    `own` says where its gaps come among all the array's.
    """

    damaged: Damaged
    own: np.ndarray


def find_sites(damaged: Damaged, request: Request) -> list[Site]:
    """Return sites that hold each gap once. A global model's only site is the whole array."""
    if damaged.coords.orders():
        places = damaged.gaps_in_order()
        return [Site(s.damaged, places[s.own]) for s in find_sites(damaged.in_order(), request)]
    places, shape = damaged.places, damaged.shape
    everything = np.arange(len(places))
    if (
        not request.method.local
        or damaged.gaps.size <= 3 * _CONTEXT
        or 4 * len(places) > damaged.gaps.size
    ):
        return [Site(damaged, everything)]
    middle = np.unravel_index(places[len(places) // 2], shape)
    margins, series = _margins(damaged, list(map(int, middle)), request)
    tight = tuple(slice(int(at[0]), int(at[-1]) + 1) for at in occupied_lines(damaged.gaps))
    if 2 * len(places) > volume(tight):  # One compact gap, such as a lost plane.
        part = damaged[_grown(tight, margins, series, shape)]
        if not part.unusable.all():
            return [Site(part, everything)]
    points = np.unravel_index(places, shape)
    cells = [along // (2 * margin) for along, margin in zip(points, margins, strict=True)]
    marked = np.zeros([along.max() + 1 for along in cells], bool)
    marked[tuple(cells)] = True
    labels, count = scipy.ndimage.label(marked, np.ones((3,) * len(shape)))

    def around(own: np.ndarray) -> Region:
        box = tuple(slice(int(along[own].min()), int(along[own].max()) + 1) for along in points)
        return _grown(box, margins, series, shape)

    joint = _grown(tight, margins, series, shape)
    if 1 < count < math.prod(shape_of(joint)) / _OVERHEAD:
        groups = labels[tuple(cells)]
        order = np.argsort(groups, kind="stable")
        owns = np.split(order, np.cumsum(np.bincount(groups))[1:-1])
        boxes = [around(own) for own in owns]
        if sum(math.prod(shape_of(box)) + _OVERHEAD for box in boxes) < math.prod(shape_of(joint)):
            return [_site(damaged, box, own, points) for box, own in zip(boxes, owns, strict=True)]
    return [_site(damaged, joint, everything, points)]


def most_telling(sites: Sequence[Site]) -> list[Site]:
    """Return the few sites to learn from. The largest teach the most."""
    return sorted(sites, key=lambda site: -len(site.own))[:_SAMPLED]


def apart_from_each_other(samples: Sequence[Damaged]) -> list[Damaged]:
    """Drop the samples that overlap earlier ones: one would show what is held out in another."""
    kept: list[tuple[Region, Damaged]] = []
    for sample in samples:
        box = moved(whole(sample.shape), sample.corner or (0,) * len(sample.shape))
        if not any(volume(common(box, other)) for other, _ in kept):
            kept.append((box, sample))
    return [sample for _, sample in kept]


def _site(damaged: Damaged, box: Region, own: np.ndarray, points: tuple[np.ndarray, ...]) -> Site:
    part = damaged[box]
    while part.unusable.all() and part.shape != damaged.shape:  # All around it is ignored.
        box = padded(box, max(part.shape), damaged.shape)
        part = damaged[box]
    if np.count_nonzero(part.gaps) == len(own):
        return Site(part, own)
    gaps = np.zeros(part.shape, bool)
    gaps[tuple(along[own] - side.start for along, side in zip(points, box, strict=True))] = True
    saturated = None if part.saturated is None else part.saturated & gaps
    return Site(replace(part, gaps=gaps, ignored=part.unusable & ~gaps, saturated=saturated), own)


def _margins(damaged: Damaged, gap: list[int], request: Request) -> tuple[list[int], list[int]]:
    """Return the margin along each axis, and the axes along which planes follow each other."""
    shape = damaged.shape
    uniform = [_MARGIN] * len(shape)
    sample = damaged[_grown(tuple(slice(at, at + 1) for at in gap), uniform, [], shape)]
    if not request.method.planar or sample.unusable.all():
        return uniform, []
    problem = make_problem(sample, request, Units.measure([sample]))
    roles = find_roles(problem).renumbered(np.flatnonzero(problem.kept).tolist())
    return [_PLANES if a in roles.series else _PLANE for a in range(len(shape))], list(roles.series)


def _grown(tight: Region, margins: list[int], series: list[int], shape: Shape) -> Region:
    """Add the margins to a box, and then more, until there is enough to learn from."""
    reach = np.array(margins)
    for axes, entries in ((series, _DEEP), (list(range(len(shape))), _CONTEXT)):
        while True:
            box = padded(tight, reach.tolist(), shape)
            sides = shape_of(box)
            if math.prod(sides) >= entries or all(sides[axis] == shape[axis] for axis in axes):
                break
            reach[axes] += 1 + reach[axes] // 16
    return box
