"""Propagate the drawn outlines along the optical flow, and blend that with their morph."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from tensorfill.labels.guide_image import GuideImage
from tensorfill.labels.shapes import Morph


@dataclass(frozen=True)
class Propagated:
    """Each array has an entry for each slice of the morph."""

    shape: Morph
    sdf: np.ndarray  # the estimate from the motion alone
    offsets: list[np.ndarray]  # from each voxel to its place on each outline's slice

    @classmethod
    def of(cls, image: GuideImage, shape: Morph) -> Propagated:
        span, box = shape.span, shape.box
        grid = np.moveaxis(np.indices(box.shape, np.float32), 0, -1) + np.array(
            box.start, np.float32
        )
        offsets = [image.trace(span.stack, box, one.index, shape.slices) for one in span.outlines]
        ends = [one.sdf_at(grid + way) for one, way in zip(span.outlines, offsets, strict=True)]
        if len(ends) == 1:  # it still tapers
            return cls(shape, ends[0] + shape.sdf - shape.ends[0], offsets)
        first, second = (outline.index for outline in span.outlines)
        share = ((shape.slices - first) / (second - first)).astype(np.float32)[:, None, None, None]
        return cls(shape, ends[0] + share * (ends[1] - ends[0]), offsets)

    def blended(self, weight: float) -> Morph:
        """Return the morph, moved a share of the way to the propagated outlines."""
        return replace(self.shape, sdf=self.shape.sdf + weight * (self.sdf - self.shape.sdf))

    def places(self, side: int, number: int, points: np.ndarray, weight: float) -> np.ndarray:
        """Return where some points of one slice lie on a side's slice."""
        if side >= len(self.offsets):
            return points
        way = weight * self.offsets[side][number][tuple(points.T)]
        return np.rint(points + way - (1 - weight) * self.shape.moves[side][number]).astype(
            np.int64
        )
