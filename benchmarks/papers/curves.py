"""Error against the share observed, and against time, on Liu's tensors."""

from __future__ import annotations

import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from trials import draw, fill_error, print_table, relative_error, save, uniform_tucker

import tensorfill

SHARES = (0.05, 0.1, 0.15, 0.2, 0.3, 0.5)
PANELS = {
    "Penalties on all unfoldings": ("silrtc", "falrtc", "halrtc", "hybrid", "envelope", "logtc"),
    "Baselines": ("matrix", "slicewise", "tucker", "svd", "parafac"),
}
RANKS = {"tucker": 3, "svd": 3, "parafac": 5}
RACERS = ("silrtc", "falrtc", "halrtc", "admtr", "fplrtc", "logtc")


def against_share(path: Path) -> None:
    trials = [draw(uniform_tucker, (30,) * 3, 3, share, 0) for share in SHARES]
    figure, rows = Figure((8, 3.2), layout="constrained"), []
    for panel, (title, methods) in zip(
        figure.subplots(1, 2, sharey=True), PANELS.items(), strict=True
    ):
        for method in methods:
            options = {"rank": RANKS[method]} if method in RANKS else {}
            errors = [fill_error(*trial, method, tolerance=1e-5, **options) for trial in trials]
            panel.semilogy(100 * np.array(SHARES), errors, "o-", markersize=3, label=method)
            rows.append([method, *(f"{error:.0e}" for error in errors)])
        panel.set(title=title, xlabel="observed (%)")
        panel.legend(frameon=False, fontsize="small")
    figure.axes[0].set_ylabel("relative error")
    print_table(["method", *(f"{share:.0%}" for share in SHARES)], rows)
    save(figure, path)


def against_time(path: Path) -> None:
    truth, missing = draw(uniform_tucker, (100,) * 3, 2, 0.2, 0)
    figure, rows = Figure((5.5, 3.4), layout="constrained"), []
    panel = figure.subplots()
    tensorfill.complete(truth, missing, method="halrtc")  # wakes the threads and the caches
    for method in RACERS:
        seconds, errors = history(truth, missing, method)
        panel.semilogy(seconds, errors, label=method)
        reached = (seconds[errors <= level] for level in (1e-2, 1e-4, 1e-6))
        rows.append([method, *(f"{times[0]:.2f} s" if times.size else "-" for times in reached)])
    panel.set(xlabel="seconds", ylabel="relative error")
    panel.legend(frameon=False, fontsize="small")
    print_table(["method", "1e-2", "1e-4", "1e-6"], rows)
    save(figure, path)


def history(truth: np.ndarray, missing: np.ndarray, method: str) -> np.ndarray:
    """The time and the error after each iteration. The clock stops while the error is measured."""
    points, start = [], time.perf_counter()

    def watch(progress: tensorfill.Progress) -> None:
        nonlocal start
        stopped = time.perf_counter()
        if progress.preview:
            points.append((stopped - start, relative_error(progress.preview(), truth)))
        start += time.perf_counter() - stopped

    options = {"tolerance": 3e-7, "max_iterations": 200}
    tensorfill.complete(truth, missing, method=method, progress=watch, **options)
    return np.array(points).T
