"""Give each patch to the group under which it is likeliest."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tensorfill.solvers.local.patches.gaussian import Gaussian
from tensorfill.solvers.local.patches.kernels import assignment
from tensorfill.solvers.local.patches.kernels.layout import (
    BLOCK,
    TOGETHER,
    aligned,
)

_RANK = 16  # leading components of each covariance that are used exactly
_DEGREES = 12  # of freedom of Student's t


class Classifier:
    """Finds each patch's likeliest Gaussian.

    For speed, each covariance keeps its leading components, and all other directions (its tail)
    get their mean variance. `noise` is the error to allow for in the patches' filled gaps.
    """

    def __init__(self, gaussians: Sequence[Gaussian], noise: float) -> None:
        self._means = np.array([gaussian.mean for gaussian in gaussians])
        groups, size = self._means.shape
        parts = (min(_RANK, size - 1) // TOGETHER, TOGETHER)
        rest = size - parts[0] * parts[1]
        leading = np.array([gaussian.vectors[:, rest:] for gaussian in gaussians])
        values = np.array([gaussian.values for gaussian in gaussians]) + np.float32(noise**2)
        self._tail, head = values[:, :rest].mean(axis=1, keepdims=True), values[:, rest:]
        directions = leading * np.sqrt(np.maximum(1 / self._tail - 1 / head, 0))[:, None]
        self._shifts = -(self._means[:, None] @ directions).reshape(groups, *parts)
        self._directions = directions.reshape(groups, size, *parts).swapaxes(1, 2).copy()
        counts = np.array([[gaussian.moments.count] for gaussian in gaussians], np.float32)
        volume = np.log(head).sum(axis=1, keepdims=True) + rest * np.log(self._tail)
        cost = (volume - 2 * np.log(counts)) / (_DEGREES + size)
        self._weights = np.exp(cost - cost.min())

    def labels(self, values: np.ndarray, corners: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """Return the group of each patch."""
        if len(self._means) == 1:
            return np.zeros(len(corners), np.uint16)
        padded = -(-len(corners) // BLOCK) * BLOCK
        lengths, projected = np.empty((2, len(self._means), padded), np.float32)
        model = self._means, self._directions, self._shifts
        block = aligned(offsets.shape[1], BLOCK)
        assignment.distances(values, corners, offsets, *model, block, lengths, projected)
        labels = np.empty(len(corners), np.uint16)
        assignment.likeliest(lengths, projected, self._tail, self._weights, _DEGREES, labels)
        return labels
