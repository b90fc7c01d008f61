"""Fill unknown voxels that are not whole slices, by continuing each label's surface smoothly."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from scipy import ndimage

from tensorfill.aliases import Array
from tensorfill.labels import kernels
from tensorfill.labels.boxes import Box
from tensorfill.labels.canvas import Canvas, Claim
from tensorfill.labels.lessons import USUAL_SCALE, Marks, honest_scale
from tensorfill.labels.lost import LostSlices
from tensorfill.labels.memory import MemoryBudget
from tensorfill.labels.outlines import depth_of
from tensorfill.labels.stack import Stack, spatial_axes
from tensorfill.labels.strokes import blocks_of, unsigned
from tensorfill.labels.suggestion import Worth
from tensorfill.solvers.local import smooth
from tensorfill.solvers.local.boxes import clusters
from tensorfill.solvers.method import Problem

_MARGIN = 6  # the known voxels around a hole that decide it
_REACH = 32  # how far around a block to look, for a hole that leaves it
_MOST_ITERATIONS = 100
_VOXEL_BYTES = 110  # the measured peak, for each voxel of the box around a hole
_MOST_LESSONS, _LESSON_SIDE = 6, 64


@dataclass(frozen=True)
class Holes:
    """The unknown voxels outside the lost slices, and what hiding known ones taught."""

    labels: Array
    missing: Array
    lost: Sequence[LostSlices]
    spacing: tuple[float, ...]
    budget: MemoryBudget
    scale: float = USUAL_SCALE
    expected_dice: float | None = None

    def learn(self, seed: int, advance: Callable[[float], None]) -> Holes:
        """Move holes onto known voxels nearby, and fill those."""
        random, marks = np.random.default_rng(seed), []
        for number, (stack, box) in enumerate(self._lesson_boxes(random)):
            advance(number / _MOST_LESSONS)
            ids, unknown, wanted = self._read(stack, box)
            for axis, step in _moves(wanted, random):
                hidden = np.roll(wanted, step, axis) & ~unknown
                marks += _marks(ids, unknown, hidden, stack.steps)
        total = sum(one.total for one in marks)
        dice = 1 - sum(one.wrong for one in marks) / total if total else None
        return replace(self, scale=honest_scale(marks), expected_dice=dice)

    def paint(self, canvas: Canvas, advance: Callable[[float], None]) -> Worth:
        holes = list(self._holes(canvas.box.widened(_REACH, self.labels.shape), canvas.box))
        for number, (stack, box) in enumerate(holes):
            with self.budget.reserved(_VOXEL_BYTES * box.size, "these holes"):
                ids, unknown, wanted = self._read(stack, box)
                for done, label, own, odds, slack in _claims(ids, unknown, wanted, stack.steps):
                    advance((number + done) / len(holes))
                    piles = (field[None] / np.float32(self.scale) for field in (odds, slack))
                    canvas.paint(Claim(label, stack, range(1), own.moved(box.start), *piles))
        return Worth()

    def _holes(self, block: Box, meeting: Box) -> Iterator[tuple[Stack, Box]]:
        """Yield a box around each cluster of holes within a block, in the volumes that it meets."""
        shape, space = self.labels.shape, spatial_axes(self.labels.shape)
        step = tuple(size if axis in space else 1 for axis, size in enumerate(shape))
        for volume in block.blocks(step):
            stack = Stack(shape, self.spacing, None, volume.start)
            if volume.shared(meeting).size and (wanted := self._wanted(volume)).any():
                _, window = stack.seen_in(volume)
                for region in clusters(stack.piled(wanted)[0], _MARGIN):
                    box = Box.of(region).moved(window.start)
                    if stack.locate(range(1), box).shared(meeting).size:
                        yield stack, box

    def _lesson_boxes(self, random: np.random.Generator) -> Iterator[tuple[Stack, Box]]:
        blocks, count = blocks_of(self.labels), 0
        for choice in random.permutation(len(blocks)):
            block = blocks[choice]
            places = np.flatnonzero(self._wanted(block))
            for place in random.choice(places, min(len(places), 3 if len(blocks) < 3 else 1)):
                voxel = tuple(np.add(np.unravel_index(place, block.shape), block.start).tolist())
                stack = Stack(self.labels.shape, self.spacing, None, voxel)
                at = stack.project(voxel, 0)
                yield stack, Box(at, at).widened(_LESSON_SIDE // 2, stack.slice_shape)
                if (count := count + 1) == _MOST_LESSONS:
                    return

    def _wanted(self, block: Box) -> np.ndarray:
        wanted = np.asarray(self.missing[block.region])
        for slices in self.lost:
            wanted = wanted & ~slices.within(block)
        return wanted

    def _read(self, stack: Stack, box: Box) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        ids, unknown = (
            stack.read(array, range(1), box)[0] for array in (self.labels, self.missing)
        )
        wanted = stack.piled(self._wanted(stack.locate(range(1), box)))[0]
        return unsigned(ids) * ~unknown, unknown, wanted


def _claims(
    ids: np.ndarray, unknown: np.ndarray, wanted: np.ndarray, steps: np.ndarray
) -> Iterator[tuple[float, int, Box, np.ndarray, np.ndarray]]:
    """Yield the share done, and for each label beside a hole its box, log-odds and slack."""
    if unknown.all():
        return
    away, nearest = ndimage.distance_transform_edt(unknown, steps, return_indices=True)
    names, numbers = np.unique(ids[tuple(nearest)], return_inverse=True)
    numbers = numbers.reshape(ids.shape)
    spread = (0.15 + 0.25 * away).astype(np.float32)
    # Each label is looked for around the voxels that are nearer to it than to anything else.
    boxes = ndimage.find_objects((numbers + 1) * wanted)
    if not any(region and names[number] for number, region in enumerate(boxes)):
        return
    crowded = np.count_nonzero(names) > 1
    taken = _continued(ids != 0, unknown, steps) if crowded else None
    margin = _MARGIN + int(away[wanted].max())
    for number, region in enumerate(boxes):
        if region and names[number]:
            box = Box.of(region).widened(margin, ids.shape)
            here = box.region
            depth = _continued(ids[here] == names[number], unknown[here], steps)
            room = np.zeros_like(depth) if taken is None else np.maximum(taken[here] - depth, 0)
            odds = np.where(wanted[here], depth / spread[here], np.float32(np.nan))
            yield number / len(boxes), int(names[number]), box, odds, room / (2 * spread[here])


def _continued(inside: np.ndarray, unknown: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Return a mask's depth, continued through the unknown voxels with the least bending."""
    depth = np.empty(inside.shape, np.float32)
    kernels.signed_depth(
        np.ascontiguousarray(inside), np.ascontiguousarray(~inside & ~unknown), steps, depth
    )
    if np.ptp(depth[~unknown]) == 0:
        return np.full_like(depth, depth[~unknown][0])
    # A known voxel's depth is unknown too if a nearer boundary could be hidden in a hole.
    free = unknown | (np.abs(depth) > depth_of(~unknown, steps) + 1)
    if free.all() or not depth[~free].min() < 0 < depth[~free].max():
        free = unknown
    problem = Problem(np.squeeze(depth * ~free), np.ascontiguousarray(np.squeeze(free)))
    iterates = smooth.solve(problem, smooth.Options(order=2, tolerance=1e-3))
    last = deque(islice(iterates, _MOST_ITERATIONS), 1)[0].estimate
    return (last() if callable(last) else last).reshape(inside.shape)


def _moves(wanted: np.ndarray, random: np.random.Generator) -> list[tuple[int, int]]:
    """Return a move along an axis that takes holes just clear of where they are."""
    moves = []
    for axis, size in enumerate(wanted.shape):
        steps = [sign * step for step in (3, 5, 8, 12, 18, 26) for sign in (1, -1) if step < size]
        clashes = [np.count_nonzero(np.roll(wanted, step, axis) & wanted) for step in steps]
        if steps:
            fewest = min(clashes) + 0.05 * np.count_nonzero(wanted)
            near = [step for step, n in zip(steps, clashes, strict=True) if n <= fewest]
            moves.append((axis, near[random.integers(min(len(near), 2))]))
    return [moves[random.integers(len(moves))]] if moves else []


def _marks(
    ids: np.ndarray, unknown: np.ndarray, hidden: np.ndarray, steps: np.ndarray
) -> list[Marks]:
    if not hidden.any():
        return []
    marks = []
    for region in clusters(hidden, _MARGIN):
        truth, gone, asked = ids[region], (unknown | hidden)[region], hidden[region]
        whole = Box.whole(truth.shape)
        stack = Stack(truth.shape, (1.0,) * 3, None, whole.start)
        canvas, doubts = Canvas.over(whole, truth * ~gone), [np.empty(0, np.float32)]
        for _, label, box, odds, slack in _claims(truth * ~gone, gone, asked, steps):
            canvas.paint(Claim(label, stack, range(1), box, odds[None], slack[None]))
            doubts.append(odds[np.abs(odds) < 30])
        guess, truth = canvas.data[asked], truth[asked]
        total = np.count_nonzero(guess) + np.count_nonzero(truth)
        wrong = total - 2 * np.count_nonzero((guess == truth) & (truth != 0))
        marks.append(Marks(int(wrong), int(total), np.concatenate(doubts)))
    return marks
