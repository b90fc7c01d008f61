"""Measure the data's noise, and draw more of it.

The model is noise whose variance grows in line with the brightness, filtered to the measured
covariance between pixels and between channels. It is measured on the flattest blocks at each
brightness, from the difference of two planes where there are two: what both share is not noise.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tensorfill import regions
from tensorfill.aliases import Region
from tensorfill.compiled import helper, loop, reads, writes
from tensorfill.regions import Index
from tensorfill.texture.bands import REACH, octaves, smoothed
from tensorfill.texture.planes import Planes

_CANDIDATES, _SAMPLED, _WIDEST = 48, 500_000, 768  # planes, entries and pixels to measure on
_SPECTRUM_BLOCKS = 400
_CONSTANT = 1e-12  # a block of less variance is padding, or clipped
_SIDE = 16  # of a block
_FEWEST_PIXELS = 24  # that are known in a block
_LEVELS, _LEVEL_BLOCKS = 12, 24  # the most levels of brightness, and the fewest blocks in one
_FLAT_QUANTILE, _FLAT_FACTOR = 0.1, 1.5  # a flat block's variance is at most so much above that
_RADIUS = 3  # of the filter that correlates pixels
_RUN = 32


@dataclass(frozen=True)
class Grain:
    """A model of the noise, in the scaled units of `Planes`.

    Attributes
    ----------
    intercept, slope
        (channel, 1, 1): the variance as a line in the brightness.
    filters
        (channel, source, row, column): turns independent white sources into noise of variance 1.
    band_power
        (band, channel, 1, 1): that noise's power in each of the `octaves`.
    """

    intercept: np.ndarray
    slope: np.ndarray
    filters: np.ndarray
    band_power: np.ndarray

    @classmethod
    def measure(cls, planes: Planes) -> Grain:
        """Fit the model to the planes that have the fewest gaps."""
        found = [_blocks(*pair) for pair in _sample(planes)]
        brightness, residual = (np.concatenate(part, axis=1) for part in zip(*found, strict=True))
        known = np.isfinite(residual)
        residual[~known] = 0
        counts = known.sum(axis=(2, 3))
        variance = np.square(residual).sum(axis=(2, 3)) / np.maximum(counts, 1)
        variance[counts < _FEWEST_PIXELS] = 0
        intercept, slope, flat = map(
            np.array, zip(*map(_variance_line, brightness, variance), strict=True)
        )
        kept = np.flatnonzero(flat.any(axis=0))
        kept = kept[:: len(kept) // _SPECTRUM_BLOCKS + 1]
        weights = np.where(flat, np.maximum(variance, 1e-30) ** -0.5, 0)[:, kept, None, None]
        filters = _filters(residual[:, kept] * weights, known[:, kept] & (weights > 0))
        impulses = np.pad(filters, [(0, 0), (0, 0), *[(2 * REACH,) * 2] * 2])
        power = np.square(octaves(impulses)).sum(axis=(2, 3, 4))[..., None, None]
        intercept, slope = (part.astype(np.float32)[:, None, None] for part in (intercept, slope))
        return cls(intercept, slope, filters, power)

    def variance(self, brightness: np.ndarray) -> np.ndarray:
        """Return the noise's variance at values of (channel, row, column)."""
        return np.fmax(self.intercept + self.slope * brightness, 0)

    def draw(self, planes: Planes, index: Index, box: Region, variance: np.ndarray) -> np.ndarray:
        """Return noise of this variance for a box of a plane.

        It depends only on the seed and on a voxel's place in the whole array, so tiles agree on it.
        """
        *place, top, left = np.add(planes.corner, (*index, *regions.corner(box))).tolist()
        key = int(np.random.SeedSequence([planes.seed, *place]).generate_state(1)[0])
        white = np.empty(np.add(variance.shape, (0, 2 * _RADIUS, 2 * _RADIUS)), np.float32)
        _white_noise(key, top, left, white)
        noise, where = np.zeros(variance.shape, np.float32), variance > 0
        _filter(white, self.filters, np.ascontiguousarray(where.any(axis=0)), noise)
        # Counts are skewed: this is the first term of their Cornish-Fisher expansion.
        deviation = np.sqrt(variance)
        return noise * deviation + np.minimum(self.slope, 2 * deviation) / 6 * (noise**2 - 1)


def _sample(planes: Planes) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
    """Yield measured parts of planes, each with the same part of its neighbour if it has one."""
    every = list(np.ndindex(planes.series))
    every = every[:: len(every) // _CANDIDATES + 1]
    whole = regions.whole(planes.plane)
    sides = [min(length, _WIDEST) for length in planes.plane]
    box = regions.centred([length // 2 for length in planes.plane], sides, planes.plane)
    lost = {index: planes.cut(planes.unusable, index, whole).mean() for index in every}
    count = min(_SAMPLED // (regions.volume(box) * len(planes.scale)) + 1, _CANDIDATES // 4)
    for index in sorted(every, key=lost.__getitem__)[:count]:
        plane = planes.measured(index, box)
        others = (planes.measured(side[0], box) for side in planes.sides(index, 1))
        enough = np.isfinite(plane).sum() / 2
        yield plane, next((n for n in others if np.isfinite(plane - n).sum() > enough), None)


def _blocks(plane: np.ndarray, neighbour: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Return each block's brightness, (channel, block), and what is left of it without trend."""

    def tiled(values: np.ndarray) -> np.ndarray:
        pads = [(0, 0), *((0, -length % _SIDE) for length in values.shape[1:])]
        values = np.pad(values, pads, constant_values=np.nan)
        values = values.reshape(len(values), -1, _SIDE, values.shape[2] // _SIDE, _SIDE)
        return values.swapaxes(2, 3).reshape(len(values), -1, _SIDE, _SIDE)

    noisy = plane if neighbour is None else (plane - neighbour) * np.float32(0.5**0.5)
    blocks = tiled(plane)
    counts = np.maximum(np.isfinite(blocks).sum(axis=(2, 3)), 1)
    return np.nansum(blocks, axis=(2, 3)) / counts, tiled(noisy - smoothed(noisy, 3))


def _variance_line(brightness: np.ndarray, variance: np.ndarray) -> tuple[float, float, np.ndarray]:
    """Return the intercept and the slope of the noise's variance, and which blocks hold only noise.

    Structure can only add to a block's variance, so the line is the highest that lies below the
    flattest blocks at every brightness.
    """
    usable = np.flatnonzero(variance > _CONSTANT)
    if not usable.size:
        return 0.0, 0.0, np.zeros(len(variance), bool)
    order = usable[np.argsort(brightness[usable], kind="stable")]
    values = brightness[order]
    # Half by rank and half by value, so that a few bright objects get levels of their own.
    position = np.linspace(0, 1, len(order)) + (values - values[0]) / (np.ptp(values) or 1)
    cuts = [0]
    for cut in np.searchsorted(position, np.linspace(0, 2, _LEVELS + 1)[1:-1]):
        if cuts[-1] + _LEVEL_BLOCKS <= cut <= len(order) - _LEVEL_BLOCKS:
            cuts.append(int(cut))
    table = []
    for group in np.split(order, cuts[1:]):
        flat = group[variance[group] <= _FLAT_FACTOR * np.quantile(variance[group], _FLAT_QUANTILE)]
        table.append((brightness[flat].mean(), variance[flat].mean()))
    levels, floors = np.array(table, float).T
    with np.errstate(divide="ignore", invalid="ignore"):
        slopes = (floors - floors[:, None]) / (levels - levels[:, None])
    slopes = np.append(slopes[np.isfinite(slopes) & (slopes > 0)], 0)
    intercepts = (floors - slopes[:, None] * levels).min(axis=1)
    best = ((intercepts[:, None] + slopes[:, None] * levels) / floors).clip(0).sum(axis=1).argmax()
    expected = intercepts[best] + slopes[best] * brightness
    flat = (variance > _CONSTANT) & (variance <= _FLAT_FACTOR * expected)
    return intercepts[best], slopes[best], flat


def _filters(residual: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return the square root of the blocks' cross-spectrum, as short filters."""
    size, channels = (_SIDE + 2 * _RADIUS,) * 2, len(residual)

    def products(blocks: np.ndarray) -> np.ndarray:
        spectra = np.fft.rfft2(blocks, size).transpose(2, 3, 0, 1)
        return np.fft.irfft2(spectra @ spectra.conj().swapaxes(2, 3), size, axes=(0, 1))

    covariance = products(residual) / np.maximum(products(known.astype(np.float32)), 1)
    lag = np.abs(np.fft.fftfreq(size[0], 1 / size[0]))
    taper = np.clip(2 - lag / _RADIUS, 0, 1)
    covariance *= np.outer(taper, taper)[..., None, None]
    power, vectors = np.linalg.eigh(np.fft.rfft2(covariance, axes=(0, 1)))
    root = (vectors * np.sqrt(np.maximum(power, 0))[..., None, :]) @ vectors.conj().swapaxes(2, 3)
    taps = np.arange(_RADIUS, -_RADIUS - 1, -1)
    filters = np.fft.irfft2(root, size, axes=(0, 1))[np.ix_(taps, taps)].transpose(2, 3, 0, 1)
    norms = np.sqrt(np.square(filters).reshape(channels, -1).sum(axis=1))
    return np.ascontiguousarray(filters / np.maximum(norms, 1e-20)[:, None, None, None], np.float32)


@helper
def hashed(value: np.uint64) -> np.uint64:
    """Scramble a counter into 64 random bits, as the SplitMix64 generator does."""
    value = (value + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    value = (value ^ (value >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return value ^ (value >> np.uint64(31))


@loop(int, int, int, writes(np.float32, 3), allocates=False)
def _white_noise(key: int, top: int, left: int, out: np.ndarray) -> None:
    """The sum of four uniform numbers is near enough to a Gaussian one."""
    for source in range(len(out)):
        for row in range(out.shape[1]):
            start = hashed(hashed(np.uint64(key + source)) + np.uint64(top + row))
            for column in range(out.shape[2]):
                bits, total = hashed(start + np.uint64(left + column)), np.uint64(0)
                for part in range(4):
                    total += (bits >> np.uint64(16 * part)) & np.uint64(0xFFFF)
                out[source, row, column] = (np.float32(total) / 0xFFFF - 2) * 3**0.5


@loop(
    reads(np.float32, 3),
    reads(np.float32, 4),
    reads(np.bool_, 2),
    writes(np.float32, 3),
    fastmath=True,
    allocates=False,
)
def _filter(white: np.ndarray, filters: np.ndarray, where: np.ndarray, out: np.ndarray) -> None:
    """Filter short runs of pixels at once, and skip those of which none is marked."""
    for row in range(where.shape[0]):
        for start in range(0, where.shape[1], _RUN):
            length, marked = min(_RUN, where.shape[1] - start), False
            for column in range(start, start + length):
                marked |= where[row, column]
            for channel in range(len(out) if marked else 0):
                total = out[channel, row, start:]
                for source in range(len(white)):
                    for y in range(2 * _RADIUS + 1):
                        taps, line = filters[channel, source, y], white[source, row + y, start:]
                        for column in range(length):
                            value = np.float32(0)
                            for x in range(2 * _RADIUS + 1):
                                value += taps[x] * line[np.uint64(column + x)]
                            total[column] += value
