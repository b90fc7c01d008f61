"""The proximal operator of the convex envelope of the rank on a Euclidean ball.

By Moreau's identity it follows from that of the conjugate, ``max_r radius·‖w₁..ᵣ‖ − r``. In units
where the radius is 1, that maximum is at most h if ``Σᵢ≤ᵣ wᵢ² ≤ (h + r)²`` for every r. The left
side is concave in r and the right side convex, so a line of some slope v² parts them, and they
touch at one r or two neighbours. The projection onto that set is ``max(y/(1 + λ), min(y, v))``, and
λ has a closed form. Two nested bisections find h and v to rounding error.
"""

from __future__ import annotations

import math

import numpy as np

from tensorfill.compiled import helper, loop, reads

_HALVINGS = 48


def shrink(values: np.ndarray, weight: float, radius: float) -> np.ndarray:
    """Minimise ``weight·envelope(x) + ½‖x − values‖²``, for falling values."""
    unit = weight / radius
    plateau, gain = _search(values / unit, radius / unit)
    return np.minimum(gain * values, np.maximum(values - plateau * unit, 0))


@loop(reads(np.float64), float, also=[(reads(np.float32), float)])
def _search(y: np.ndarray, price: float) -> tuple[float, float]:
    """Minimise ``½‖w − y‖² + price·h``. Return v and ``λ/(1 + λ)``."""
    sums, squares = np.zeros(len(y) + 1), np.zeros(len(y) + 1)
    excess = low = high = 0.0
    for index, value in enumerate(y):
        sums[index + 1], squares[index + 1] = sums[index] + value, squares[index] + value**2
        excess += max(value - 1, 0.0)
        high = max(high, math.sqrt(squares[index + 1]) - index - 1)
    plateau, scale = 1.0, 0.0
    if excess > price:  # otherwise h is 0, where the envelope is the trace norm
        for _ in range(_HALVINGS):
            # The height spans many orders of magnitude, so it is bisected in its logarithm.
            height = math.sqrt((low + 1) * (high + 1)) - 1
            plateau, scale, force = _project(y, sums, squares, height)
            low, high = (height, high) if force > price else (low, height)
    return plateau, 1 - scale


@helper
def _project(
    y: np.ndarray, sums: np.ndarray, squares: np.ndarray, height: float
) -> tuple[float, float, float]:
    """Return v, ``1/(1 + λ)``, and how fast half the squared distance falls as the height rises."""
    low, high = 0.0, height + 1
    scale, pressure, rank = 0.0, 0.0, math.inf
    for _ in range(_HALVINGS):
        plateau = (low + high) / 2
        touch = _touch(plateau, height, len(y))
        room = (height + touch) ** 2 - touch * plateau**2
        if room <= 0:
            high = plateau
            continue
        top = _count_scaled(y, squares, plateau, room)
        scale = min(math.sqrt((room + top * plateau**2) / squares[top]), 1 - 1e-16)
        above = _count_above(y, plateau)
        above = max(above, top)
        pressure = top * (1 / scale - 1) + (sums[above] - sums[top]) / plateau - (above - top)
        rank = pressure / (1 / scale - 1)
        low, high = (plateau, high) if rank > touch else (low, plateau)
    rank = min(max(rank, _touch(low, height, len(y))), _touch(high, height, len(y)))
    return high, scale, pressure / rank * (height + rank)


@helper
def _touch(plateau: float, height: float, size: int) -> int:
    """The r at which a line of slope v² touches ``(h + r)²``."""
    return int(min(max(plateau**2 / 2 - height + 0.5, 1.0), size))


@helper
def _count_scaled(y: np.ndarray, squares: np.ndarray, plateau: float, room: float) -> int:
    """How many values lie above the plateau once they are scaled to fill the room. At least 1."""
    low, high = 1, len(y)
    while low < high:
        middle = (low + high + 1) // 2
        if y[middle - 1] ** 2 * (room + middle * plateau**2) > plateau**2 * squares[middle]:
            low = middle
        else:
            high = middle - 1
    return low


@helper
def _count_above(y: np.ndarray, plateau: float) -> int:
    low, high = 0, len(y)
    while low < high:
        middle = (low + high) // 2
        if y[middle] > plateau:
            low = middle + 1
        else:
            high = middle
    return low
