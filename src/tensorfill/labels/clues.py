"""What the image says about the voxels near a guessed boundary."""

from __future__ import annotations

import numpy as np

from tensorfill.labels import kernels, votes
from tensorfill.labels.carrying import Carried
from tensorfill.labels.outlines import sampled
from tensorfill.labels.picture import Picture
from tensorfill.labels.stack import Stack

_PROFILE = np.array([-4, -2, -1, 1, 2, 4], np.float32)  # steps along the boundary's normal
_BINS = 24


def blurred(fields: np.ndarray, sigma: float, stack: Stack) -> np.ndarray:
    """Return a blurred copy of a slice, or of any number of them."""
    copy = np.array(fields, np.float32, order="C").reshape(-1, *fields.shape[-3:])
    kernels.blur(copy, np.tile(sigma / stack.steps, (len(copy), 1)))
    return copy.reshape(fields.shape)


class Evidence:
    """The image across one span's gap, and how the object looks on the drawn slices."""

    def __init__(self, picture: Picture, carried: Carried, weight: float) -> None:
        shape, self.carried, self.weight = carried.shape, carried, weight
        span, box = shape.span, shape.box
        self.shape, self.stack = shape, span.stack
        self.sides = [side for side in (span.near, span.far) if side]
        ends = [side.index for side in self.sides] + shape.slices[[0, -1]].tolist()
        self.first = min(ends)
        self.pile = picture.read(span.stack, range(self.first, max(ends) + 1), box)
        self.soft = blurred(self.pile, 1.0, span.stack)
        # On a slice that the object does not reach, everything is well outside it.
        self.depths = [
            side.outline.depth_in(box, np.zeros((1, 3)))[0]
            if side.outline
            else np.full(box.shape, -6, np.float32)
            for side in self.sides
        ]
        self.looks = [self._looks(side.index) for side in self.sides]
        self.tables, self.contrast = self._histograms()
        self.paths = self._paths()

    def _looks(self, index: int) -> np.ndarray:
        """Describe each voxel by its colour, and by the brightness and the slope around it."""
        own, soft = self.pile[index - self.first], self.soft[index - self.first]
        wide = blurred(soft[0], 2.0, self.stack)
        slopes = [2 * np.gradient(soft[0], axis=k) for k in range(3) if soft.shape[1 + k] > 1]
        return np.stack([0.7 * own[0], *soft, 0.7 * wide, *slopes], axis=-1)

    def _histograms(self) -> tuple[np.ndarray, float]:
        """Return each channel's log-odds of being inside by value, and the rim's contrast."""
        counts = np.zeros((2, self.pile.shape[1], _BINS))
        sums = np.zeros((2, 2))
        for side, depth in zip(self.sides, self.depths, strict=True):
            values = self.pile[side.index - self.first]
            for inside, chosen in enumerate([(depth < 0) & (depth > -5.5), depth > 0]):
                for channel, bins in enumerate(_binned(values[:, chosen])):
                    counts[inside, channel] += np.bincount(np.rint(bins).astype(int), None, _BINS)
                rim = values[0][chosen & (np.abs(depth) < 2)]
                sums[inside] += rim.sum(), len(rim)
        shares = (counts + 0.05) / (counts + 0.05).sum(axis=2, keepdims=True) + 0.003
        means = sums[:, 0] / np.maximum(sums[:, 1], 1)
        return np.log(shares[1] / shares[0]), float(means[1] - means[0])

    def _paths(self) -> np.ndarray:
        """Sum up, along the stack, what may be a wall: change, and unusual light or dark."""
        level = self.soft[:, 0]
        change = (np.diff(self.soft, axis=0) ** 2).sum(axis=1)
        middle = (level[1:] + level[:-1]) / 2
        walls = np.stack([change, (middle - level.min(0)) ** 3, (level.max(0) - middle) ** 3], 1)
        return np.concatenate([np.zeros_like(walls[:1]), np.cumsum(walls + 0.01, axis=0)])

    def clues(self, number: int, depth: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """Return a row for each chosen voxel of the span's slice `number`, guessed as `depth`."""
        index = int(self.shape.slices[number])
        at, points = index - self.first, np.argwhere(chosen)
        near, far = self.sides[0].index, self.sides[-1].index
        share = (index - near) / (far - near) if far != near else 0.0
        sign = float(np.tanh(3 * self.contrast))

        likely = sum(
            np.interp(bins, np.arange(_BINS), table)
            for bins, table in zip(_binned(self.pile[at]), self.tables, strict=True)
        )
        odds = [np.asarray(likely, np.float32) / 2]
        odds += [blurred(odds[0], sigma, self.stack) for sigma in (1.0, 2.5)]
        columns = [field[chosen] for field in odds]

        smooth = blurred(depth, 1.0, self.stack)
        slope = (
            np.stack(
                [
                    np.gradient(smooth, axis=k)[chosen] if n > 1 else 0 * points[:, k]
                    for k, n in enumerate(depth.shape)
                ],
                1,
            )
            / self.stack.steps**2
        )
        normal = slope / (np.linalg.norm(slope * self.stack.steps, axis=1, keepdims=True) + 0.1)
        line = points + _PROFILE[:, None, None] * normal
        own = self.pile[at, 0][chosen]
        profile = sampled(self.pile[at, 0], line, falls=False) - own
        columns += [own / 2, *profile, *(sign * profile), *sampled(odds[0], line[[1, 4]], False)]

        # Which drawn slice is the voxel more alike, or less walled off from?
        start, end = (self.paths[k - self.first][:, chosen] for k in (near, far))
        walled = (self.paths[at][:, chosen] - start) / (end - start + 1e-9) - share
        rise = np.tanh((self.depths[-1][chosen] - self.depths[0][chosen]) / 3)
        columns += [*(2 * rise * walled * (far != near))]
        # The same across the stack: does the brightness change towards the inside?
        before, after = (
            self.soft[k, 0][chosen] for k in np.clip([at - 1, at + 1], 0, len(self.pile) - 1)
        )
        across = rise * (after - before) * np.sign(far - near)
        columns += [across, sign * across, before + after - 2 * self.soft[at, 0][chosen]]
        columns += [np.tanh((self.carried.depth[number] - self.shape.depth[number])[chosen] / 3)]
        columns += self._votes(number, points, share)
        return np.stack(columns, axis=1, dtype=np.float32)

    def _votes(self, number: int, points: np.ndarray, share: float) -> list[np.ndarray]:
        """Let nearby voxels of the drawn slices vote: the more alike they look, the louder."""
        index = int(self.shape.slices[number])
        looks, stack = self._looks(index), self.stack
        tallies = np.zeros((len(self.sides), len(points), 5), np.float32)
        for k, side in enumerate(self.sides):
            stride = 1 + (abs(side.index - index) > 2 and self.shape.span.outlines[0].radius > 8)
            reach = np.where(np.array(looks.shape[:3]) > 1, 3 if len(stack.plane) < 3 else 2, 0)
            places = self.carried.places(k, number, points, self.weight)
            votes.tally(
                looks, self.looks[k], self.depths[k], points, places, reach, stride, tallies[k]
            )
        weights = np.array([1 - share, share][: len(self.sides)], np.float32)
        total = np.tensordot(weights, tallies, 1)
        sharp, broad = total[:, 0] + 1e-3, total[:, 3] + 1e-3
        each = np.tensordot(weights, tallies[..., 2] / (tallies[..., 0] + 1e-3), 1)
        return [
            2 * total[:, 1] / sharp,
            total[:, 2] / sharp / 2,
            each / 2,
            2 * total[:, 4] / broad,
            np.log(sharp) / 3,
        ]


def _binned(values: np.ndarray) -> np.ndarray:
    return (np.tanh(values / 2.5) + 1) * ((_BINS - 1) / 2)
