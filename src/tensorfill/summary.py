"""A report in a few words, as `print` and the command line show it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from itertools import groupby
from typing import Any

from tensorfill.aliases import JsonObject

_MOST_LISTED = 12
_YARDSTICKS = {
    "expected_rmse": ("Expected error", "root mean square, in the data's units"),
    "noise": ("Noise", "no fill can be closer to a measurement"),
    "spread": ("Spread", "the error of filling with the mean"),
}


def rows(report: Mapping[str, Any], voxels: int | None = None) -> list[tuple[str, str]]:
    """Return what was filled, by what, and how well. `voxels` is the size of the data."""
    filled, dice = report.get("filled"), report.get("expected_dice")
    shares = ", ".join(f"{name} {share:.0%}" for name, share in blend(report).items())
    found = {
        "Filled": None if filled is None else count_of(filled, voxels),
        "Whole planes": planes_in_words(report.get("planes") or (), _MOST_LISTED),
        "Detected": report.get("detected") and detected_in_words(report["detected"]),
        "Variables": ", ".join(report.get("variables") or ()),
        "Method": report["method"] + f" ({shares})" * bool(shares),
        "Texture": report.get("texture") and "borrowed from elsewhere: it is not what was there",
        "Iterations": report.get("converged") is False and f"{report['iterations']}, not converged",
        "Expected Dice": None if dice is None else f"{dice:.3f}",
    }
    for key, (name, note) in _YARDSTICKS.items():
        found[name] = None if report.get(key) is None else f"{figure(report[key])} ({note})"
    return [(name, value) for name, value in found.items() if value]


def blend(report: Mapping[str, Any]) -> dict[str, float]:
    """Return the share that each method has in `auto`'s fill, the largest first."""
    shares: dict[str, float] = {}
    for step in (report.get("plan") or {}).get("steps", ()):
        shares[step["method"]] = shares.get(step["method"], 0) + step["weight"]
    ranked = sorted(shares.items(), key=lambda item: -item[1])
    return {name: share for name, share in ranked if share >= 0.005}


def detected_in_words(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{kind} {count:,}" for kind, count in counts.items() if count) or "nothing"


def planes_in_words(planes: Iterable[Mapping[str, int]], most: int | None = None) -> str:
    """Return such as "T=17,40-43; T=3 Z=5"."""
    groups: dict[str, list[int]] = {}
    for plane in planes:
        *outer, (axis, number) = plane.items()
        groups.setdefault("".join(f"{a}={n} " for a, n in outer) + f"{axis}=", []).append(number)
    words: list[str] = []
    left = sum(map(len, groups.values()))
    for prefix, numbers in groups.items():
        for order, (_, pairs) in enumerate(groupby(enumerate(numbers), lambda p: p[1] - p[0])):
            if len(words) == most:
                return "".join(words)[2:] + f" and {left:,} more"
            run = [number for _, number in pairs]
            words.append(
                f"{',' if order else '; ' + prefix}{run[0]}" + f"-{run[-1]}" * (len(run) > 1)
            )
            left -= len(run)
    return "".join(words)[2:]


def abridged(values: Mapping[str, Any]) -> JsonObject:
    """Put an ellipsis for each plan, which is kilobytes of a network's weights, and a long list."""
    short = {}
    for name, value in values.items():
        if name == "plan" and value:
            value = ...
        elif isinstance(value, Mapping):
            value = abridged(value)
        elif isinstance(value, list) and len(value) > _MOST_LISTED:
            value = [*value[:3], ...]
        short[name] = value
    return short


def count_of(part: int, whole: int | None) -> str:
    """Return such as "1,200 of 48,000 voxels (2.5%)"."""
    if whole is None:
        return f"{part:,} voxels"
    return f"{part:,} of {whole:,} voxels ({figure(100 * part / whole)}%)"


def figure(value: float) -> str:
    """Round to three significant digits, with an exponent only for extremes."""
    if not (math.isfinite(value) and 1e-5 <= abs(value) < 1e9):
        return f"{value:.3g}"
    return f"{value:,.{max(0, 2 - math.floor(math.log10(abs(value))))}f}"


def printable(value: object) -> str:
    """Spell out control characters, with which a file's metadata could drive the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(value))
