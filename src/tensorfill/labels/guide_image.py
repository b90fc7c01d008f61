"""The image behind the labels: its values on a common scale, and its motion from slice to slice."""

from __future__ import annotations

from operator import attrgetter

import numpy as np

from tensorfill import motion
from tensorfill.aliases import Array
from tensorfill.cache import Cache
from tensorfill.labels.boxes import Box
from tensorfill.labels.outlines import sampled
from tensorfill.labels.stack import Stack
from tensorfill.regions import describe

_MOST_CHANNELS = 3
_TILE, _TILE_MARGIN = 256, 24  # motion is found for whole tiles, which nearby objects share
_FINE_PIXELS = 1 << 16  # in larger regions, motion is found at half the resolution


class GuideImage:
    """An image, scaled so that the surroundings of the drawings have a deviation near 1."""

    def __init__(
        self, image: Array, mean: np.ndarray, mixing: np.ndarray, cache_bytes: int
    ) -> None:
        self._image, self._mean = image, mean
        self._mixing = mixing  # from the image's channels to a few, by their variance
        self._flows: Cache[np.ndarray] = Cache(cache_bytes // 2, attrgetter("nbytes"))

    @classmethod
    def around(
        cls, image: Array, places: list[tuple[Stack, int, Box]], cache_bytes: int
    ) -> GuideImage | None:
        """Measure the scale in some boxes. None if the image is blank there."""
        rows = [_raw(image, stack, range(at, at + 1), box) for stack, at, box in places]
        values = np.concatenate([one.reshape(-1, one.shape[-1])[::3] for one in rows]).astype(float)
        values = values[np.isfinite(values).all(axis=1)]
        if len(values) < 2:
            return None
        values = values.clip(*np.quantile(values, [0.005, 0.995], axis=0))
        variances, directions = np.linalg.eigh(np.atleast_2d(np.cov(values.T)))
        if not variances[-1] > 0 or not np.ptp(values, axis=0).any():
            return None
        deviations = np.sqrt(np.maximum(variances, variances[-1] / 9))
        mixing = (directions * np.where(directions.sum(axis=0) < 0, -1, 1) / deviations)[:, ::-1]
        return cls(image, values.mean(axis=0), mixing[:, :_MOST_CHANNELS], cache_bytes)

    def read(self, stack: Stack, slices: range, box: Box) -> np.ndarray:
        """Return the slices, each with its channels first."""
        values = (_raw(self._image, stack, slices, box) - self._mean) @ self._mixing
        values = np.nan_to_num(values, copy=False).clip(-6, 6)
        return np.ascontiguousarray(np.moveaxis(values, -1, 1), np.float32)

    def trace(self, stack: Stack, box: Box, drawn: int, slices: np.ndarray) -> np.ndarray:
        """For each voxel in a box of some planes, find where it lies on the plane `drawn`.

        Returns offsets along a slice's three axes, on the last axis. Rows and volumes stay still.
        """
        offsets = np.zeros((len(slices), *box.shape, 3), np.float32)
        if len(stack.plane) != 2:
            return offsets
        step = 1 if slices[0] > drawn else -1
        grid = np.moveaxis(np.indices(box.shape, np.float32), 0, -1)
        total = np.zeros((2, *box.shape), np.float32)
        for index in range(drawn + step, int(slices[-1 if step > 0 else 0]) + step, step):
            flow = self._flow(stack, box, index, index - step)[:, None]
            back = grid.copy()
            back[..., 1] += flow[0]
            back[..., 2] += flow[1]
            total = flow + np.stack([sampled(along, back, falls=False) for along in total])
            offsets[slices == index, ..., 1:] = np.moveaxis(total, 0, -1)
        return offsets

    def _flow(self, stack: Stack, box: Box, source: int, target: int) -> np.ndarray:
        start = tuple(at // _TILE * _TILE for at in box.start)
        stop = tuple(-(-side.stop // _TILE) * _TILE for side in box)
        region = Box.spanning(start, stop).widened(_TILE_MARGIN, stack.slice_shape)
        pair = range(min(source, target), max(source, target) + 1)

        def find() -> np.ndarray:
            planes = self.read(stack, pair, region)[:: 1 if source < target else -1, 0, 0]
            first, second = map(motion.Pyramid, planes)
            level = min(int(region.size > _FINE_PIXELS), len(first.levels) - 1)
            flow = motion.find_flow(first, second, finest=level)
            return np.nan_to_num(motion.enlarged(flow, level, planes.shape[1:]) if level else flow)

        flow = self._flows.get((describe(stack.locate(pair, region)), source < target), find)
        return flow[(slice(None), *box.within(region)[1:])]


def _raw(image: Array, stack: Stack, slices: range, box: Box) -> np.ndarray:
    values = stack.read(image, slices, box)
    return values if values.ndim == 5 else values[..., None]
