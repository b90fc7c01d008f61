"""Fill a plane that is lost whole, from the planes on either side and the motion between them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from tensorfill import motion
from tensorfill.motion.refinement import refine
from tensorfill.solvers.local.planes.stack import FEATURE, JUMP, SPAN, GapRegion, Index, Proposals
from tensorfill.solvers.local.planes.tracks import Tracks
from tensorfill.threads import parallel_map

# Things seldom move at an even pace, so they may be this share of their way ahead or behind.
_SMEAR = (-0.12, -0.05, 0.05, 0.12)
MIDWAY = ("before", "after", "far", "denoised")  # take no heed of where in the gap a plane lies
_APART = 0.3  # of a step: a polynomial through closer planes would magnify their noise
_Timed = dict[float, np.ndarray]  # other planes, or the flows to them, by their signed distance


@dataclass(frozen=True)
class _Bridge:
    """A region of a lost plane, at this `share` of the way between two measured planes."""

    tracks: Tracks
    region: GapRegion
    first: Index
    second: Index
    share: float

    def passing(self, level: int, backwards: bool) -> np.ndarray:
        """Return the motion through each pixel, as found at this level and from either end."""
        key = "passing", self.region.index, self.first, level, backwards
        whole = self.tracks.once(key, partial(self._halfway, level, backwards))
        return motion.enlarged(whole, level, self.region.shape, self.region.corner)

    def _halfway(self, level: int, backwards: bool) -> np.ndarray:
        start, end = (self.second, self.first) if backwards else (self.first, self.second)
        first, second = (self.tracks.pyramid(index).levels[level] for index in (start, end))
        flow = self.tracks.flow(start, end, level)
        if not flow.any():
            return flow
        found = motion.halfway(first, second, flow, 1 - self.share if backwards else self.share)
        return -found if backwards else found

    def sharpened(self, passing: np.ndarray) -> np.ndarray:
        """Refine a motion at full size."""
        if passing.any() and min(self.region.shape) > 2:
            greys = (self.tracks.pyramid(index).levels[0] for index in (self.first, self.second))
            first, second = (
                motion.warp(g, p, self.region.corner)
                for g, p in zip(greys, self._ways(passing), strict=True)
            )
            refine(first, second, passing)
        return passing

    def _ways(self, passing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return -self.share * passing, (1 - self.share) * passing

    def ends(self, passing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return both planes as they would look here. Each stands in for the other's gaps."""
        first, second = (
            motion.warp(self.tracks.image(index), way, self.region.corner)
            for index, way in zip((self.first, self.second), self._ways(passing), strict=True)
        )
        np.copyto(first, second, where=np.isnan(first))
        np.copyto(second, first, where=np.isnan(second))
        return first, second

    def mixed(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return first + self.share * (second - first)

    def onward(self, end: Index, further: Index, passing: np.ndarray, moves: bool) -> np.ndarray:
        """Return the way from here to a plane that lies beyond one end."""
        tracks, way = self.tracks, self._ways(passing)[end == self.second]
        if not moves:
            return way
        onward = tracks.once(
            ("onward", end, further),
            lambda: motion.enlarged(tracks.flow(end, further), tracks.level, tracks.stack.shape),
        )
        return way + motion.warp(onward, way, self.region.corner, cubic=False)

    def swerve(self, passing: np.ndarray, ends: list[float], outer: _Timed) -> np.ndarray:
        """Return how far a polynomial through each pixel's places strays from its straight path."""
        ways = dict(zip(ends, self._ways(passing), strict=True)) | outer
        return motion.blurred(motion.spread(_polynomial(ways)), 4)


def _polynomial(samples: _Timed) -> np.ndarray:
    """Return, at time 0, the polynomial through these arrays."""
    total = np.zeros_like(next(iter(samples.values())))
    for time, sample in samples.items():
        total += math.prod(other / (other - time) for other in samples if other != time) * sample
    return total


def _jump(tracks: Tracks, *sides: list[tuple[float, Index]]) -> np.ndarray:
    """Return the change of brightness across a gap that neither side's own trend explains."""
    (first, *_), (second, *_) = before, after = [
        [(distance, tracks.brightness(index)[0]) for distance, index in side] for side in sides
    ]
    slopes = [
        sign * (side[1][1] - side[0][1]) / (side[1][0] - side[0][0])
        for sign, side in ((-1, before), (1, after))
        if side[1:]
    ]
    change, length = second[1] - first[1], first[0] + second[0]
    unexplained = np.abs([change, *(change - length * slope for slope in slopes)]).min(axis=0)
    return unexplained[:, None, None] + np.float32(1e-3)


def _two_nearest(planes: Iterator[tuple[float, Index]]) -> list[tuple[float, Index]]:
    """Return the nearest plane, and the next that is far enough from it to show a trend."""
    found = list(islice(planes, 1))
    return found + list(islice((p for p in planes if p[0] - found[0][0] >= _APART), 1))


def _finest(image: np.ndarray) -> np.ndarray:
    return image - motion.blurred(image)


def _bent(straight: np.ndarray, swerve: np.ndarray) -> np.ndarray:
    curved = motion.warp(straight, swerve)
    np.copyto(curved, straight, where=np.isnan(curved))
    return curved


def bridge(tracks: Tracks, region: GapRegion, axis: int, moves: bool) -> Proposals:
    """Return proposals at a region of a lost plane. There are none beyond the last one."""
    before, after = (_two_nearest(tracks.stack.beyond(region.index, axis, s)) for s in (-1, 1))
    if not (before and after):
        return {}
    (back, first), (ahead, second) = before[0], after[0]
    span = _Bridge(tracks, region, first, second, back / (back + ahead))
    coarse = np.zeros((2, *region.shape), np.float32)
    early, late = span.ends(coarse)
    found = {"still": (mean := span.mixed(early, late))}
    if moves:
        fine = max(tracks.level - 1, 0)
        forwards, backwards = parallel_map(
            lambda reverse: span.ends(span.sharpened(span.passing(fine, reverse))), (False, True)
        )
        coarse = (span.passing(tracks.level, False) + span.passing(tracks.level, True)) / 2
        early, late = ((one + other) / 2 for one, other in zip(forwards, backwards, strict=True))
        found |= {"carried": span.mixed(*forwards), "met": span.mixed(*backwards)}
        found["coarse"] = span.mixed(*span.ends(coarse))
        mean = (found["carried"] + found["met"] + found["coarse"]) / 3
        found[FEATURE + "speed"] = np.square(coarse).sum(axis=0, keepdims=True) + np.float32(0.1)
    found |= {"before": early, "after": late, "soft": motion.blurred(mean)}
    deep = {sign * side[1][0]: side for sign, side in ((-1, before), (1, after)) if side[1:]}
    onward = parallel_map(lambda s: span.onward(s[0][1], s[1][1], coarse, moves), deep.values())
    ways = dict(zip(deep, onward, strict=True))
    if ways:
        further = (side[1][1] for side in deep.values())
        outer = {
            time: motion.warp(tracks.image(index), way, region.corner, cubic=False)
            for index, (time, way) in zip(further, ways.items(), strict=True)
        }
        outer = {time: np.where(np.isnan(plane), mean, plane) for time, plane in outer.items()}
        found["far"] = np.mean(list(outer.values()), axis=0)
        found["cubic"] = _polynomial({-back: early, ahead: late} | outer)
        # Those planes show the same fine detail with other noise.
        found["denoised"] = mean + _finest(found["far"] - mean)
    soft = found["soft"]
    if ways and moves:  # Things speed up and turn, which shows in the planes further out.
        swerve = -span.swerve(coarse, [-back, ahead], ways)
        found["curved"] = _bent(mean, swerve)
        found["curved cubic"] = _bent(found["cubic"], swerve)
        found["denoised"] = _bent(found["denoised"], swerve)
        soft = found["soft curved"] = motion.blurred(found["curved"])
        # Through a smooth volume, things fade in and out as much as they move.
        sides = [(-distance, index) for distance, index in before] + after
        found["still cubic"] = _polynomial(
            {time: tracks.image(index)[:, region.box[0], region.box[1]] for time, index in sides}
        )
        found["fading"] = found["curved"] + found["still cubic"] - found["still"]
    if moves:
        found["smeared"] = np.mean([motion.warp(soft, s * coarse, cubic=False) for s in _SMEAR], 0)
    found["crisp"] = soft + _finest(soft)
    found["softer"] = motion.blurred(soft, 2)
    found["softest"] = motion.blurred(found["softer"], 4)
    found[FEATURE + "misfit"] = motion.blurred(
        np.square(early - late).mean(axis=0, keepdims=True), 2
    )
    found[JUMP] = span.share * (1 - span.share) * _jump(tracks, before, after) ** 2
    found[SPAN] = np.full((1, 1, 1), back * ahead, np.float32)
    return found
