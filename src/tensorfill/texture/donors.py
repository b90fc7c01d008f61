"""Choose, place by place, whose detail a box of the fill takes."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from tensorfill.aliases import Region
from tensorfill.solvers.local.boxes import dilated
from tensorfill.texture.bands import Donor, at_pixels, local_mean, only, share, smoothed
from tensorfill.texture.neighbours import LEAST_SHOWN, Neighbour
from tensorfill.texture.planes import grey

_FAVOURED = 0.7  # of its misfit counts for the neighbour that fits the whole box best
_LEAST = 0.02  # of the gaps must a neighbour serve, to be worth moving


def choose_donor(
    picture: np.ndarray,
    gaps: np.ndarray,
    neighbours: list[Neighbour],
    box: Region,
    similar: Callable[[np.ndarray], Donor],
    regrained: Callable[[Donor], Donor],
) -> Donor:
    """Join the neighbours where they fit best, and similar patches where none shows the gaps.

    `picture` is the grey fill in a box of the neighbours' window.
    """
    moved = [(neighbour, neighbour.moved(box)) for neighbour in neighbours]
    moved = [pair for pair in moved if np.isfinite(grey(pair[1])[gaps]).mean() > LEAST_SHOWN]
    weights = _weights(picture, gaps, [grey(values) for _, values in moved])
    parts = [
        (weight, neighbour.donor(box, values))
        for weight, (neighbour, values) in zip(weights, moved, strict=True)
        if weight[gaps].mean() > _LEAST
    ]
    rest = np.maximum(1 - sum((weight for weight, _ in parts), np.zeros(gaps.shape, np.float32)), 0)
    # Patches of the plane itself bring that plane's own noise, which needs no renewing.
    parts = [(1 - rest, regrained(_blended(parts)))] if parts else []
    if (uncovered := gaps & (rest > 0.5)).any():
        parts.append((rest, similar(dilated(uncovered, 2))))
    return _blended(parts)


def _blended(parts: list[tuple[np.ndarray, Donor]]) -> Donor:
    """Average the donors by their weights. Where only one has a value, that one counts in full."""
    if len(parts) == 1:
        return parts[0][1]
    sums = np.zeros((2, *parts[0][1].bands.shape), np.float32)
    total = np.zeros(sums.shape[-2:], np.float32)
    for weight, donor in parts:
        weight = (weight + 1e-4) * np.isfinite(donor.bands[0] + donor.squares[0]).all(axis=0)
        total += weight
        for summed, part in zip(sums, donor, strict=True):
            np.add(summed, weight * part, out=summed, where=weight > 0)
    return Donor(*(sums / (total * only(total > 0))))


def _weights(picture: np.ndarray, gaps: np.ndarray, moved: list[np.ndarray]) -> np.ndarray:
    """Return each neighbour's share of each pixel. One wins, as two would double the edges."""
    if not moved:
        return np.zeros((len(moved), *gaps.shape), np.float32)
    pictures = smoothed(np.array([picture, *moved]), 1)
    details = pictures - smoothed(pictures, 4)
    own, others = details[0], details[1:]
    known = np.isfinite(others)
    # By correlation, as the difference from a smooth fill is least for whatever is smoothest.
    powers = local_mean(others, others, 3) * local_mean(own * only(known), own, 3)
    misfit = 1 - share(local_mean(others, own, 3), np.sqrt(powers))
    in_gaps = local_mean(gaps, np.ones_like(own), 0)
    misfit[(misfit * in_gaps).sum(axis=(1, 2)).argmin()] *= _FAVOURED
    cover = local_mean(known, only(np.isfinite(picture)), 0)
    best = np.where(cover > 0.99, misfit, np.inf).argmin(axis=0)
    chosen = smoothed((best == np.arange(len(moved))[:, None, None]) & (cover > 0.99), 1) ** 2
    shares = share(chosen, np.maximum(chosen.sum(axis=0), 0.25))
    return at_pixels(shares, gaps.shape) * known
