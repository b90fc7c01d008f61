"""Predict each pixel of a plane from its neighbours, and measure how far off it is."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache, reduce

import numpy as np
from scipy.linalg.blas import saxpy

from tensorfill.defects.robust import Windows, local_spread, window_sum

Pixels = tuple[np.ndarray, np.ndarray]  # rows and columns

_ITSELF = [(0, 0)]
_RING = [(y, x) for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x]
_SIDES = [(-1, 0), (1, 0), (0, -1), (0, 1)]
_FAR = [(-2, 0), (2, 0), (0, -2), (0, 2)]
_FIT_PIXELS = 2000
_GROSS = 6.0
_COMMON = 0.004


class _Padded:
    """A plane with a mirrored rim, as one long row: sums over whole rows are the quickest."""

    def __init__(self, plane: np.ndarray) -> None:
        self._shape, self._row = plane.shape, plane.shape[1] + 4
        self._flat = np.pad(plane, ((2, 3), (2, 2)), mode="reflect").ravel()

    def shifted(self, offsets: Sequence[tuple[int, int]]) -> list[np.ndarray]:
        """Return each pixel's neighbours, with spare entries after each row: see `as_plane`."""
        starts = ((2 + y) * self._row + 2 + x for y, x in offsets)
        return [self._flat[start : start + self._shape[0] * self._row] for start in starts]

    def as_plane(self, flat: np.ndarray) -> np.ndarray:
        return flat.reshape(-1, self._row)[:, : self._shape[1]]

    def around(self, at: Pixels, offsets: Sequence[tuple[int, int]]) -> np.ndarray:
        """Return the neighbours of some pixels, with a row for each offset."""
        places = at[0] * self._row + at[1]
        return np.array([view.take(places) for view in self.shifted(offsets)])


def _sorted_four(views: Sequence[np.ndarray]) -> list[np.ndarray]:
    values = list(views)
    for i, j in ((0, 1), (2, 3), (0, 2), (1, 3), (1, 2)):
        values[i], values[j] = np.minimum(values[i], values[j]), np.maximum(values[i], values[j])
    return values


def ring_median(plane: np.ndarray) -> np.ndarray:
    """Return the median of each pixel's eight neighbours, by a sorting network."""
    padded = _Padded(plane)
    ring = padded.shifted(_RING)
    pairs = list(zip(_sorted_four(ring[:4]), _sorted_four(ring[4:])[::-1], strict=True))
    fourth = reduce(np.maximum, (np.minimum(a, b) for a, b in pairs))
    fifth = reduce(np.minimum, (np.maximum(a, b) for a, b in pairs))
    return padded.as_plane((fourth + fifth) / 2)


@lru_cache(1)
def _windows(known: bytes, shape: tuple[int, int]) -> Windows:
    """Most planes of a series have the same gaps."""
    bits = np.unpackbits(np.frombuffer(known, np.uint8), count=shape[0] * shape[1])
    return Windows(bits.reshape(shape))


def _pixels(marks: np.ndarray) -> Pixels:
    return np.divmod(np.flatnonzero(marks), marks.shape[1])


def _without_gaps(plane: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Put the mean of the known neighbours in the gaps' rims, which is as far as stencils reach."""
    if known.all():
        return plane
    plane = np.where(known, plane, np.float32(0))
    for _ in range(2):
        count = window_sum(known.astype(np.float32), 3)
        plane += window_sum(plane, 3) / np.maximum(count, 1) * ~known
        if (known := count > 0).all():
            break
    return plane


class Neighbourhood:
    """One plane beside the medians of its pixels' neighbours.

    Only what every pixel needs is worked out for all: the rest, for the few that stand out.

    Attributes
    ----------
    excess
        Each pixel less that median.
    """

    def __init__(self, plane: np.ndarray, step: float) -> None:
        self.known = ~np.isnan(plane)
        self.values = _without_gaps(plane, self.known)
        self.excess = (self.values - ring_median(self.values)) * self.known
        self._floor, self._padded = 0.5 * step, _Padded(self.values)
        self._windows = _windows(np.packbits(self.known).tobytes(), plane.shape)
        self._spread = local_spread(self.excess, self._windows, self._floor)
        far = _pixels(np.abs(self.excess) > _GROSS * self._spread)
        self._gross = np.zeros(plane.shape, bool)
        self._gross[far] = self._is_sharp(far)
        self._sound = self.known & ~self._gross
        self._cleaned = self._padded
        if self._gross.any():
            self._cleaned = _Padded(self.values - self.excess * self._gross)
            self._windows = Windows(self._sound)

    def _is_sharp(self, at: Pixels) -> np.ndarray:
        """Tell where the excess has no shoulders, as all has that came through the optics."""
        sign, twice = np.sign(self.excess[at]), 2 * self.values[at]
        near, far = (self._padded.around(at, offsets) for offsets in (_SIDES, _FAR))
        drop, whole = (sign * (twice - sides[::2] - sides[1::2]) for sides in (near, far))
        return ((drop > 0.72 * whole) & (drop > 0)).any(0)

    def contrast(self) -> np.ndarray:
        """Return the excess in units of the local spread."""
        if not self._gross.any():
            return self.excess / self._spread
        return self.excess / local_spread(self.excess, self._windows, self._floor)

    def company(self, at: Pixels) -> np.ndarray:
        """Return how much the neighbours stand out with these pixels: near 0 for a lone outlier.

        The corner of a shape, the end of a line and a blurred speck all have company.
        """
        # Where outliers are common, two of them side by side are chance and not a shape.
        is_common = np.count_nonzero(self._gross) > _COMMON * self._gross.size
        others, own = (
            _Padded(self.excess * ~self._gross if is_common else self.excess),
            self.excess[at],
        )
        sides = np.sign(own) * others.around(at, _SIDES)
        unrest = np.sqrt(np.mean(others.around(at, _RING) ** 2, 0))
        together = np.maximum(sides.mean(0), 0) + 0.7 * np.maximum(sides.max(0), 0)
        crowd = np.maximum(self._level_with(at, self._padded.around(at, _RING)) - 1, 0)
        return (together + unrest) / (np.abs(own) + 1e-6) + 0.25 * crowd

    def outliers(
        self, least: float, adjacent: Sequence[Neighbourhood] = ()
    ) -> tuple[Pixels, np.ndarray]:
        """Return the pixels that stand out and that no linear prediction explains, with its errors.

        Those are in units of their own local spread, and over `least`. The weights are fitted to
        this plane, so they learn its blur and what `adjacent` planes tell of it.
        """
        fitted = self._cleaned.shifted(_RING + _FAR)
        applied = list(fitted)
        for other in adjacent:
            ring = other._cleaned.shifted(_RING)
            fitted += ring + other._cleaned.shifted(_ITSELF)
            applied += ring + other._padded.shifted(_ITSELF)  # a point in both planes is real
        error = self._error(fitted, applied)
        score = error / local_spread(error, self._windows, self._floor)
        at = _pixels(np.abs(score) > least)
        # An outlier also spoils the predictions of its neighbours, but not their medians.
        own = self._is_sharp(at) & (error[at] * self.excess[at] > 0.4 * error[at] ** 2)
        own &= ~self._on_outline(at, adjacent)
        return (at[0][own], at[1][own]), score[at][own]

    def _on_outline(self, at: Pixels, adjacent: Sequence[Neighbourhood]) -> np.ndarray:
        """Mark the ragged edge of an object that was cut out and set on a flat background."""
        values = self.values
        border = np.concatenate([values[0], values[-1], values[:, 0], values[:, -1]])
        background = np.median(border)
        if np.mean(border == background) < 0.6:
            return np.zeros(at[0].shape, bool)
        outside = window_sum((values == background).astype(np.float32), 3)[at] >= 2
        neighbours = [*self._padded.around(at, _RING), *(other.values[at] for other in adjacent)]
        return outside & (self._level_with(at, np.array(neighbours)) > 0)

    def _level_with(self, at: Pixels, neighbours: np.ndarray) -> np.ndarray:
        """Count the neighbours that reach nearly as far out as each pixel."""
        excess = self.excess[at]
        return (neighbours * excess > (self.values[at] - 0.3 * excess) * excess).sum(0)

    def _error(self, fitted: list[np.ndarray], applied: list[np.ndarray]) -> np.ndarray:
        places = np.flatnonzero(self._sound & np.isfinite(self._spread))
        if places.size < 10 * len(fitted):
            return self.excess
        if places.size > _FIT_PIXELS:
            places = places[np.random.default_rng(0).integers(places.size, size=_FIT_PIXELS)]
        at = np.unravel_index(np.sort(places), self.known.shape)
        design = np.array(
            [*(self._padded.as_plane(view)[at] for view in fitted), np.ones(places.size)]
        )
        spread = self._spread[at]
        weights = _fit(design, self.values[at], spread + np.median(spread))
        error = self._padded.shifted(_ITSELF)[0] - weights[-1]
        for weight, view in zip(weights, applied, strict=False):
            error = saxpy(view, error, a=-weight)
        return self._padded.as_plane(error)


def _fit(design: np.ndarray, target: np.ndarray, spread: np.ndarray) -> list[float]:
    """Least squares, reweighted against outliers. The design has one row for each feature."""
    design, target = design / spread, target / spread
    trust = np.ones(target.size)  # the square root of each weight
    for _ in range(3):
        weighted = design * trust
        gram = weighted @ weighted.T
        gram[np.diag_indices_from(gram)] *= 1 + 1e-9
        weights = np.linalg.solve(gram + 1e-6 * np.eye(len(gram)), weighted @ (target * trust))
        error = np.abs(target - weights @ design)
        trust = 1 / np.sqrt(1 + (error / (3 * error.mean() + 1e-9)) ** 2)
    return weights.tolist()
