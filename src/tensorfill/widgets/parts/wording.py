"""A report in words that need no statistics."""

from __future__ import annotations

import math

from tensorfill import auto
from tensorfill.results import Report

# The verdicts' limits: the error as a multiple of the noise, and as a share of the signal's spread.
_NEAR_NOISE, _SMALL_SHARE, _LARGE_SHARE = 1.5, 0.1, 0.5


def figure(value: float) -> str:
    """Write three significant digits, with no exponent unless the value is extreme."""
    if not 1e-4 <= abs(value) < 1e12:
        return f"{value:.3g}"
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.{max(0, 2 - math.floor(math.log10(abs(rounded))))}f}"


def voxels(count: int) -> str:
    return f"{count:,} voxel{'s' * (count != 1)}"


def verdict(report: Report) -> str:
    """Say in a few words how far to trust a fill."""
    error = report.expected_rmse
    if error is None:
        return ""
    share = error / report.spread if report.spread else math.inf
    if report.noise and error <= _NEAR_NOISE * report.noise:
        trust = ", mostly noise"
    elif not report.spread:
        trust = ""
    elif share <= _SMALL_SHARE:
        trust = ", which is small"
    else:
        trust = ": trust only shapes" if share <= _LARGE_SHARE else ": do not measure on it"
    return f"Error about ±{figure(error)}{trust}."


def answer(report: Report) -> str:
    """Give the error beside the noise and the signal, and what the fill relied on."""
    relied = auto.relied_on(report.plan) if report.plan else ""
    return f"{_error(report)}\nIt relied on {relied}." if relied else _error(report)


def _error(report: Report) -> str:
    error, noise, spread = report.expected_rmse, report.noise, report.spread
    if error is None:
        return "The error was not estimated."
    beside = [f"{error / noise:.1f} times the noise ({figure(noise)})"] if noise else []
    beside += (
        [f"{_percent(error / spread)} of the signal's spread ({figure(spread)})"] if spread else []
    )
    text = f"The typical error should be about {figure(error)}."
    return f"{text} That is {', and '.join(beside)}." if beside else text


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.01 else "under 1%"
