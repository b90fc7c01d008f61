"""Compare `auto` with other tools for error and time, and draw them.

    python benchmarks/peers [WORD ...]

WORDs select cases by name. The figure is drawn only when all cases run.
"""

from __future__ import annotations

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
from cases import Case, all_cases
from matplotlib.figure import Figure
from tools import TOOLS

import tensorfill

FIGURE = Path("peers.png")


def measure(case: Case, tool: str) -> tuple[float, float]:
    """Return the PSNR and the seconds of the tool's best setting, or NaN if it has none."""
    results, start = [], time.perf_counter()
    for filled in TOOLS[tool](case):
        seconds = time.perf_counter() - start
        results.append((case.psnr(filled), seconds))
        start = time.perf_counter()
    return max(results, default=(np.nan, np.nan))


def draw(cases: list[Case], scores: np.ndarray, seconds: np.ndarray) -> None:
    """Draw each case's errors, and for the full-size ones the mean error against the mean time."""
    figure, names = Figure((10, 8), layout="constrained"), [case.name for case in cases]
    left, right = figure.subplots(1, 2, width_ratios=(3, 2))
    behind, large = scores - scores[:, :1], [case.is_full_size for case in cases]
    for column, (tool, marker) in enumerate(zip(TOOLS, "DdPos^v", strict=True)):
        style = {"marker": marker, "color": f"C{column}", "linestyle": ""}
        left.plot(np.maximum(behind[:, column], -15), names, label=tool, markersize=5, **style)
        if (taken := np.isfinite(scores[:, column]) & large).any():
            right.plot(seconds[taken, column].mean(), behind[taken, column].mean(), **style)
    left.set(xlabel="PSNR beside tensorfill's, in dB (cut off at −15)", ylim=(len(names), -1))
    right.set(title="Means over the films", xlabel="seconds", xscale="log", ylabel="dB")
    for panel in (left, right):
        panel.grid(alpha=0.3)
    figure.legend(loc="outside upper center", ncols=len(TOOLS), frameon=False, columnspacing=0.5)
    figure.savefig(FIGURE, dpi=90)


parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("words", nargs="*", metavar="WORD")
words = parser.parse_args().words
warnings.simplefilter("ignore", tensorfill.FillWarning)
cases = [case for case in all_cases() if all(word in case.name for word in words)]
if not cases:
    parser.error("no case has all these words in its name")
measure(cases[0], "tensorfill")  # loads the compiled loops

print("| case |", " | ".join(TOOLS), "| lead |\n|" + "---|" * (len(TOOLS) + 2))
rows = []
for case in cases:
    rows.append([measure(case, tool) for tool in TOOLS])
    psnr = np.array(rows[-1])[:, 0]
    cells = " | ".join("" if np.isnan(value) else f"{value:.1f}" for value in psnr)
    print(f"| {case.name} | {cells} | {psnr[0] - np.nanmax(psnr[2:]):+.1f} |", flush=True)
scores, seconds = np.moveaxis(rows, -1, 0)
for name, size in (("Small", False), ("Full-size", True)):
    if not (own := np.array([case.is_full_size == size for case in cases])).any():
        continue
    medians = np.ma.median(np.ma.masked_invalid(seconds[own]), axis=0).filled(np.nan)
    print(f"\n{name} cases. Median seconds:", *map("{} {:.2g};".format, TOOLS, medians))
    for column, tool in enumerate(list(TOOLS)[:2]):
        leads = scores[own, column] - np.nanmax(scores[own, 2:], axis=1)
        print(f"{tool} leads by {leads.mean():+.1f} dB on average and {leads.min():+.1f} at least,")
        print(f"  and is ahead in {np.count_nonzero(leads > 0)} of {len(leads)} cases.")
if not words:
    draw(cases, scores, seconds)
