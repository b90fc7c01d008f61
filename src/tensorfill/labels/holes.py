"""Fill unknown voxels that are not whole slices, by biharmonic inpainting of signed distances."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np
from scipy import ndimage

from tensorfill.aliases import Array
from tensorfill.labels import kernels
from tensorfill.labels.boxes import Box
from tensorfill.labels.fusion import LabelFusion, Prediction
from tensorfill.labels.lost import LostSlices
from tensorfill.labels.memory import MemoryBudget
from tensorfill.labels.outlines import signed_distance
from tensorfill.labels.run_lengths import blocks_of, unsigned
from tensorfill.labels.stack import Stack, spatial_axes
from tensorfill.labels.suggestion import ErrorReduction
from tensorfill.labels.validation import DEFAULT_TEMPERATURE, LabelKey, Score, fit_temperature
from tensorfill.solvers.local import smooth
from tensorfill.solvers.local.boxes import clusters
from tensorfill.solvers.method import Problem

_MARGIN = 6  # the known voxels around a hole that decide it
_REACH = 32  # how far around a block to look, for a hole that leaves it
_MOST_ITERATIONS = 100
_VOXEL_BYTES = 110  # the measured peak, for each voxel of the box around a hole
_MOST_SAMPLES, _SAMPLE_SIDE = 6, 64


@dataclass(frozen=True)
class Holes:
    """The unknown voxels outside the lost slices, and the errors on held-out ones."""

    labels: Array
    missing: Array
    lost: Sequence[LostSlices]
    spacing: tuple[float, ...]
    budget: MemoryBudget
    temperature: float = DEFAULT_TEMPERATURE
    expected_dice: float | None = None
    dice_by_label: Mapping[LabelKey, float | None] = field(default_factory=dict)  # too few samples

    def learn(self, seed: int, advance: Callable[[float], None]) -> Holes:
        """Move holes onto known voxels nearby, and fill those."""
        random, scores = np.random.default_rng(seed), []
        for number, (stack, box) in enumerate(self._validation_boxes(random)):
            advance(number / _MOST_SAMPLES)
            ids, unknown, wanted = self._read(stack, box)
            for axis, step in _moves(wanted, random):
                hidden = np.roll(wanted, step, axis) & ~unknown
                scores += _scores(ids, unknown, hidden, stack.steps)
        total = sum(one.total for one in scores)
        dice = 1 - sum(one.wrong for one in scores) / total if total else None
        return replace(self, temperature=fit_temperature(scores), expected_dice=dice)

    def paint(self, fusion: LabelFusion, advance: Callable[[float], None]) -> ErrorReduction:
        holes = list(self._holes(fusion.box.widened(_REACH, self.labels.shape), fusion.box))
        for number, (stack, box) in enumerate(holes):
            with self.budget.reserved(_VOXEL_BYTES * box.size, "these holes"):
                ids, unknown, wanted = self._read(stack, box)
                for done, label, own, odds, offset in _predictions(
                    ids, unknown, wanted, stack.steps
                ):
                    advance((number + done) / len(holes))
                    fields = (
                        field[None] / np.float32(self.temperature) for field in (odds, offset)
                    )
                    fusion.paint(Prediction(label, stack, range(1), own.moved(box.start), *fields))
        return ErrorReduction()

    def _holes(self, block: Box, meeting: Box) -> Iterator[tuple[Stack, Box]]:
        """Yield a box around each cluster of holes within a block, in the volumes that it meets."""
        shape, space = self.labels.shape, spatial_axes(self.labels.shape)
        step = tuple(size if axis in space else 1 for axis, size in enumerate(shape))
        for volume in block.blocks(step):
            stack = Stack(shape, self.spacing, None, volume.start)
            if volume.shared(meeting).size and (wanted := self._wanted(volume)).any():
                _, window = stack.seen_in(volume)
                for region in clusters(stack.slices_first(wanted)[0], _MARGIN):
                    box = Box(region).moved(window.start)
                    if stack.locate(range(1), box).shared(meeting).size:
                        yield stack, box

    def _validation_boxes(self, random: np.random.Generator) -> Iterator[tuple[Stack, Box]]:
        blocks, count = blocks_of(self.labels), 0
        for choice in random.permutation(len(blocks)):
            block = blocks[choice]
            places = np.flatnonzero(self._wanted(block))
            for place in random.choice(places, min(len(places), 3 if len(blocks) < 3 else 1)):
                voxel = tuple(np.add(np.unravel_index(place, block.shape), block.start).tolist())
                stack = Stack(self.labels.shape, self.spacing, None, voxel)
                at = stack.project(voxel, 0)
                yield stack, Box.spanning(at, at).widened(_SAMPLE_SIDE // 2, stack.slice_shape)
                if (count := count + 1) == _MOST_SAMPLES:
                    return

    def _wanted(self, block: Box) -> np.ndarray:
        wanted = np.asarray(self.missing[block])
        for slices in self.lost:
            wanted = wanted & ~slices.within(block)
        return wanted

    def _read(self, stack: Stack, box: Box) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        ids, unknown = (
            stack.read(array, range(1), box)[0] for array in (self.labels, self.missing)
        )
        wanted = stack.slices_first(self._wanted(stack.locate(range(1), box)))[0]
        return unsigned(ids) * ~unknown, unknown, wanted


def _predictions(
    ids: np.ndarray, unknown: np.ndarray, wanted: np.ndarray, steps: np.ndarray
) -> Iterator[tuple[float, int, Box, np.ndarray, np.ndarray]]:
    """Yield the share done, and for each label beside a hole its box, log-odds and offset."""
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
            box = Box(region).widened(margin, ids.shape)
            here = box
            sdf = _continued(ids[here] == names[number], unknown[here], steps)
            room = np.zeros_like(sdf) if taken is None else np.maximum(taken[here] - sdf, 0)
            odds = np.where(wanted[here], sdf / spread[here], np.float32(np.nan))
            yield number / len(boxes), int(names[number]), box, odds, room / (2 * spread[here])


def _continued(inside: np.ndarray, unknown: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Return a mask's sdf, continued through the unknown voxels with the least bending."""
    sdf = np.empty(inside.shape, np.float32)
    kernels.signed_distance(
        np.ascontiguousarray(inside), np.ascontiguousarray(~inside & ~unknown), steps, sdf
    )
    if np.ptp(sdf[~unknown]) == 0:
        return np.full_like(sdf, sdf[~unknown][0])
    # A known voxel's sdf is unknown too if a nearer boundary could be hidden in a hole.
    free = unknown | (np.abs(sdf) > signed_distance(~unknown, steps) + 1)
    if free.all() or not sdf[~free].min() < 0 < sdf[~free].max():
        free = unknown
    problem = Problem(np.squeeze(sdf * ~free), np.ascontiguousarray(np.squeeze(free)))
    iterates = smooth.solve(problem, smooth.Options(order=2, tolerance=1e-3))
    last = deque(islice(iterates, _MOST_ITERATIONS), 1)[0].estimate
    return (last() if callable(last) else last).reshape(inside.shape)


def _moves(wanted: np.ndarray, random: np.random.Generator) -> list[tuple[int, int]]:
    """Return a move along an axis that takes holes just clear of where they are."""
    moves = []
    for axis, size in enumerate(wanted.shape):
        steps = [way * step for step in (3, 5, 8, 12, 18, 26) for way in (1, -1) if step < size]
        clashes = [np.count_nonzero(np.roll(wanted, step, axis) & wanted) for step in steps]
        if steps:
            fewest = min(clashes) + 0.05 * np.count_nonzero(wanted)
            near = [step for step, n in zip(steps, clashes, strict=True) if n <= fewest]
            moves.append((axis, near[random.integers(min(len(near), 2))]))
    return [moves[random.integers(len(moves))]] if moves else []


def _scores(
    ids: np.ndarray, unknown: np.ndarray, hidden: np.ndarray, steps: np.ndarray
) -> list[Score]:
    if not hidden.any():
        return []
    scores = []
    for region in clusters(hidden, _MARGIN):
        truth, gone, asked = ids[region], (unknown | hidden)[region], hidden[region]
        whole = Box.whole(truth.shape)
        stack = Stack(truth.shape, (1.0,) * 3, None, whole.start)
        fusion, margins = LabelFusion.over(whole, truth * ~gone), [np.empty(0, np.float32)]
        for _, label, box, odds, offset in _predictions(truth * ~gone, gone, asked, steps):
            fusion.paint(Prediction(label, stack, range(1), box, odds[None], offset[None]))
            margins.append(odds[np.abs(odds) < 30])
        filled, truth = fusion.data[asked], truth[asked]
        total = np.count_nonzero(filled) + np.count_nonzero(truth)
        wrong = total - 2 * np.count_nonzero((filled == truth) & (truth != 0))
        scores.append(Score(int(wrong), int(total), np.concatenate(margins)))
    return scores
