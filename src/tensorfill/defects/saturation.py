"""Find voxels that were clipped at the top of the detector's range."""

from __future__ import annotations

import numpy as np

_STRIDE = 101
_FEWEST_LEVELS = 16  # below this the data are labels or a drawing


def find_saturated(raw: np.ndarray, missing: np.ndarray, others: list[np.ndarray]) -> np.ndarray:
    """Mark the highest value, if it is the dtype's or if far more voxels have it than those below.

    `others` are defects of other kinds, which may lie above the ceiling or pile up elsewhere.
    """
    # A plane of one value is an alpha channel or a blank slice.
    usable = ~missing & (raw != raw[..., :1, :1]).any((-2, -1), keepdims=True)
    sound = usable.copy()
    for mask in others:
        sound &= ~mask
    saturated = np.zeros(raw.shape, bool)
    for among in (usable, sound):
        levels, counts = _highest_levels(raw, among)
        if levels.size < _FEWEST_LEVELS:
            break
        full = raw.dtype.kind in "iu" and levels[-1] == np.iinfo(raw.dtype).max
        below = counts[-9:-1].mean()
        background = counts[-1] > np.count_nonzero(among) / 2  # white paper
        if not background and (full or counts[-1] > 1.5 * below + 5 * np.sqrt(below)):
            saturated |= usable & (raw == levels[-1])
    return saturated


def _highest_levels(raw: np.ndarray, among: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Count at least the highest `_FEWEST_LEVELS` values, without sorting all the others."""
    some = np.unique(raw.ravel()[::_STRIDE][among.ravel()[::_STRIDE]])
    if some.size >= _FEWEST_LEVELS:
        among = among & (raw >= some[-_FEWEST_LEVELS])
    return np.unique(raw[among], return_counts=True)
