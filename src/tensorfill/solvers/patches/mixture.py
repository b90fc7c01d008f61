"""A mixture of Gaussians over patches, each patch with a scale of its own (Student's t)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tensorfill.linalg.eigen import eigh
from tensorfill.solvers.patches import assignment, conditioning
from tensorfill.solvers.patches.lanes import WIDTH
from tensorfill.solvers.patches.tune import T

_NO_NOISE = np.empty(0, np.float32)


@dataclass(frozen=True)
class Moments:
    """Weighted sums over the patches of one group."""

    count: float
    weight: float
    first: np.ndarray
    second: np.ndarray

    @classmethod
    def of(cls, patches: np.ndarray, weights: np.ndarray) -> Moments:
        """Sum up patches, less their means. Overwrites them."""
        roots = np.sqrt(weights)
        patches -= patches.mean(axis=1, keepdims=True)
        patches *= roots[:, None]
        return cls(len(patches), float(weights.sum()), roots @ patches, patches.T @ patches)

    def plus(self, other: Moments, share: float = 1.0) -> Moments:
        """Add a share of other sums."""
        return Moments(
            self.count + share * other.count,
            self.weight + share * other.weight,
            self.first + share * other.first,
            self.second + share * other.second,
        )


class Gaussian:
    """One group's mean and covariance, in the forms that the compiled loops take."""

    def __init__(self, moments: Moments, mostly_missing: bool) -> None:
        self.moments = moments
        self.mean = moments.first / moments.weight
        size = len(self.mean)
        values, vectors = eigh(moments.second / moments.weight - np.outer(self.mean, self.mean))
        values = np.maximum(values, 0)
        # Few patches underestimate the small variances; single precision cannot hold the least.
        values += T["shr"] * values[size // 2] * size / moments.count + T["eps"] + 2e-6 * values[-1]
        rank = min(T["rank"], size - 1) // assignment.TOGETHER * assignment.TOGETHER
        self.values, self.leading = values, vectors[:, size - rank :].copy()
        # A patch's mean is taken from the present fill, so the Gaussian must leave it free.
        flat = vectors.sum(axis=0) / np.float32(np.sqrt(size))
        self.matrices = np.zeros((3, size, -(-size // WIDTH) * WIDTH), np.float32)
        freedom = T["dcv"] * values[-1]
        whitening = vectors / np.sqrt(values)
        pull = whitening @ (flat / np.sqrt(values))
        precision = whitening @ whitening.T
        self.matrices[conditioning.PRECISION, :, :size] = precision - np.outer(pull, pull) * np.float32(
            1 / (1 / freedom + np.sum(flat**2 / values))
        )
        if mostly_missing:
            root = vectors * np.sqrt(values)
            self.matrices[conditioning.COVARIANCE, :, :size] = root @ root.T + freedom / size
            self.matrices[conditioning.ROOT, :, :size] = root.T

    def complete(
        self,
        values: np.ndarray,
        missing: np.ndarray,
        corners: np.ndarray,
        offsets: np.ndarray,
        noise: np.ndarray = _NO_NOISE,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the completed patches, their scales, and the variances, 0 where observed."""
        size, width = self.matrices.shape[1:]
        patches = np.empty((len(corners), size), np.float32)
        scales, variances = np.empty(len(corners), np.float32), np.zeros_like(patches)
        conditioning.condition(
            values,
            missing,
            corners,
            offsets,
            self.mean,
            self.matrices,
            noise,
            patches,
            scales,
            variances,
            np.empty((2, size + 1), np.uint64),
            _aligned(width * width),
            np.zeros((conditioning.WORK_ROWS, width), np.float32),
        )
        return patches, scales, variances


def _aligned(size: int) -> np.ndarray:
    spare = np.zeros(size + WIDTH, np.float32)
    skip = -spare.ctypes.data // 4 % WIDTH
    return spare[skip : skip + size]


class Classifier:
    """Finds each patch's likeliest Gaussian, from their leading components and a flat tail."""

    def __init__(self, gaussians: Sequence[Gaussian], noise: float) -> None:
        self._means = np.array([gaussian.mean for gaussian in gaussians])
        leading = np.array([gaussian.leading for gaussian in gaussians])
        values = np.array([gaussian.values for gaussian in gaussians]) + np.float32(noise**2)
        groups, size, rank = leading.shape
        self._tail, head = values[:, : size - rank].mean(axis=1, keepdims=True), values[:, size - rank :]
        directions = leading * np.sqrt(np.maximum(1 / self._tail - 1 / head, 0))[:, None]
        parts = (rank // assignment.TOGETHER, assignment.TOGETHER)
        self._shifts = -(self._means[:, None] @ directions).reshape(groups, *parts)
        self._directions = directions.reshape(groups, size, *parts).swapaxes(1, 2).copy()
        counts = np.array([[gaussian.moments.count] for gaussian in gaussians], np.float32)
        volume = np.log(head).sum(axis=1, keepdims=True) + (size - rank) * np.log(self._tail)
        self._cost = (volume - 2 * np.log(counts)) / (T["nu"] + size)

    def labels(self, values: np.ndarray, corners: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """Return the group of each patch."""
        if len(self._means) == 1:
            return np.zeros(len(corners), np.intp)
        padded = -(-len(corners) // assignment.BLOCK) * assignment.BLOCK
        lengths, projected = np.empty((2, len(self._means), padded), np.float32)
        block = _aligned(len(offsets) * assignment.BLOCK).reshape(-1, assignment.BLOCK)
        assignment.distances(
            values, corners, offsets, self._means, self._directions, self._shifts, block, lengths, projected
        )
        distances = np.maximum(lengths / self._tail - projected, 0)
        # Student's energy, (ν + d) log(1 + distance / ν) + cost, in a form with the same order.
        weights = np.exp(self._cost - self._cost.min())
        return ((distances + T["nu"]) * weights).argmin(axis=0)[: len(corners)]
