"""One group of patches: a Gaussian, under which each patch has a scale of its own (Student's t)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tensorfill.linalg.eigen import eigh
from tensorfill.solvers.local.patches.kernels import conditioning
from tensorfill.solvers.local.patches.kernels.layout import (
    PROBES,
    Patches,
    Workspace,
    aligned,
    padded,
)

_NO_NOISE = np.empty(0, np.float32)
_SHRINKAGE = 0.1  # of the median variance, added to all when a group has as many patches as rows
_POOLED = 0.8  # the other groups' covariance counts as this many patches for each of its rows
_MOSTLY_MISSING = 0.6  # beyond this share, the covariance is the cheaper to factor
_ALWAYS_PROBED = 16  # leading components that are in every set of `_probes`


@dataclass(frozen=True)
class Moments:
    """Weighted sums over the patches of one group, each patch less its own mean."""

    count: float
    weight: float
    first: np.ndarray
    second: np.ndarray

    @classmethod
    def of(cls, weighted: np.ndarray, roots: np.ndarray) -> Moments:
        """Sum up patches that have been multiplied by the roots of their weights."""
        return cls(len(weighted), float(roots @ roots), roots @ weighted, weighted.T @ weighted)

    def covariance(self) -> np.ndarray:
        mean = self.first / self.weight
        return self.second / self.weight - np.outer(mean, mean)

    def plus(self, other: Moments, share: float = 1.0) -> Moments:
        """Add a share of other sums."""
        return Moments(
            self.count + share * other.count,
            self.weight + share * other.weight,
            self.first + share * other.first,
            self.second + share * other.second,
        )


class Gaussian:
    """A mean and a covariance, also in the forms that the compiled loops take.

    Attributes
    ----------
    values, vectors
        The covariance's eigenvalues in rising order, and its eigenvectors as columns.
    """

    def __init__(self, moments: Moments, prior: np.ndarray | None = None) -> None:
        self.moments = moments
        self.mean = moments.first / moments.weight
        self._size = size = len(self.mean)
        self._width = padded(size)
        covariance = moments.covariance()
        if prior is not None:
            share = np.float32(_POOLED * size / (moments.count + _POOLED * size))
            covariance = covariance + share * (prior - covariance)
        values, self.vectors = eigh(covariance)
        values = np.maximum(values, 0)
        # Raise the small variances: a few patches underestimate them, and in single precision
        # the least would leave the matrix singular.
        values += _SHRINKAGE * values[size // 2] * size / moments.count + 1e-6 + 2e-6 * values[-1]
        self.values = values
        # Each patch has its mean taken out, but that mean includes the present fill and may be
        # wrong. Giving a constant offset the largest variance lets the observed entries correct it.
        self._freedom = values[-1]

    def refitted(self, moments: Moments, pooled: np.ndarray) -> Gaussian:
        """Fit new sums, shrunk towards all groups' covariance, scaled to this group's contrast.

        Without that, a small group of rare, bright patches would keep its first fill for ever.
        """
        along = np.einsum("ij,ij->j", self.vectors, pooled @ self.vectors)
        # The least component is the patch's mean, which has been taken out.
        ratio = np.mean(along[1:] / self.values[1:]) if self._size > 1 else 0
        return Gaussian(moments, pooled / ratio if ratio > 0 else None)

    def _for_kernels(self, matrix: np.ndarray) -> np.ndarray:
        """Pad the rows to whole vectors, and add the row of zeros that `cholesky` pads with."""
        rows = aligned(self._size + 1, self._width)
        rows[:-1, : self._size] = matrix
        return rows

    @cached_property
    def _covariance(self) -> np.ndarray:
        root = self.vectors * np.sqrt(self.values)
        return self._for_kernels(root @ root.T + self._freedom / self._size)

    @cached_property
    def _precision(self) -> np.ndarray:
        whitening = self.vectors / np.sqrt(self.values)
        flat = whitening.sum(axis=0) / np.float32(np.sqrt(self._size))
        pull = whitening @ (flat / np.sqrt(1 / self._freedom + flat @ flat))
        return self._for_kernels(whitening @ whitening.T - np.outer(pull, pull))

    def _probes(self, power: float) -> np.ndarray:
        """Return sets of `PROBES` eigenvectors, each scaled by a power of its eigenvalue.

        Using every eigenvector would cost too much. Each set has the leading ones and every n-th of
        the rest, scaled up by √n, so that a sum of squares over one set estimates that over all.
        """
        components = (self.vectors * self.values**power).T[::-1]
        head, tail = components[:_ALWAYS_PROBED], components[_ALWAYS_PROBED:]
        turns = max(-(-len(tail) // (PROBES - _ALWAYS_PROBED)), 1)
        sets = aligned(turns, PROBES, self._width)
        for turn, probes in enumerate(sets):
            chosen = np.concatenate([head, tail[turn::turns] * np.float32(np.sqrt(turns))])
            probes[: len(chosen), : self._size] = chosen
        return sets

    @cached_property
    def _roots(self) -> np.ndarray:
        return self._probes(0.5)

    @cached_property
    def _whitening(self) -> np.ndarray:
        sets = self._probes(-0.5)[..., : self._size]
        whitening = aligned(self._size, PROBES)
        whitening[...] = sets[len(sets) // 2].T
        whitening -= whitening.mean(axis=0)
        return whitening

    def complete(
        self,
        values: np.ndarray,
        missing: np.ndarray,
        corners: np.ndarray,
        offsets: np.ndarray,
        noise: np.ndarray = _NO_NOISE,
    ) -> Patches:
        """Complete patches by conditional means, or by draws if given standard normal noise."""
        size, width = self._size, self._width
        patches = Patches.empty(len(corners), size)
        conditioning.gather(values, missing, corners, offsets, self.mean, patches)
        # Patches that are solved together should have about as many gaps.
        order = np.argsort(patches.counts.astype(np.uint16), kind="stable")
        few, many = np.split(order, [np.count_nonzero(patches.counts <= _MOSTLY_MISSING * size)])
        if len(few):
            work = Workspace.empty(patches.counts[few[-1]], width)
            conditioning.by_precision(patches, few, self._precision, self._whitening, noise, work)
        if len(many):
            work = Workspace.empty(size - patches.counts[many[0]], width)
            conditioning.by_covariance(patches, many, self._covariance, self._roots, noise, work)
        return patches

    def moments_of(self, patches: Patches) -> Moments:
        """Sum up patches that `complete` returned. Overwrites them."""
        conditioning.standardise(patches, self.mean)
        return Moments.of(patches.residuals[:, : self._size], 1 / np.sqrt(patches.scales))


def pooled_covariance(gaussians: Sequence[Gaussian]) -> np.ndarray:
    """Return the sum of all groups' covariances, each brought to one contrast."""
    total = np.zeros_like(gaussians[0].moments.second)
    for gaussian in gaussians:
        contrast = np.exp(np.log(gaussian.values).mean())
        total += gaussian.moments.covariance() * np.float32(gaussian.moments.count / contrast)
    return total
