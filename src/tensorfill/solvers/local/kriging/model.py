"""A Gaussian model of a voxel's neighbourhood, and its form as JSON."""

from __future__ import annotations

import base64
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tensorfill.aliases import JsonObject, Shape
from tensorfill.solvers.local.kriging import kernels

LOOPS = (kernels.__name__,)  # for `compiled.ready`
_FURTHEST = 16  # voxels that a stored stencil may reach


@dataclass(frozen=True, eq=False)
class Model:
    """Only differences between neighbours are modelled, so the data's level and gain are free.

    Attributes
    ----------
    offsets
        The stencil, as (point, axis), beginning with the voxel itself and its nearest neighbours.
    axis
        The axis of bands or colours, of which each has a covariance of its own. None if all share.
    factors
        For each, the lower triangle of the Cholesky factor of the precision of the differences
        from the voxel, in units of the data's scale.
    floor, gain
        The expected squared error is the model's variance, times the floor plus the gain times
        the mean squared residual of the nearest neighbours.
    """

    offsets: np.ndarray
    axis: int | None
    factors: np.ndarray
    floor: float = 0.2
    gain: float = 0.8

    @classmethod
    def of_covariances(cls, offsets: np.ndarray, axis: int | None, each: np.ndarray) -> Model:
        """`each` is (slice, neighbour, neighbour): the second moments of the differences."""
        # Reversed, the inverse of a covariance's factor is the transposed factor of its inverse.
        lower = np.linalg.inv(np.linalg.cholesky(each[:, ::-1, ::-1]))[:, ::-1, ::-1].swapaxes(1, 2)
        return cls(offsets, axis, lower[:, *np.tril_indices(len(offsets) - 1)].astype(np.float32))

    @classmethod
    def plain_mean(cls, offsets: np.ndarray) -> Model:
        """Return the model of white noise, whose estimate is the mean of the neighbours."""
        return cls.of_covariances(offsets, None, (np.eye(len(offsets) - 1) + 1)[None])

    @property
    def reach(self) -> Shape:
        """How far an estimate depends on the data, along each axis."""
        return tuple(np.abs(self.offsets).max(axis=0).tolist())

    def fits(self, shape: Shape) -> bool:
        """Tell whether it can serve for an array of this shape."""
        if len(shape) != self.offsets.shape[1]:
            return False
        return self.axis is None or shape[self.axis] == len(self.factors)

    @cached_property
    def _precisions(self) -> np.ndarray:
        count = len(self.offsets) - 1
        lower = np.zeros((len(self.factors), count, count))
        lower[:, *np.tril_indices(count)] = self.factors
        filters = np.concatenate([-lower.sum(axis=1, keepdims=True), lower], axis=1)
        return np.einsum("sik,sjk->sij", filters, filters)

    def predict(
        self,
        data: np.ndarray,
        missing: np.ndarray,
        places: np.ndarray,
        scale: float = 1.0,
        first: int = 0,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the estimates at flat indices, and the errors to expect.

        Both are NaN where no neighbour is measured. `first` is where the array begins along `axis`.
        """
        values, variances, residuals = self.conditioned(data, missing, places, scale, first)
        return values, scale * np.sqrt(variances * (self.floor + self.gain * residuals))

    def conditioned(
        self, data: np.ndarray, missing: np.ndarray, places: np.ndarray, scale: float, first: int
    ) -> np.ndarray:
        """Return (3, place): the estimate, the model's variance, and the residual nearby."""
        steps, patterns = patterns_at(missing, places, self.offsets)
        if self.axis is not None:
            inner = math.prod(data.shape[self.axis + 1 :])
            patterns[2] = first + places // inner % data.shape[self.axis]
        found, turns = np.empty((3, len(places))), np.lexsort(patterns)
        kernels.predict(flat(data), scale, places, steps, turns, patterns, self._precisions, found)
        return found

    def to_json(self) -> JsonObject:
        """The factors are of no use to a reader, so they are packed: float32, as base64."""
        return {
            "stencil": " ".join(",".join(map(str, point)) for point in self.offsets.tolist()),
            "axis": self.axis,
            "floor": self.floor,
            "gain": self.gain,
            "numbers": base64.b64encode(self.factors.astype("<f4").tobytes()).decode(),
        }

    @classmethod
    def from_json(cls, given: JsonObject) -> Model:
        """Raises ValueError unless the loops, which check no index, can run it."""
        points = [[int(step) for step in point.split(",")] for point in given["stencil"].split()]
        if not 1 < len(points) <= kernels.MOST_POINTS or any(points[0]):
            raise ValueError("The stencil is damaged.")
        if max(abs(step) for point in points for step in point) > _FURTHEST:
            raise ValueError("The stencil reaches too far.")
        offsets, axis = np.array(points, np.int64), given["axis"]
        numbers = np.frombuffer(base64.b64decode(given["numbers"]), "<f4").astype(np.float32)
        factors = numbers.reshape(-1, math.comb(len(offsets), 2))
        levels = float(given["floor"]), float(given["gain"])
        sound = (
            len(factors) and np.isfinite(factors).all() and 0 <= min(levels) <= sum(levels) < 1e30
        )
        if not sound or axis not in (*[None] * (len(factors) == 1), *range(offsets.shape[1])):
            raise ValueError("The predictor is damaged.")
        return cls(offsets, None if axis is None else int(axis), factors, *levels)


def flat(data: np.ndarray) -> np.ndarray:
    """Return real data as the loops take them, in double precision only if they need it."""
    single = np.can_cast(data.dtype, np.float32)
    return np.ascontiguousarray(data, np.float32 if single else np.float64).reshape(-1)


def patterns_at(
    missing: np.ndarray, places: np.ndarray, offsets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the stencil as flat steps, and for each place which of its neighbours are absent."""
    shape = np.array(missing.shape, np.int64)
    steps = offsets @ np.append(np.cumprod(shape[:0:-1])[::-1], 1)
    patterns = np.zeros((3, len(places)), np.int64)
    marks = np.ascontiguousarray(missing).reshape(-1)
    kernels.find_patterns(marks, shape, places, offsets, steps, patterns)
    return steps, patterns
