"""Bring data of any dtype and unit to the float32 values that the detectors judge."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

_SAMPLE = 100_000


def magnitudes(block: np.ndarray) -> np.ndarray:
    """Return bare real values: complex data are judged by their magnitude."""
    values = np.asarray(np.ma.getdata(block))
    return np.abs(values) if values.dtype.kind == "c" else values


@dataclass(frozen=True)
class Scaling:
    """Maps the median to 0 and the typical distance from it to 1.

    Attributes
    ----------
    step
        The distance between adjacent levels, once scaled. Smaller differences mean nothing.
    """

    centre: float = 0.0
    unit: float = 1.0
    step: float = 1.0

    @classmethod
    def of(cls, raw: np.ndarray, missing: np.ndarray) -> Scaling:
        known = raw[~missing] if missing.any() else raw.ravel()
        if not known.size:
            return cls()
        picks = np.random.default_rng(0).integers(known.size, size=min(4 * known.size, _SAMPLE))
        sample = known[picks].astype(np.float64)
        centre = float(np.quantile(sample, 0.5, method="lower"))
        distances = np.abs(sample[sample != centre] - centre)
        unit = float(np.median(distances)) if distances.size else abs(centre) or 1.0
        levels = np.unique(sample)
        step = float(np.diff(levels).min()) / unit if levels.size > 2 else 0.0
        if raw.dtype.kind in "iu":
            step = max(step, 1 / unit)
        return cls(centre, unit, max(step, 1e-3))

    @property
    def zero(self) -> float:
        """What the data's 0 becomes."""
        return -self.centre / self.unit

    def apply(self, raw: np.ndarray, missing: np.ndarray) -> np.ndarray:
        """Return the scaled values, with NaN where they are missing."""
        stack = np.empty(raw.shape, np.float32)
        with np.errstate(over="ignore", invalid="ignore"):
            for index in np.ndindex(raw.shape[:-2]):  # A plane at a time saves a float64 copy.
                scaled = (raw[index] - np.float64(self.centre)) / self.unit
                stack[index] = np.clip(scaled, -1e8, 1e8)
        stack[missing] = np.nan
        return stack
