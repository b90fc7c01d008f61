"""The coarse motion between the planes of a stack, found once for all the regions that need it."""

from __future__ import annotations

from itertools import islice
from typing import Any

import numpy as np

from tensorfill import motion
from tensorfill.cache import Cache
from tensorfill.solvers.local.boxes import dilated
from tensorfill.solvers.local.planes.stack import LOST, Index, PlaneStack

_KEPT = 144  # results: enough for the planes around the regions that are being worked on
_CLEAR = 0.7  # of the most that a plane has measured
_OTHERS = 4  # sets of channels whose tracks are kept
_EXPLAINED = 0.8  # motion must leave less than this share of the squared change
_UNRELATED = 0.3  # agreement below which two planes show different things


class Tracks:
    """Planes, their pyramids and the flows between them, each computed when first asked for.

    The motion is that of all channels, or of those that `channels` marks.
    """

    def __init__(self, stack: PlaneStack, channels: np.ndarray | None = None) -> None:
        self.stack, self._channels = stack, channels
        self._others = Cache[Tracks](_OTHERS).get
        self.once = Cache[Any](_KEPT).get
        # Motion is found at a quarter of the size, unless that would leave too little.
        self.level = int(np.clip(np.log2(min(stack.shape) / 40), 0, 2))

    def of(self, channels: np.ndarray) -> Tracks:
        """Return the tracks of some channels, for a plane whose others are missing."""
        if channels.all() or not channels.any():
            return self
        return self._others(
            channels.tobytes(), lambda: Tracks(self.stack.seen_in(channels), channels)
        )

    def image(self, index: Index) -> np.ndarray:
        return self.once(("image", index), lambda: self.stack.image(index, self.stack.whole))

    def brightness(self, index: Index) -> tuple[np.ndarray, np.ndarray]:
        """Each channel's level, and its weight in a grey plane whose deviation is near 1."""

        def measure() -> tuple[np.ndarray, np.ndarray]:
            image = self.image(index)
            values = image.reshape(len(image), -1)[:, :: image[0].size // 4000 | 1]
            known = np.isfinite(values)
            counts = np.maximum(known.sum(axis=1), 1).astype(np.float32)
            means = np.sum(values, axis=1, where=known) / counts
            squares = np.sum((values - means[:, None]) ** 2, axis=1, where=known) / counts
            # The data's root mean square is near 1, and a blank channel must not count.
            return means, 1 / (len(image) * np.sqrt(squares + 1e-3 * squares.max() + 1e-12))

        return self.once(("brightness", index), measure)

    def grey(self, image: np.ndarray, index: Index) -> np.ndarray:
        """Merge the channels of a box of a plane, in which thin gaps are closed."""
        means, weights = self.brightness(index)
        if (own := self._channels) is not None:
            image, means, weights = image[own], means[own], weights[own] / np.float32(own.mean())
        grey = (image[0] - means[0]) * weights[0]
        for plane, mean, weight in zip(image[1:], means[1:], weights[1:], strict=True):
            grey += (plane - mean) * weight
        gaps = np.isnan(grey)
        # Scattered gaps would leave no block whole, and are easily guessed.
        if gaps.any():
            thin = gaps & ~dilated(~dilated(~gaps, 1), 1)
            if np.count_nonzero(thin) > 0.01 * gaps.size:
                np.copyto(grey, motion.spread(grey[None])[0], where=thin)
        return grey

    def pyramid(self, index: Index) -> motion.Pyramid:
        return self.once(
            ("pyramid", index), lambda: motion.Pyramid(self.grey(self.image(index), index))
        )

    def moves(self, axis: int, left: float = _EXPLAINED) -> bool:
        """Tell whether motion leaves less than this share of the change between some planes."""
        stack, ratios = self.stack, []
        ever = (stack.measured >= LOST).reshape(-1, stack.measured.shape[-1]).any(axis=0)
        # Between the few pixels that two clouded planes share, some motion always seems to fit.
        shares = stack.measured[..., ever].min(axis=-1, initial=1)
        whole = shares >= max(_CLEAR * shares.max(), LOST)
        planes = [index for index in np.ndindex(stack.counts) if whole[index]]
        for index in planes[len(planes) // 8 :: len(planes) // 4 + 1]:
            for _, other in islice((p for p in stack.beyond(index, axis, 1) if whole[p[1]]), 1):
                first, second = (self.pyramid(each).levels[0] for each in (index, other))
                flow = motion.enlarged(self.flow(index, other), self.level, stack.shape)
                changes = np.stack([second, motion.warp(second, flow)]) - first
                changes = motion.blurred(changes)
                changes = changes[:, np.isfinite(changes).all(axis=0)]
                still, moved = np.sum(changes**2, axis=1) + 1e-4 * changes.shape[1] + 1e-20
                ratios.append(moved / still)
        return bool(ratios and np.median(ratios) < left)

    def flow(self, start: Index, end: Index, level: int | None = None) -> np.ndarray:
        """Return the flow, by default at `level`. It is 0 between unrelated planes, as at a cut."""
        finest = self.level if level is None else level

        def coarsely(one: Index, other: Index) -> np.ndarray:
            def find() -> np.ndarray:
                ends = sorted((one, other))
                drift = self.once(
                    ("drift", *ends), lambda: motion.drifting(*map(self.pyramid, ends))
                )
                pair = self.pyramid(one), self.pyramid(other)
                return motion.find_flow(*pair, self.level, drift if one < other else -drift, 3)

            return self.once(("coarse", one, other), find)

        def find() -> np.ndarray:
            first, second = self.pyramid(start), self.pyramid(end)
            if finest == self.level:
                flow = coarsely(start, end)
                return flow * (motion.agreement(flow, coarsely(end, start)) > _UNRELATED)
            if (coarse := self.flow(start, end)).any():
                return motion.find_flow(first, second, finest, coarse, stride=3)
            return np.zeros((2, *first.levels[finest].shape), np.float32)

        return self.once(("flow", start, end, finest), find)
