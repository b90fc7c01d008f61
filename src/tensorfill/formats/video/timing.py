"""Tell from a video's timestamps which frames it dropped, or that its rate varies."""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_JITTER = 0.2  # of a period: how far a step may be from a whole number of them
_NEW_RATE = 4  # So many equal long steps in a row are a lower rate, and not drops.


class Timing(NamedTuple):
    steps: np.ndarray  # each frame's place along the time axis
    period: float | None  # in seconds
    seconds: np.ndarray | None = None  # of every step, from the first


def timing(ticks: np.ndarray, tick: Fraction, rates: Iterable[Fraction | None]) -> Timing:
    """Place frames by their rising timestamps. `rates` are those that the file states."""
    periods = [float(1 / rate) for rate in rates if rate]
    if len(ticks) < 2:
        return Timing(np.arange(len(ticks)), next(iter(periods), None))
    steps = np.concatenate([[0], np.cumsum(_periods_in(np.diff(ticks)))])
    seconds = (ticks - ticks[0]) * tick.numerator / tick.denominator
    # Timestamps are rounded to a tick, so a stated rate that fits them is the more exact.
    fitting = (p for p in periods if abs(p * steps[-1] - seconds[-1]) < tick)
    period = next(fitting, float(seconds[-1] / steps[-1]))
    is_even = np.abs(seconds - period * steps).max() <= min(float(tick), _JITTER * period)
    if is_even:
        return Timing(steps, period)
    return Timing(steps, period, np.interp(range(steps[-1] + 1), steps, seconds))


def _periods_in(gaps: np.ndarray) -> np.ndarray:
    """Return how many frames long each gap is: always one, unless frames were dropped."""
    ones, typical = np.ones(len(gaps), int), np.quantile(gaps, 0.5, method="lower")
    ratios = gaps / gaps[np.rint(gaps / typical) == 1].mean()
    counts = np.maximum(np.rint(ratios), 1)
    # A pause that is longer than all of the recording is no drop.
    if np.abs(ratios - counts).max() > _JITTER or counts.sum() > 2 * len(gaps) + 1:
        return ones
    runs = sliding_window_view(np.pad(counts, (0, _NEW_RATE), constant_values=1), _NEW_RATE)
    is_lower_rate = ((runs == runs[:, :1]) & (runs > 1)).all(axis=1).any()
    return ones if is_lower_rate else counts.astype(int)
