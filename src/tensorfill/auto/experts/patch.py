"""Similar patches elsewhere in the data: for volumes, pictures and spectra.

Many shapes get a screening run, the best few a refinement run. Those that earn their time stay.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tensorfill.aliases import Shape
from tensorfill.auto.experts.base import (
    Candidate,
    Expert,
    Gaps,
    Proposing,
    Start,
    Step,
    finish,
    restated,
)
from tensorfill.auto.selection import Selection
from tensorfill.auto.settings import SMALL, Effort
from tensorfill.inputs.image_plane import Plane
from tensorfill.solvers.local import patch
from tensorfill.solvers.local.boxes import dilated
from tensorfill.solvers.local.patch import Options
from tensorfill.solvers.local.patches.principal import loses_whole_lines
from tensorfill.solvers.local.patches.shapes import LONGEST_TUBE, with_plane
from tensorfill.solvers.method import Iterates, Problem
from tensorfill.solvers.windows import lacks_slice

COLOURS = 4  # an axis no longer than this is taken whole or not at all
_SPECTRUM = 75  # along a longer axis, a whole patch is one pixel wide
_COMPONENTS = (10, 20)
_FEWEST_ENTRIES = 400  # measured; fewer teach patches nothing
_USUAL_SIZE = 150  # entries in a patch; larger ones cost more each, and fewer are learnt from
_ENTRIES_PER_SAMPLE = 12
_REFILLED = 5_000_000  # gaps times tilings that a patch may take, unless most is missing
_LIGHT = 0.6  # up to this level of effort, shapes stay smaller
_LEAST_GAIN, _PROMISING = 0.03, 0.3  # dB for which patches are run at all, and more are screened
_HOPEFUL = 1.25  # a screening run that adds nothing must at least come this close to the baseline
_HEAVY = 0.5  # of the weight; a patch with less gets less than the full work
_NARROWLY = 1.1  # patches that lose by less than this factor may still win with more effort


class Patch(Expert):
    methods = (patch.METHOD,)
    source = "similar patches elsewhere in the data"
    cost = 4.0
    leads = False

    def screen(self, selection: Selection) -> list[Candidate]:
        effort, shapes = selection.effort, Shapes.of(selection)
        if not has_enough(selection.gaps):
            return []
        if not _is_brief(selection):
            return selection.run(self.step(capped(each, effort)) for each in shapes.first())
        # A cube adds next to nothing to patches that have been aligned.
        few = shapes.few(cube=not selection.chosen)
        rounds = 1 if _has_many_gaps(effort) else 2
        few = [_refining(each, effort, rounds, tilings(effort, 6)) for each in few]
        return selection.run(map(self.step, few))

    def refine(self, selection: Selection, screened: list[Candidate]) -> list[Candidate]:
        """Screen variations of the best shape, and refine the best of all."""
        effort, shapes, rivals = selection.effort, Shapes.of(selection), selection.rivals
        if _is_brief(selection):
            selection.rivals = []  # They must hold their place beside these.
            best = selection.worthwhile(rivals + screened, 1 if _has_many_gaps(effort) else 2)
            return [
                self._earning(each, weight, effort) if each.step.expert is self else each
                for each, weight in zip(best.candidates, best.weights, strict=True)
            ]
        if not screened:
            return []
        screened = sorted(screened, key=selection.error)
        gain = selection.worthwhile(rivals + screened, 2).gain
        near = _HOPEFUL * selection.validation.error(selection.baseline)
        if gain < _LEAST_GAIN * effort.impatience and selection.error(screened[0]) > near:
            return []
        tried, more = [each.step.options for each in screened], shapes.bridges()
        if promising := gain > (0.1 if effort.thorough else _PROMISING * effort.impatience):
            variations = shapes.variations(tried[0], 512 if effort.level > _LIGHT else 300)
            more += variations[:1] if effort.mostly_missing or effort.tiny else variations
        if all(selection.gaps.motion.values()):
            more += shapes.moving(tried)
        more = [capped(each, effort) for each in more]
        screened += selection.run(self.step(each) for each in more if each not in tried)
        most = 1 + promising * (2 if effort.thorough and not effort.mostly_missing else 1)
        best = selection.worthwhile(rivals + screened, len(rivals) + most)
        pairs = zip(best.weights, best.candidates, strict=True)
        own = sorted(((w, c) for w, c in pairs if c.step.expert is self), key=lambda pair: pair[0])
        # So short a run is unfair to patches, so the best one goes on even if it has added nothing.
        own = own or [(1.0, min(screened, key=selection.error))]
        shares = np.array([weight for weight, _ in own]) + 1e-6
        return self._refined(selection, [each for _, each in own], shares / shares.sum())

    def _earning(self, candidate: Candidate, weight: float, effort: Effort) -> Candidate:
        """Give the run on the real gaps more work, the more weight the candidate has earned."""
        options, share = candidate.step.options, float(np.clip(weight / _HEAVY, 0.4, 1))
        if not _has_many_gaps(effort) and not effort.blemish:
            samples, groups = _samples(options, effort, 26_000 * share), int(40 * share)
            options = replace(options, groups=groups, samples=samples, rounds=3, tilings=12)
        return replace(candidate, step=self.step(options))

    def _refined(
        self, selection: Selection, best: list[Candidate], shares: np.ndarray
    ) -> list[Candidate]:
        """Run the best for longer, and choose their settings for the real gaps."""
        effort, validation, refined = selection.effort, selection.validation, best
        # Where most is missing it would take half as long as the fill, and patches win anyway.
        if not effort.mostly_missing:
            refined = selection.run(self.step(_refining(c.step.options, effort)) for c in best)
        gain = selection.worthwhile(refined, len(refined)).gain
        if gain < _LEAST_GAIN * effort.impatience:
            return []
        error = validation.error(shares @ [each.values for each in refined])
        # Patches that do well by themselves get more effort still. Others would only wear down a
        # good baseline.
        bar = validation.error(selection.baseline) * (_NARROWLY if effort.thorough else 1)
        selection.chained = chained = error < bar or effort.mostly_missing
        earned = np.clip(math.sqrt(gain / (_PROMISING * effort.impatience**2)), 0.4, 1)
        effort = replace(effort, level=effort.level * float(earned))
        return [
            Candidate(
                self.step(final(each.step.options, effort, shares[n], chained and n == 0)),
                each.values,
            )
            for n, each in enumerate(refined)
        ]

    def price(self, options: Options, effort: Effort) -> float:
        haste = max(
            effort.thrift / effort.level, 0.7 * effort.impatience, 4 * effort.mostly_missing
        )
        return (_LEAST_GAIN + 0.08 * (_size(options) / 500) ** 2) * haste

    def solve(self, step: Step, problem: Problem, start: np.ndarray | None = None) -> Iterates:
        if start is None:
            return patch.solve(problem, step.options)
        return patch.refine(problem, start, step.options)

    def propose(self, step: Step, number: int, start: Start) -> Proposing:
        """Learn from all windows together, and improve on the fill so far."""
        stack, problem, options, wanted = start.stack, start.stack.given, step.options, None
        if start.windows:
            options = restated(options, [False] + [True] * (problem.data.ndim - 1))
            # Where most is missing, held-out entries gain from the gaps around them being filled.
            if 2 * np.count_nonzero(problem.missing) > problem.missing.size:
                others = tuple({*range(1, problem.data.ndim)} - {*stack.roles.plane})
                pixels = np.asarray(problem.wanted.any(others, keepdims=True))
                wanted = problem.missing & dilated(pixels, [0, *[2] * (problem.data.ndim - 1)])
        if not options.flow_scale and "interest" not in start.shared:
            start.shared["interest"] = patch.find_interest(problem, start.first)
        interest = start.shared.get("interest")
        refining = patch.refine(problem, start.estimate, options, wanted=wanted, interest=interest)
        return {step.name(number): stack.gathered((yield from finish(refining, options)).array())}


def has_enough(gaps: Gaps) -> bool:
    return bool(np.count_nonzero(~gaps.stack.given.missing) >= _FEWEST_ENTRIES)


def _is_brief(selection: Selection) -> bool:
    """Where the flow helps on a large array, or in a blemish, many shapes would take too long."""
    effort = selection.effort
    if effort.blemish:
        return selection.gaps.planar
    return selection.gaps.moves and (effort.entries > SMALL or not effort.thorough)


def _has_many_gaps(effort: Effort) -> bool:
    return effort.gaps > _REFILLED / 16


def tilings(effort: Effort, usual: int) -> int:
    return 4 if _has_many_gaps(effort) else usual


def _size(options: Options) -> int:
    assert isinstance(options.shape, tuple)
    return math.prod(options.shape)


def _samples(options: Options, effort: Effort, usual: float) -> int:
    count = usual * effort.level * min(1, math.sqrt(_USUAL_SIZE / _size(options)))
    return min(max(int(count), options.samples), _most_samples(effort))


def _most_samples(effort: Effort) -> int:
    """More patches of a small array would only overlap, and teach the same again."""
    return max(effort.entries // _ENTRIES_PER_SAMPLE, 1000)


def capped(options: Options, effort: Effort) -> Options:
    return replace(options, samples=min(options.samples, _most_samples(effort)))


def screening(shape: Shape, **others: Any) -> Options:
    """Return options that are just enough to rank shapes."""
    samples = int(np.clip(20 * math.prod(shape), 3000, 6000))
    return Options(shape=shape, groups=6, samples=samples, rounds=2, tilings=3, **others)


def _refining(options: Options, effort: Effort, rounds: int = 3, tilings: int = 6) -> Options:
    samples = _samples(options, effort, 12_000)
    return replace(options, groups=16, samples=samples, rounds=rounds, tilings=tilings)


def final(options: Options, effort: Effort, weight: float, leading: bool) -> Options:
    """Return the options for a patch with this share of all patches' weight.

    The `leading` one of a chain needs more rounds than those that go on from its fill.
    """
    share, sparse = max(weight, 0.2) ** 0.7, effort.mostly_missing
    samples = _samples(options, effort, (34_000 if sparse else 44_000) * share)
    # With most entries missing, every patch of a tiling is work, but is needed.
    tilings = 16 if sparse else np.clip(_REFILLED * effort.level / max(effort.gaps, 1), 6, 32)
    rounds = 2 if _has_many_gaps(effort) and not sparse else 4 + sparse if leading else 3
    return replace(
        options, groups=48, samples=samples, rounds=rounds, tilings=max(int(tilings * share), 4)
    )


class Shapes:
    """Settings worth a screening run, on windows with this mask and this image plane."""

    def __init__(self, missing: np.ndarray, plane: Plane) -> None:
        self._missing, self._shape, self._plane = missing, missing.shape, plane
        self._others = [a for a, n in enumerate(self._shape) if a not in plane and n > 1]
        self._long = [axis for axis in self._others if self._shape[axis] > COLOURS]
        planes = np.count_nonzero(missing.all(axis=plane)) * math.prod(
            self._shape[a] for a in plane
        )
        mostly_planes = planes > 0.8 * np.count_nonzero(missing)
        self._lost = [
            a for a in self._others if mostly_planes and not missing.all(axis=(a, *plane)).any()
        ]
        self._lined = [axis for axis in self._others if loses_whole_lines(missing, axis)]

    @classmethod
    def of(cls, selection: Selection) -> Shapes:
        return cls(selection.validation.windows[0].missing, selection.gaps.roles.plane)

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
                reduced.append(screening(patch, principal_axis=axis, components=count))
        patches = dict.fromkeys(with_plane(shape, self._plane, depth) for depth in depths)
        return [
            screening(p) for p in patches if math.prod(p) <= LONGEST_TUBE and self._sees(p)
        ] + reduced

    def few(self, cube: bool) -> list[Options]:
        """Return a flat shape or, for lost planes, a thin one across them; and perhaps a cube."""
        colours = {axis: self._shape[axis] for axis in self._others if axis not in self._long}
        depths = [colours, colours | dict.fromkeys(self._long[:cube], 5)]
        patches = dict.fromkeys(with_plane(self._shape, self._plane, depth) for depth in depths)
        found = [screening(p) for p in patches if math.prod(p) <= LONGEST_TUBE and self._sees(p)]
        # Under dust no other plane helps, so a wider patch in the plane is worth a try.
        wider = self.variations(found[0], _USUAL_SIZE)[:1] if found and self._lined else []
        return self.bridges() + found + wider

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
        found = [
            screening(p, **inherited) for p in dict.fromkeys(patches) if math.prod(p) <= largest
        ]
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

    def bridges(self) -> list[Options]:
        """Return thin shapes that cross lost slices: interpolation with learnt weights."""
        lost = [axis for axis in self._long if lacks_slice(self._missing, axis)]
        return [screening(self._patch(dict.fromkeys(self._plane, 2) | {axis: 7})) for axis in lost]


EXPERT = Patch()
