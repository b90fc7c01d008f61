"""Notice a segmentation that was passed as an image, from a few small windows of it."""

from __future__ import annotations

import numpy as np

from tensorfill.aliases import Array

LOOKS_LIKE_LABELS = (
    "The data look like labels: flat regions of whole numbers. Filling them as an image invents"
    " ids. Use tensorfill.complete_labels, 'tensorfill labels' or the Fill labels widget."
)
_PLANES, _SIDE = 8, 256
_FEWEST_PAIRS = 100


def looks_like_labels(data: Array, unusable: Array | None = None) -> bool:
    """Tell whether the values are whole, and lie in flat regions with no order among them.

    In an image, even a coarsely quantised one, most steps between pixels are small or belong to a
    slope or to noise. In labels nearly every step has flat ground on both sides.
    """
    if data.dtype.kind not in "biuf":
        return False
    steps = clean = pairs = 0
    rises = []
    for region in _windows(data.shape):
        values = np.squeeze(np.ma.getdata(data[region]))
        usable = np.isfinite(values)
        if unusable is not None:
            usable &= ~np.asarray(unusable[region]).reshape(values.shape)
        if values.ndim != 2 or (values.dtype.kind == "f" and (values[usable] % 1).any()):
            return False
        for rows, good in ((values, usable), (values.T, usable.T)):
            whole = good[:, :-3] & good[:, 1:-2] & good[:, 2:-1] & good[:, 3:]
            differs = rows[:, 1:] != rows[:, :-1]
            step = differs[:, 1:-1] & whole
            pairs += int(np.count_nonzero(whole))
            steps += int(np.count_nonzero(step))
            clean += int(np.count_nonzero(step & ~differs[:, :-2] & ~differs[:, 2:]))
            rises.append(np.stack([rows[:, 1:-2][step], rows[:, 2:-1][step]]))
    if pairs < _FEWEST_PAIRS or not steps or clean < 0.7 * steps or steps > 0.3 * pairs:
        return False
    return not _is_terraced(np.concatenate(rises, axis=1))


def _is_terraced(sides: np.ndarray) -> bool:
    """Tell a quantised slope, in which each of several values borders only on the next."""
    levels, ranks = np.unique(sides, return_inverse=True)
    first, second = ranks.reshape(sides.shape)
    return len(levels) > 4 and float(np.mean(np.abs(first - second) == 1)) > 0.95


def _windows(shape: tuple[int, ...]) -> list[tuple[slice, ...]]:
    """Spread windows over the array, each in the plane of its two longest axes."""
    plane = sorted(range(len(shape)), key=lambda axis: (shape[axis], axis))[-2:]
    windows = []
    for number in range(_PLANES):
        window = []
        for axis, size in enumerate(shape):
            side = min(size, _SIDE) if axis in plane else 1
            # Each axis takes the places in another order, so that they are not on one diagonal.
            share = (number * (2 * axis + 1) % _PLANES + 0.5) / _PLANES
            start = int(share * (size - side + 1))
            window.append(slice(start, start + side))
        if tuple(window) not in windows:
            windows.append(tuple(window))
    return windows
