"""Rerun the five papers' experiments, print them as tables, and draw the manual's figures.

    python benchmarks/papers [published] [curves] [time] [phases] [zhang] [envelope] [--data FOLDER]

With no word, everything runs, in about three minutes.
"""

from __future__ import annotations

import argparse
import warnings
from pathlib import Path

import claims
import curves
import phases
import published

import tensorfill

IMAGES = Path(__file__).resolve().parents[2] / "docs" / "images"

EXPERIMENTS = {
    "published": lambda arguments: published.run(arguments.data),
    "curves": lambda arguments: curves.against_share(arguments.images / "papers-observed.png"),
    "time": lambda arguments: curves.against_time(arguments.images / "papers-time.png"),
    "phases": lambda arguments: phases.run(arguments.images / "papers-phases.png"),
    "zhang": lambda arguments: claims.zhang(),
    "envelope": lambda arguments: claims.romera_paredes(),
}

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("experiments", nargs="*", metavar="WORD", help=", ".join(EXPERIMENTS))
parser.add_argument("--data", type=Path, help=published.DATA_HELP)
parser.add_argument("--images", type=Path, default=IMAGES, help="where the figures go")
arguments = parser.parse_args()
if unknown := set(arguments.experiments) - set(EXPERIMENTS):
    parser.error(f"unknown experiments: {', '.join(sorted(unknown))}")
arguments.images.mkdir(parents=True, exist_ok=True)
warnings.simplefilter("ignore", tensorfill.FillWarning)
for name in arguments.experiments or EXPERIMENTS:
    print(f"\n## {name}\n", flush=True)
    EXPERIMENTS[name](arguments)
