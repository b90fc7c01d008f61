"""The covariance of courses in time, fitted by likelihood, and the search for their cycle.

It is the sum of a smooth Matérn term, a rough exponential one, white noise, and three harmonics of
the cycle that slowly lose their phase. Courses have a variance near 1, and the median step is 1.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.ndimage

from tensorfill.solvers.local.courses import kalman

# Where the search starts. The last three concern the cycle.
_USUAL = np.log(
    [
        *(0.3, 0.5),  # the smooth term's variance and rate
        *(0.3, 0.05),  # the rough term's
        0.1,  # the noise's variance
        *(0.2, 0.4),  # the first harmonic's variance, and the share of it that the next one has
        0.005,  # the rate at which the phase is lost, for each radian
    ]
)
_ACYCLIC, _HARMONICS = 5, 3
_PRIOR = 3.0  # the deviation of each logarithm from the usual one
_EVIDENCE = 12.0  # by how much a cycle must lower the misfit: it is the best of many frequencies
_FEWEST_CYCLES, _SHORTEST_PERIOD = 1.5, 2.2
_OVERSAMPLED, _TICKS = 8, 8  # frequencies to a peak's width, and ticks of the clock to a step
_LONGEST_SPAN = 20  # steps for each date: one far-off date must not make the periodogram huge


@dataclass(frozen=True)
class Courses:
    """(course, date) `values`, with the variance of their `noise`: infinite in the gaps."""

    times: np.ndarray
    values: np.ndarray
    noise: np.ndarray

    def measured(self, first: int | None = None) -> Courses:
        """Keep the first few courses, and only the dates that some course has."""
        kept = np.isfinite(self.noise[:first]).any(axis=0)
        return Courses(self.times[kept], self.values[:first, kept], self.noise[:first, kept])


@dataclass(frozen=True)
class Kernels:
    """A kernel for each group of courses.

    Attributes
    ----------
    groups
        Each course's group, from 0.
    frequency
        Of the cycle, in radians a step; 0 if there is none.
    logs
        (group, parameter) logarithms, in the order of `_USUAL`.
    """

    groups: np.ndarray
    frequency: float
    logs: np.ndarray

    @classmethod
    def usual(cls, groups: np.ndarray, frequency: float) -> Kernels:
        return cls(groups, frequency, np.tile(_USUAL, (groups.max() + 1, 1)))

    def fitted(self, courses: Courses, sweeps: int) -> Kernels:
        """Lower the misfit by steps along each parameter, which grow where they succeed."""
        courses = courses.measured()
        logs, steps, best = self.logs.copy(), np.ones_like(self.logs), self.misfits(courses)
        for parameter in list(range(len(_USUAL) if self.frequency else _ACYCLIC)) * sweeps:
            trial = logs.copy()
            trial[:, parameter] += steps[:, parameter]
            misfits = replace(self, logs=trial).misfits(courses)
            better = misfits < best
            logs[better], best[better] = trial[better], misfits[better]
            steps[:, parameter] *= np.where(better, 1.3, -0.7)
        return replace(self, logs=logs)

    def misfits(self, courses: Courses) -> np.ndarray:
        """Return minus twice the log posterior of each group's parameters, but for a constant."""
        terms, white = self._terms()
        each = kalman.misfits(courses.times, terms, courses.values, courses.noise + white)
        return np.bincount(self.groups, each) + np.sum(((self.logs - _USUAL) / _PRIOR) ** 2, axis=1)

    def left_out(self, courses: Courses) -> tuple[np.ndarray, np.ndarray]:
        """Return each entry's mean and variance, given its course's other dates.

        A single kernel serves any number of courses.
        """
        terms, white = self._terms()
        noise = courses.noise + white
        means, variances = kalman.left_out(courses.times, terms, courses.values, noise)
        return means, variances + white

    def _terms(self) -> tuple[np.ndarray, np.ndarray]:
        values = np.exp(self.logs if len(self.logs) == 1 else self.logs[self.groups])
        orders = np.arange(_HARMONICS if self.frequency else 0)
        terms = np.zeros((len(values), 2 + len(orders), 3))
        terms[:, :2, :2] = values[:, :4].reshape(-1, 2, 2)
        terms[:, 2:, 0] = values[:, 5:6] * values[:, 6:7] ** orders
        terms[:, 2:, 1] = values[:, 7:8] * self.frequency
        terms[:, 2:, 2] = (orders + 1) * self.frequency
        return terms, values[:, 4:5]


def find_cycle(courses: Courses) -> float:
    """Return the frequency of the cycle that a few courses share, or 0.

    Peaks of the periodogram may be harmonics, or chance, so the likelihood decides among them.
    """
    courses = courses.measured()
    groups = np.arange(len(courses.values))

    def misfit(frequency: float) -> float:
        kernels = Kernels.usual(groups, frequency).fitted(courses, 3)
        return float(kernels.misfits(courses).sum() + _EVIDENCE * bool(frequency))

    candidates = _candidates(courses)
    return min([0.0, *candidates], key=misfit) if candidates else 0.0


def _candidates(courses: Courses) -> list[float]:
    """Return the highest peak, the one that stands out most, and that one's half and third."""
    times = courses.times - courses.times[:1]
    if len(times) < 2 * _HARMONICS:
        return []
    span = min(times[-1], _LONGEST_SPAN * len(times))
    weights = (np.abs(times - np.median(times)) <= span) / (courses.noise + 0.3)
    totals = weights.sum(axis=1, keepdims=True) + 1e-30
    centred = courses.values - np.sum(weights * courses.values, axis=1, keepdims=True) / totals
    length = 1 << math.ceil(math.log2(max(span, 1) * _TICKS * _OVERSAMPLED))
    ticks = np.rint(times * _TICKS).astype(np.int64) % length
    clocked = [np.bincount(ticks, row, length) for row in weights * centred / np.sqrt(totals)]
    power = np.sum(np.abs(np.fft.rfft(clocked)[:, : length // (2 * _TICKS)]) ** 2, axis=0)
    frequencies = 2 * np.pi * _TICKS / length * np.arange(len(power))
    width = 2 * np.pi / span
    allowed = (frequencies >= _FEWEST_CYCLES * width) & (frequencies < 2 * np.pi / _SHORTEST_PERIOD)
    if not allowed.any():
        return []
    background = scipy.ndimage.median_filter(power, 20 * _OVERSAMPLED + 1, mode="mirror")
    highest, clearest = (
        float(frequencies[allowed][each[allowed].argmax()])
        for each in (power, power / (background + 1e-30))
    )
    found: list[float] = []
    for frequency in (clearest, clearest / 2, clearest / 3, highest):
        if frequency >= _FEWEST_CYCLES * width and all(
            abs(frequency - f) > width / 4 for f in found
        ):
            found.append(frequency)
    return found
