"""The features from which a network corrects the voxels near an interpolated boundary."""

from __future__ import annotations

import numpy as np

from tensorfill.labels import kernels, votes
from tensorfill.labels.guide_image import GuideImage
from tensorfill.labels.outlines import sampled
from tensorfill.labels.propagation import Propagated
from tensorfill.labels.stack import Stack

Columns = dict[str, np.ndarray]

SHAPE_COLUMNS = 7  # the first of each row, which owe nothing to the image's values
_PROFILE = np.array([-4, -2, -1, 1, 2, 4], np.float32)  # steps along the boundary's normal
_BINS = 24
_MARGIN, _BAND = 4, 4  # the narrow band is so many voxels plus so many spreads wide
_TAIL = 4.0  # the log-odds beyond which certainty grows slowly


def narrow_band(sdf: np.ndarray, spread: np.ndarray) -> np.ndarray:
    return np.abs(sdf) < _MARGIN + _BAND * spread


def log_odds(sdf: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Far from a boundary, certainty grows only slowly, so that the image can overrule it."""
    return _TAIL * np.arcsinh(sdf / (_TAIL * spread))


def blurred(fields: np.ndarray, sigma: float, stack: Stack) -> np.ndarray:
    """Return a blurred copy of a slice, or of any number of them."""
    copy = np.array(fields, np.float32, order="C").reshape(-1, *fields.shape[-3:])
    kernels.blur(copy, np.tile(sigma / stack.steps, (len(copy), 1)))
    return copy.reshape(fields.shape)


class Features:
    """The image across one span's gap, and how the object looks on the drawn slices."""

    def __init__(self, image: GuideImage, propagated: Propagated, weight: float) -> None:
        shape, self.propagated, self.weight = propagated.shape, propagated, weight
        span, box = shape.span, shape.box
        self.shape, self.stack = shape, span.stack
        self.sides = [side for side in (span.near, span.far) if side]
        ends = [side.index for side in self.sides] + shape.slices[[0, -1]].tolist()
        self.first = min(ends)
        self.values = image.read(span.stack, range(self.first, max(ends) + 1), box)
        self.soft = blurred(self.values, 1.0, span.stack)
        # On a slice that the object does not reach, everything is well outside it.
        self.sdfs = [
            side.outline.sdf_in(box, np.zeros((1, 3)))[0]
            if side.outline
            else np.full(box.shape, -6, np.float32)
            for side in self.sides
        ]
        self.drawn = [self._descriptors(side.index) for side in self.sides]
        self.tables, self.polarity = self._histograms()
        self.geodesics = self._geodesics()

    def _descriptors(self, index: int) -> np.ndarray:
        """Describe each voxel by its colour, and by the brightness and the slope around it."""
        own, soft = self.values[index - self.first], self.soft[index - self.first]
        wide = blurred(soft[0], 2.0, self.stack)
        slopes = [2 * np.gradient(soft[0], axis=k) for k in range(3) if soft.shape[1 + k] > 1]
        return np.stack([0.7 * own[0], *soft, 0.7 * wide, *slopes], axis=-1)

    def _histograms(self) -> tuple[np.ndarray, float]:
        """Return each channel's log-odds of being inside by value, and the edge's polarity."""
        counts = np.zeros((2, self.values.shape[1], _BINS))
        sums = np.zeros((2, 2))
        for side, sdf in zip(self.sides, self.sdfs, strict=True):
            values = self.values[side.index - self.first]
            for inside, chosen in enumerate([(sdf < 0) & (sdf > -5.5), sdf > 0]):
                for channel, bins in enumerate(_binned(values[:, chosen])):
                    counts[inside, channel] += np.bincount(np.rint(bins).astype(int), None, _BINS)
                rim = values[0][chosen & (np.abs(sdf) < 2)]
                sums[inside] += rim.sum(), len(rim)
        shares = (counts + 0.05) / (counts + 0.05).sum(axis=2, keepdims=True) + 0.003
        means = sums[:, 0] / np.maximum(sums[:, 1], 1)
        return np.log(shares[1] / shares[0]), float(np.tanh(3 * float(means[1] - means[0])))

    def _geodesics(self) -> np.ndarray:
        """Integrate three costs along the stack: change, and unusual brightness or darkness."""
        level = self.soft[:, 0]
        change = (np.diff(self.soft, axis=0) ** 2).sum(axis=1)
        middle = (level[1:] + level[:-1]) / 2
        costs = np.stack([change, (middle - level.min(0)) ** 3, (level.max(0) - middle) ** 3], 1)
        return np.concatenate([np.zeros_like(costs[:1]), np.cumsum(costs + 0.01, axis=0)])

    def rows(
        self, number: int, sdf: np.ndarray, spread: np.ndarray, chosen: np.ndarray, augmented: bool
    ) -> np.ndarray:
        """Return a row for each chosen voxel of the span's slice `number`, estimated as `sdf`.

        In an augmented sample, the drawn slices seem to agree with the estimate.
        """
        index, points = int(self.shape.slices[number]), np.argwhere(chosen)
        near, far = self.sides[0].index, self.sides[-1].index
        share = (index - near) / (far - near) if far != near else 0.0
        own, width, side = sdf[chosen], spread[chosen], self.shape.span.far
        linear = np.mean([end[number][chosen] for end in self.shape.ends], axis=0)
        ends = self.sdfs[0][chosen], self.sdfs[-1][chosen], linear
        low, high, middle = (np.tanh(end / 3) for end in ([own] * 3 if augmented else ends))
        columns = {
            "prior_log_odds": log_odds(own, width) / 4,
            "signed_distance": np.tanh(own / 3),
            "log_spread": np.log(width),
            "object_ends": np.full_like(own, side is not None and side.outline is None),
            "drawn_distance_sum": low + high,
            "drawn_distance_product": low * high,
            "linear_distance": middle,
            **self._in_plane(index - self.first, sdf, chosen, points),
            **self._through_plane(index - self.first, chosen, share),
            "flow_change": np.tanh(
                (self.propagated.sdf[number] - self.shape.sdf[number])[chosen] / 3
            ),
            **self._votes(number, points, share),
        }
        return np.stack(list(columns.values()), axis=1, dtype=np.float32)

    def _in_plane(
        self, at: int, sdf: np.ndarray, chosen: np.ndarray, points: np.ndarray
    ) -> Columns:
        """The intensity's likelihood ratio, and its profile along the boundary's normal."""
        channels = zip(_binned(self.values[at]), self.tables, strict=True)
        summed = sum(np.interp(bins, np.arange(_BINS), table) for bins, table in channels)
        ratio, steps = np.asarray(summed, np.float32) / 2, self.stack.steps
        smooth = blurred(sdf, 1.0, self.stack)
        slopes = [
            np.gradient(smooth, axis=k)[chosen] if n > 1 else 0 * points[:, k]
            for k, n in enumerate(sdf.shape)
        ]
        slope = np.stack(slopes, 1) / steps**2
        normal = slope / (np.linalg.norm(slope * steps, axis=1, keepdims=True) + 0.1)
        line, own = points + _PROFILE[:, None, None] * normal, self.values[at, 0][chosen]
        profile = dict(zip(_PROFILE, sampled(self.values[at, 0], line, False) - own, strict=True))
        return {
            "likelihood_ratio": ratio[chosen],
            "likelihood_ratio_fine": blurred(ratio, 1.0, self.stack)[chosen],
            "likelihood_ratio_coarse": blurred(ratio, 2.5, self.stack)[chosen],
            "intensity": own / 2,
            **{f"profile_{step}": change for step, change in profile.items()},
            **{f"polar_profile_{step}": self.polarity * change for step, change in profile.items()},
            "likelihood_ratio_outward": sampled(ratio, line[1], False),
            "likelihood_ratio_inward": sampled(ratio, line[4], False),
        }

    def _through_plane(self, at: int, chosen: np.ndarray, share: float) -> Columns:
        """Which drawn slice is geodesically nearer, and how the intensity changes towards it."""
        near, far = self.sides[0].index - self.first, self.sides[-1].index - self.first
        start, here, end = (self.geodesics[k][:, chosen] for k in (near, at, far))
        rise = np.tanh((self.sdfs[-1][chosen] - self.sdfs[0][chosen]) / 3)
        geodesic = 2 * rise * ((here - start) / (end - start + 1e-9) - share) * (far != near)
        beside = np.clip([at - 1, at + 1], 0, len(self.values) - 1)
        before, after = (self.soft[k, 0][chosen] for k in beside)
        inward = rise * (after - before) * np.sign(far - near)
        return {
            "geodesic_by_change": geodesic[0],
            "geodesic_by_brightness": geodesic[1],
            "geodesic_by_darkness": geodesic[2],
            "inward_gradient": inward,
            "polar_inward_gradient": self.polarity * inward,
            "curvature": before + after - 2 * self.soft[at, 0][chosen],
        }

    def _votes(self, number: int, points: np.ndarray, share: float) -> Columns:
        """Nearby voxels of the drawn slices vote, weighted by their descriptors' similarity."""
        index = int(self.shape.slices[number])
        own, stack = self._descriptors(index), self.stack
        sums = np.zeros((len(self.sides), len(points), 5), np.float32)
        for k, side in enumerate(self.sides):
            stride = 1 + (abs(side.index - index) > 2 and self.shape.span.outlines[0].radius > 8)
            reach = np.where(np.array(own.shape[:3]) > 1, 3 if len(stack.plane) < 3 else 2, 0)
            places = self.propagated.places(k, number, points, self.weight)
            votes.vote(own, self.drawn[k], self.sdfs[k], points, places, reach, stride, sums[k])
        weights = np.array([1 - share, share][: len(self.sides)], np.float32)
        total = np.tensordot(weights, sums, 1)
        strict, lenient = total[:, 0] + 1e-3, total[:, 3] + 1e-3
        each = np.tensordot(weights, sums[..., 2] / (sums[..., 0] + 1e-3), 1)
        return {
            "strict_vote": 2 * total[:, 1] / strict,
            "voted_distance": total[:, 2] / strict / 2,
            "voted_distance_by_slice": each / 2,
            "lenient_vote": 2 * total[:, 4] / lenient,
            "log_vote_weight": np.log(strict) / 3,
        }


def _binned(values: np.ndarray) -> np.ndarray:
    return (np.tanh(values / 2.5) + 1) * ((_BINS - 1) / 2)
