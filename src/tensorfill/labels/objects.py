"""Tell apart objects that share a label but are drawn on different slices, such as two kidneys.

Without this, each slice that holds a label would count as showing all of it.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from tensorfill.labels.outlines import Outline
from tensorfill.labels.run_lengths import RunLengths
from tensorfill.labels.tracks import Track, Tracker

Node = tuple[int, int]  # a slice, and the number of a component on it

_MOST_SKIPPED = 8  # drawn slices between two drawings of one object
# An object is absent from a slice, rather than ended there, if it is this share of the label, or
# if its drawings before and after have this Dice.
_LARGE_SHARE, _ALIKE = 0.25, 0.8
# To skip slices wins over a move of this many summed radii, plus so many for each slice skipped.
_FAR, _FAR_PER_SLICE = 0.8, 0.2
_JUMP = 4  # a move so many times as fast as those before and after is to another object
_SPECK = 0.03  # of an object's area


def without_specks(track: Track) -> tuple[Track, list[int]]:
    """Take a slice with a mere speck between full drawings as undrawn. Also return such slices."""
    areas = track.runs.areas(track.stack.axis or 0, track.stack.length)[track.known]
    padded = np.pad(areas, 2)
    before, after = np.maximum(padded[:-4], padded[1:-3]), np.maximum(padded[3:-1], padded[4:])
    speck = areas < _SPECK * np.minimum(before, after)
    return replace(track, known=track.known[~speck]), track.known[speck].tolist()


def split(track: Track) -> list[Track]:
    """Return a track for each object that is drawn on slices of its own, and one for the rest."""
    matching, known = _Matching(track), track.known.tolist()
    for position in range(len(known) - 1):
        matching.match(known[position], known[position + 1 : position + 2 + _MOST_SKIPPED])
    apart, rest = [], []
    for nodes in matching.objects.subsets() if matching.parted or matching.resumed else ():
        own = sorted({index for index, _ in nodes})
        skips = len(own) <= known.index(own[-1]) - known.index(own[0])
        if skips or nodes & matching.parted:
            apart.append(nodes)
        else:
            rest.append(nodes)
    if not apart:
        return [track]
    groups = [*sorted(apart, key=min), *([set().union(*rest)] if rest else [])]
    tracks = [_track_of(track, nodes) for nodes in groups]
    # Several objects that skip no slice still end where they are absent.
    return [*tracks[:-1], replace(tracks[-1], known=track.known)] if len(rest) > 1 else tracks


def _track_of(track: Track, nodes: set[Node]) -> Track:
    tracker, parts = Tracker(track), []
    for index, number in sorted(nodes):
        tracker.forget_before(index)
        outline = tracker.components(index).outlines[number]
        parts.append((outline.mask, track.stack.locate(range(index, index + 1), outline.box)))
    return replace(track, runs=RunLengths.of(parts), known=np.unique([node[0] for node in nodes]))


class _Matching:
    """Joins the components of one slice after another into objects."""

    def __init__(self, track: Track) -> None:
        self._tracker = Tracker(track)
        self.objects = DisjointSet()
        self.resumed: set[Node] = set()  # continue an object that skipped slices
        self.parted: set[Node] = set()  # would have been matched, but for that or for a jump
        self._speeds: dict[Node, float] = {}  # at which an object came to overlap itself here
        self._moving: set[Node] = set()  # reached with no overlap

    def match(self, index: int, later: list[int]) -> None:
        self._tracker.forget_before(index)
        here, there = self._tracker.components(index), self._tracker.components(later[0])
        for at, components in ((index, here), (later[0], there)):
            for number in range(len(components.outlines)):
                self.objects.add((at, number))
        overlaps = here.overlaps(there)
        for a, b in overlaps:
            self.objects.merge((index, a), (later[0], b))
            self._speeds[later[0], b] = _speed(here.outlines[a], there.outlines[b])
        if not (loose := set(range(len(here.outlines))) - {a for a, _ in overlaps}):
            return
        nearest = dict(here.links(there))
        resumptions = self._resumptions(index, later, loose)
        for a in loose:
            node, outline = (index, a), here.outlines[a]
            other = there.outlines[nearest[a]] if a in nearest else None
            distance = np.inf if other is None else _distance(outline, other)
            skipped, targets = resumptions.get(a, (0, []))
            skips = (
                targets and node not in self._moving and distance > _FAR + _FAR_PER_SLICE * skipped
            )
            for target in targets if skips else ():
                self.objects.add(target)
                self.objects.merge(node, target)
                self.resumed.add(target)
            if other is None:
                continue
            partner = later[0], nearest[a]
            if skips or partner in self.resumed or self._jumps(node, partner, later[1:2]):
                self.parted |= {node, partner}
            else:
                self.objects.merge(node, partner)
                self._moving.add(partner)

    def _resumptions(
        self, index: int, later: list[int], loose: set[int]
    ) -> dict[int, tuple[int, list[Node]]]:
        """Find where loose components turn up again: the slices skipped, and their matches."""
        here, found = self._tracker.components(index), {}
        area, waiting = sum(outline.area for outline in here.outlines), set(loose)
        for skipped, (before, at) in enumerate(pairwise(later), 1):
            if not waiting:
                break
            there, matches = self._tracker.components(at), defaultdict(list)
            for a, b in here.overlaps(there):
                matches[a].append(b)
            if not (met := waiting & set(matches)):
                continue
            waiting -= met
            continued = {b for _, b in self._tracker.components(before).overlaps(there)}
            for a in (a for a in met if continued.isdisjoint(matches[a])):
                own, next_ = (
                    here.outlines[a],
                    Outline.joined([there.outlines[b] for b in matches[a]]),
                )
                shared = np.count_nonzero(own.mask & next_.mask_in(own.box))
                if own.area >= _LARGE_SHARE * area or 2 * shared >= _ALIKE * (
                    own.area + next_.area
                ):
                    found[a] = skipped, [(at, b) for b in matches[a]]
        return found

    def _jumps(self, node: Node, partner: Node, after: list[int]) -> bool:
        """Tell whether a match with no overlap is to a speck, or between two objects at rest."""
        own, other = (self._tracker.components(at).outlines[n] for at, n in (node, partner))
        if _distance(own, other) < _FAR + _FAR_PER_SLICE:
            return False
        if min(own.area, other.area) < _SPECK * max(own.area, other.area):
            return True
        if node not in self._speeds or not after:
            return False
        there, beyond = (self._tracker.components(at) for at in (partner[0], after[0]))
        onward = [
            _speed(other, beyond.outlines[c]) for b, c in there.overlaps(beyond) if b == partner[1]
        ]
        return bool(onward) and _speed(own, other) > _JUMP * max(self._speeds[node], *onward)


def _length(own: Outline, other: Outline) -> float:
    return float(np.linalg.norm((own.centre - other.centre) * own.stack.steps))


def _distance(own: Outline, other: Outline) -> float:
    """Return the distance of two outlines' centres, in their summed radii."""
    return _length(own, other) / (own.radius + other.radius)


def _speed(own: Outline, other: Outline) -> float:
    return _length(own, other) / abs(own.index - other.index)
