"""Predict each pixel of a plane from its neighbours, and measure how far off it is."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tensorfill.defects.robust import local_spread, window_sum

_RING = [(y, x) for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x]
_SIDES = [(-1, 0), (1, 0), (0, -1), (0, 1)]
_FAR = [(-2, 0), (2, 0), (0, -2), (0, 2)]
_FIT_PIXELS = 3000
_GROSS = 6.0
_COMMON = 0.004


def _shifted(plane: np.ndarray, offsets: Sequence[tuple[int, int]]) -> list[np.ndarray]:
    padded = np.pad(plane, 2, mode="reflect")
    height, width = plane.shape
    return [padded[2 + y : 2 + y + height, 2 + x : 2 + x + width] for y, x in offsets]


def _sorted_four(views: Sequence[np.ndarray]) -> list[np.ndarray]:
    values = list(views)
    for i, j in ((0, 1), (2, 3), (0, 2), (1, 3), (1, 2)):
        values[i], values[j] = np.minimum(values[i], values[j]), np.maximum(values[i], values[j])
    return values


def ring_median(plane: np.ndarray) -> np.ndarray:
    """Return the median of each pixel's eight neighbours, by a sorting network."""
    ring = _shifted(plane, _RING)
    pairs = list(zip(_sorted_four(ring[:4]), _sorted_four(ring[4:])[::-1], strict=True))
    fourth = np.maximum.reduce([np.minimum(a, b) for a, b in pairs])
    fifth = np.minimum.reduce([np.maximum(a, b) for a, b in pairs])
    return (fourth + fifth) / 2


def _without_gaps(plane: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Put the mean of the known neighbours in the gaps' rims, which is as far as stencils reach."""
    for _ in range(2):
        if known.all():
            return plane
        count = window_sum(known.astype(np.float32), 3)
        plane = np.where(known, plane, 0)
        plane = np.where(known, plane, window_sum(plane, 3) / np.maximum(count, 1))
        known = count > 0
    return plane


class Neighbourhood:
    """One plane beside the medians of its pixels' neighbours.

    Attributes
    ----------
    excess
        Each pixel less that median.
    spread
        The size of the excess around each pixel.
    sharp
        Where the excess has no shoulders. Optics blur everything real, so a punctum has them.
    cleaned
        The plane without its gross outliers.
    """

    def __init__(self, plane: np.ndarray, step: float) -> None:
        self.known = ~np.isnan(plane)
        self.values = _without_gaps(plane, self.known)
        expected = ring_median(self.values)
        self.excess = np.where(self.known, self.values - expected, 0)
        self.floor = 0.5 * step
        self.spread = local_spread(self.excess, self.known, self.floor)
        self.sharp = self._lacks_shoulders()
        self.gross = self.sharp & (np.abs(self.excess) > _GROSS * self.spread)
        self.cleaned = np.where(self.gross, expected, self.values)
        if self.gross.any():
            self.spread = local_spread(self.excess, self.known & ~self.gross, self.floor)

    def _lacks_shoulders(self) -> np.ndarray:
        sign = np.sign(self.excess)
        sharp = np.zeros(sign.shape, bool)
        for y, x in ((0, 1), (1, 0)):
            near = _shifted(self.values, [(y, x), (-y, -x)])
            far = _shifted(self.values, [(2 * y, 2 * x), (-2 * y, -2 * x)])
            drop, whole = (sign * (2 * self.values - a - b) for a, b in (near, far))
            sharp |= (drop > 0.72 * whole) & (drop > 0)
        return sharp

    def contrast(self) -> np.ndarray:
        """Return the excess in units of the local spread."""
        return self.excess / self.spread

    def company(self) -> np.ndarray:
        """Return how much the neighbours stand out with each pixel: near 0 for a lone outlier.

        The corner of a shape, the end of a line and a blurred speck all have company.
        """
        # Where outliers are common, two of them side by side are chance and not a shape.
        others = (
            np.where(self.gross, 0, self.excess) if self.gross.mean() > _COMMON else self.excess
        )
        sides = np.sign(self.excess) * np.array(_shifted(others, _SIDES))
        unrest = np.sqrt(sum(view**2 for view in _shifted(others, _RING)) / len(_RING))
        together = np.maximum(sides.mean(0), 0) + 0.7 * np.maximum(sides.max(0), 0)
        crowd = np.maximum(self._level_with(_shifted(self.values, _RING)) - 1, 0)
        return (together + unrest) / (np.abs(self.excess) + 1e-6) + np.float32(0.25) * crowd

    def surprise(self, adjacent: Sequence[Neighbourhood] = ()) -> np.ndarray:
        """Return the error of the best linear prediction, in units of its own local spread.

        The weights are fitted to this plane, so they learn its blur and what `adjacent` planes
        tell of it. The result is 0 where the pixel does not stand out from its own plane.
        """
        fitted = _shifted(self.cleaned, _RING + _FAR)
        applied = list(fitted)
        for other in adjacent:
            ring = _shifted(other.cleaned, _RING)
            fitted += [*ring, other.cleaned]
            applied += [*ring, other.values]  # a point that is in the next plane too is real
        sound = self.known & ~self.gross
        error = self._error(fitted, applied, sound)
        score = error / local_spread(error, sound, self.floor)
        # An outlier also spoils the predictions of its neighbours, but not their medians.
        own = self.sharp & (error * self.excess > 0.4 * error**2)
        return np.where(own & ~self._on_outline(adjacent), score, 0)

    def _on_outline(self, adjacent: Sequence[Neighbourhood]) -> np.ndarray:
        """Mark the ragged edge of an object that was cut out and set on a flat background."""
        values = self.values
        border = np.concatenate([values[0], values[-1], values[:, 0], values[:, -1]])
        background = np.median(border)
        if np.mean(border == background) < 0.6:
            return np.zeros(values.shape, bool)
        outside = window_sum((values == background).astype(np.float32), 3) >= 2
        neighbours = [*_shifted(values, _RING), *(other.values for other in adjacent)]
        return outside & (self._level_with(neighbours) > 0)

    def _level_with(self, neighbours: Sequence[np.ndarray]) -> np.ndarray:
        """Count the neighbours that reach nearly as far out as each pixel."""
        reach = (self.values - 0.3 * self.excess) * self.excess
        return np.array([view * self.excess > reach for view in neighbours]).sum(0, dtype=np.int8)

    def _error(
        self, fitted: list[np.ndarray], applied: list[np.ndarray], sound: np.ndarray
    ) -> np.ndarray:
        places = np.flatnonzero(sound & np.isfinite(self.spread))
        if places.size < 10 * len(fitted):
            return self.excess
        if places.size > _FIT_PIXELS:
            places = places[np.random.default_rng(0).integers(places.size, size=_FIT_PIXELS)]
        at = np.unravel_index(places, sound.shape)
        design = np.array([*(view[at] for view in fitted), np.ones(places.size)])
        spread = self.spread[at]
        weights = _fit(design, self.values[at], spread + np.median(spread))
        error = self.values - weights[-1]
        for weight, view in zip(weights, applied, strict=False):
            error -= weight * view
        return error


def _fit(design: np.ndarray, target: np.ndarray, spread: np.ndarray) -> list[float]:
    """Least squares, reweighted against outliers. The design has one row for each feature."""
    design, target = design / spread, target / spread
    trust = np.ones(target.size)
    for _ in range(3):
        weighted = design * trust
        gram = weighted @ design.T
        gram[np.diag_indices_from(gram)] *= 1 + 1e-9
        weights = np.linalg.solve(gram + 1e-6 * np.eye(len(gram)), weighted @ target)
        error = np.abs(target - weights @ design)
        trust = 1 / (1 + (error / (3 * error.mean() + 1e-9)) ** 2)
    return weights.tolist()
