"""Cut out small blocks around the gaps, each with the planes beside it warped onto it.

In such a block nothing moves, so plain patches can learn how the planes predict each other.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np

from tensorfill import motion
from tensorfill.aliases import Region
from tensorfill.regions import centred, shape_of
from tensorfill.solvers.local.neighbours import as_real
from tensorfill.solvers.local.planes.roles import Roles
from tensorfill.solvers.local.planes.stack import Index, PlaneStack
from tensorfill.solvers.local.planes.tracks import Tracks
from tensorfill.solvers.method import Problem
from tensorfill.threads import parallel_map

_CORE = 26  # the side of the part of a block that it fills
_ENTRIES = 2_500_000  # in the blocks that are held at once
_UNRELATED = 25  # times the squared misfit of the plane that fits best
_MEASURED = 0.7  # the share of a warped pixel's sources that must be, for it to count as measured


@dataclass(frozen=True)
class Block:
    """A box of one plane, and the core within it whose gaps it fills. One without only teaches."""

    index: Index
    box: Region
    core: Region | None = None

    def inner(self, core: Region) -> Region:
        """Restate its core as a box within the block."""
        sides = zip(core, self.box, strict=True)
        return tuple(slice(own.start - at.start, own.stop - at.start) for own, at in sides)


class Alignment:
    """The blocks of a problem, for patches of some shape.

    Parameters
    ----------
    start
        A fill of the gaps. The motion is found from it, and so also within the wanted gaps.
    axes
        The one along which things move, and the two of the plane.
    scale
        The motion is found on pixels this many times as wide.
    """

    def __init__(
        self,
        problem: Problem,
        start: np.ndarray,
        axes: tuple[int, ...],
        patch: tuple[int, ...],
        scale: int,
    ) -> None:
        self._axis, (y, x) = axes[0], sorted(axes[1:])
        channels = tuple(a for a, extent in enumerate(patch) if extent > 1 and a not in axes)
        roles = Roles((y, x), channels, axes[:1])
        self._stack = stack = PlaneStack(problem, roles)
        unfilled = problem.missing & ~problem.wanted
        # A patch's planes are counted, wherever they lie.
        started = replace(problem, data=start, missing=unfilled, positions={})
        self._tracks = Tracks(PlaneStack(started, roles))
        self._level = min(int(math.log2(scale)), self._tracks.level)
        self._reach = patch[self._axis] // 2
        depths = [stack.problem.data.shape[axis] for axis in stack.roles.channels]
        self._sides = tuple(
            min(_CORE + patch[a] + 1, n) for a, n in zip((y, x), stack.shape, strict=True)
        )
        self._shape = (2 * self._reach + 1, math.prod(depths), *self._sides)
        self.patch = (1, *self._shape[:2], patch[y], patch[x])
        self.estimate = start.copy()

    def batches(self, least: int, rng: np.random.Generator) -> list[list[Block]]:
        """Deal out the blocks with wanted gaps. The first batch, to learn from, has `least`."""
        blocks = list(self._covering())
        most = max(_ENTRIES // math.prod(self._shape), 1)
        first = set(rng.permutation(len(blocks))[:most].tolist())
        rest = [block for number, block in enumerate(blocks) if number not in first]
        taught = [blocks[number] for number in sorted(first)]
        taught += self._busy(sorted({b.index for b in taught}), min(least, most) - len(first), rng)
        taught.sort(key=lambda block: block.index)
        return [taught, *(rest[at : at + most] for at in range(0, len(rest), most))]

    def _covering(self) -> Iterator[Block]:
        for region in self._stack.regions:
            marks, cuts = np.asarray(region.wanted.any(axis=0)), []
            for axis in (1, 0):
                first, last = np.flatnonzero(marks.any(axis=axis))[[0, -1]]
                edges = np.linspace(first, last + 1, (last - first) // _CORE + 2).astype(int)
                cuts.append(list(map(slice, edges[:-1], edges[1:])))
            for own in product(*cuts):
                if marks[own].any():
                    sides = zip(own, region.corner, strict=True)
                    core = tuple(slice(int(s.start + at), int(s.stop + at)) for s, at in sides)
                    middle = [(side.start + side.stop) // 2 for side in core]
                    yield Block(region.index, centred(middle, self._sides, self._stack.shape), core)

    def _busy(self, planes: list[Index], count: int, rng: np.random.Generator) -> list[Block]:
        """Pick blocks of these planes at random, and more often where there is much to see."""
        stack = self._tracks.stack
        count = min(count, len(planes) * math.prod(stack.shape) // _CORE**2)
        if count <= 0:
            return []
        blocks = [
            Block(planes[number], centred(middle, self._sides, stack.shape))
            for number, *middle in rng.integers((len(planes), *stack.shape), size=(3 * count, 3))
        ]
        odds = np.array(
            [stack.view(stack.problem.data, b.index, b.box).std() for b in blocks], float
        )
        odds += 0.02 * odds.mean() + 1e-12
        return [blocks[n] for n in rng.choice(len(blocks), count, False, odds / odds.sum())]

    def cut(self, blocks: list[Block]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return values, missing and wanted, each as (block, plane, channel, height, width)."""
        stack = self._stack
        values = np.empty((len(blocks), *self._shape), np.float32)
        missing, wanted = np.ones(values.shape, bool), np.zeros(values.shape, bool)
        by_plane: dict[Index, list[int]] = {}
        for number, block in enumerate(blocks):
            by_plane.setdefault(block.index, []).append(number)

        def in_plane(index: Index) -> None:
            beside = list(self._beside(index))
            for number in by_plane[index]:
                box = blocks[number].box
                values[number] = own = stack.view(self._tracks.stack.problem.data, index, box)
                missing[number, self._reach] = stack.view(stack.problem.missing, index, box)
                if core := blocks[number].core:
                    marks = stack.view(stack.problem.wanted, index, core)
                    rows, columns = blocks[number].inner(core)
                    wanted[number, self._reach, :, rows, columns] = marks
                corner = box[0].start, box[1].start
                for slot, path, image, measured in beside:
                    flow = motion.enlarged(path, self._level, shape_of(box), corner)
                    warped = motion.warp(image, flow, corner)
                    unknown = np.isnan(warped)
                    values[number, slot] = np.where(unknown, own, warped)
                    known = motion.warp(measured, flow, corner, cubic=False) > _MEASURED
                    missing[number, slot] = unknown | ~known

        parallel_map(in_plane, by_plane)
        self._hide_unrelated(values, missing)
        return values, missing, wanted

    def _hide_unrelated(self, values: np.ndarray, missing: np.ndarray) -> None:
        """Leave out a plane that shows something else there, as bone does beside brain."""
        own = values[:, self._reach, None]
        misfits = motion.blurred(motion.blurred(np.square(values - own).mean(axis=2), 2), 4)
        best = np.where(missing.mean(axis=(2, 3, 4))[..., None, None] < 0.5, misfits, np.inf)
        best[:, self._reach] = np.inf
        unrelated = (misfits > _UNRELATED * best.min(axis=1, keepdims=True))[:, :, None]
        np.copyto(values, own.copy(), where=unrelated)
        missing |= unrelated

    def _beside(self, index: Index) -> Iterator[tuple[int, np.ndarray, np.ndarray, np.ndarray]]:
        """Yield each plane nearby: its slot in a block, the flow to it, its values and its mask."""
        tracks = self._tracks
        for side in (-1, 1):
            previous, path = index, None
            for distance, other in tracks.stack.beyond(index, self._axis, side):
                if distance > self._reach:
                    break
                path = motion.chained(path, tracks.flow(previous, other, self._level))
                measured = tracks.once(("measured", other), partial(self._measured, other))
                yield self._reach + side * int(distance), path, tracks.image(other), measured
                previous = other

    def _measured(self, index: Index) -> np.ndarray:
        missing = self._stack.view(self._stack.problem.missing, index, self._stack.whole)
        shared = missing[:1] if (missing == missing[0]).all() else missing
        return np.array(~shared, np.float32, order="C")

    def paste(self, blocks: list[Block], values: np.ndarray) -> None:
        """Put the blocks' cores into the wanted gaps of `estimate`."""
        stack = self._stack
        for block, filled in zip(blocks, values[:, self._reach], strict=True):
            if block.core:
                target, wanted = (
                    stack.plane(array, block.index)[..., block.core[0], block.core[1]]
                    for array in (as_real(self.estimate), stack.problem.wanted)
                )
                np.copyto(
                    target, filled[:, *block.inner(block.core)].reshape(target.shape), where=wanted
                )
