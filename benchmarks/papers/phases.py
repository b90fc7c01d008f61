"""Phase diagrams: where each method recovers the tensor, over its rank and the damage."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from trials import draw, fill_error, gaussian_tucker, print_table, relative_error, save, t_product

import tensorfill

CUBE, SLAB = (24, 24, 24), (24, 24, 8)
RANKS = (1, 2, 4, 6, 8, 10, 12)
OBSERVED = (0.1, 0.2, 0.3, 0.45, 0.6, 0.75, 0.9)
CORRUPT = (0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4)
RECOVERED = 1e-3**0.5  # Jiang's bar: a squared relative error of 0.001


def geng(method: str, rank: int, observed: float) -> float:
    return fill_error(*draw(gaussian_tucker, CUBE, rank, observed, 0), method)


def jiang(method: str, rank: int, observed: float) -> float:
    options = {"rank": rank} if method == "pstnn" else {}
    return fill_error(*draw(t_product, SLAB, rank, observed, 0), method, **options)


def jiang_robust(method: str, rank: int, corrupt: float) -> float:
    truth, outliers = draw(t_product, SLAB, rank, 1 - corrupt, 0)
    noise = np.random.default_rng(1).uniform(-1, 1, SLAB) * np.abs(truth).max()
    options = {"rank": rank} if method == "pstnn" else {}
    parts = tensorfill.separate(truth + outliers * noise, method=method, **options)
    return relative_error(parts.low_rank, truth)


Trial = Callable[[str, int, float], float]
DIAGRAMS: list[tuple[str, Trial, tuple[str, str], str, Sequence[float]]] = [
    ("Geng", geng, ("fplrtc", "logtc"), "observed (%)", OBSERVED),
    ("Jiang", jiang, ("tnn", "pstnn"), "observed (%)", OBSERVED),
    ("Jiang, separate", jiang_robust, ("tnn", "pstnn"), "corrupt (%)", CORRUPT),
]


def run(path: Path) -> None:
    figure, rows = Figure((9, 5.4), layout="constrained"), []
    for panels, (title, trial, methods, label, shares) in zip(
        figure.subplots(2, 3).T, DIAGRAMS, strict=True
    ):
        for panel, method in zip(panels, methods, strict=True):
            errors = np.array([[trial(method, rank, share) for share in shares] for rank in RANKS])
            picture = panel.imshow(errors, "viridis_r", "log", vmin=1e-3, vmax=1, origin="lower")
            panel.set(title=f"{title}: {method}", xlabel=label, ylabel="rank")
            panel.set_xticks(range(len(shares)), [f"{100 * share:.0f}" for share in shares])
            panel.set_yticks(range(len(RANKS)), RANKS)
            rows.append([title, method, f"{np.sum(errors < RECOVERED)} of {errors.size}"])
    figure.colorbar(picture, ax=figure.axes, label="relative error", shrink=0.6)
    print_table(["diagram", "method", "cells recovered"], rows)
    save(figure, path)
