"""Compare `auto` with other tools for error and time, and draw the manual's figure.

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

FIGURE = Path(__file__).resolve().parents[2] / "docs" / "images" / "peers.png"


def measure(case: Case, tool: str) -> tuple[float, float]:
    """Return the PSNR and the seconds of the tool's best setting, or NaN if it has none."""
    results, start = [], time.perf_counter()
    for filled in TOOLS[tool](case):
        seconds = time.perf_counter() - start
        results.append((case.psnr(filled), seconds))
        start = time.perf_counter()
    return max(results, default=(np.nan, np.nan))


def draw(names: list[str], scores: np.ndarray, seconds: np.ndarray) -> None:
    figure = Figure((9.5, 7), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True, width_ratios=(3, 2))
    behind = np.maximum(scores - scores[:, :1], -15)
    for column, (tool, marker) in enumerate(zip(TOOLS, "Dos^v", strict=True)):
        left.plot(behind[:, column], names, marker, label=tool, markersize=5)
        right.plot(seconds[:, column], names, marker, markersize=5)
    left.set(xlabel="PSNR beside tensorfill's, in dB (cut off at −15)")
    right.set(xlabel="seconds", xscale="log")
    left.set_ylim(len(names), -1)
    for panel in (left, right):
        panel.grid(alpha=0.3)
    figure.legend(loc="outside upper center", ncols=len(TOOLS), frameon=False)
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
    print(f"| {case.name} | {cells} | {psnr[0] - np.nanmax(psnr[1:]):+.1f} |", flush=True)
scores, seconds = np.moveaxis(rows, -1, 0)
leads = scores[:, 0] - np.nanmax(scores[:, 1:], axis=1)
print("| median seconds |", " | ".join(f"{s:.2g}" for s in np.nanmedian(seconds, axis=0)), "| |")
print(f"\nLead: mean {leads.mean():+.1f} dB, median {np.median(leads):+.1f} dB.", end=" ")
print(f"Ahead in {np.count_nonzero(leads > 0)} of {len(leads)} cases.")
if not words:
    draw([case.name for case in cases], scores, seconds)
