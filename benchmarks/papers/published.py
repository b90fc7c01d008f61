"""The papers' tables, beside what the methods of the same name reach."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from trials import draw, fill_error, gaussian_tucker, print_table, uniform_tucker

import tensorfill

DATA_HELP = (
    "a folder with video_pedestrian.npz, mri_brainweb.npz and photo_starfish.npz (key 'data'),"
    " made from the files at github.com/TaiXiangJiang/PSTNN"
)

# source, method, shape, rank, share observed, published relative error
SYNTHETIC = [
    ("Liu, table 2", "falrtc", (20,) * 3, 2, 0.25, 34e-4),
    ("Liu, table 2", "falrtc", (20,) * 3, 2, 0.40, 2e-4),
    ("Liu, table 2", "matrix", (20,) * 3, 2, 0.40, 247e-4),
    ("Liu, table 2", "falrtc", (20,) * 4, 2, 0.20, 3e-4),
    ("Liu, table 4", "falrtc", (60,) * 3, 6, 0.20, 1e-4),
    ("Liu, table 4", "slicewise", (60,) * 3, 6, 0.20, 0.6247),
    ("Liu, table 5", "silrtc", (100,) * 3, 2, 0.20, 3e-2),
    ("Liu, table 5", "admtr", (100,) * 3, 2, 0.20, 1e-3),
    ("Liu, table 5", "halrtc", (100,) * 3, 2, 0.20, 1e-6),
    ("Geng, table 2", "fplrtc", (20, 30, 40), 2, 0.50, 3.36e-8),
    ("Geng, table 2", "logtc", (20, 30, 40), 2, 0.50, 1.72e-8),
    ("Geng, table 3", "fplrtc", (20, 30, 40), 2, 0.10, 0.572),
    ("Geng, table 3", "logtc", (20, 30, 40), 2, 0.10, 3.9e-4),
    ("Geng, table 3", "fplrtc", (30,) * 3, 5, 0.10, 8.45e-7),
    ("Geng, table 3", "logtc", (30,) * 3, 5, 0.10, 8.3e-10),
    ("Geng, figure 2", "logtc", (60,) * 3, 6, 0.10, 1e-4),
    ("Geng, figure 3", "logtc", (60,) * 3, 20, 0.40, 1e-8),
    ("Geng, figure 3", "logtc", (60,) * 3, 24, 0.40, 1e-3),
]
# Jiang's tables 2 and 3, in dB
COMPLETED = {
    "video_pedestrian": {"halrtc": 22.69, "tnn": 26.28, "pstnn": 26.73},
    "mri_brainweb": {"halrtc": 24.32, "tnn": 26.96, "pstnn": 27.97},
}
SEPARATED = {"snn": 25.83, "tnn": 26.41, "pstnn": 28.85}


def run(folder: Path | None) -> None:
    print_table(["source", "method", "data", "observed", "published", "measured"], rows(folder))


def rows(folder: Path | None) -> Iterator[list[str]]:
    for source, method, shape, rank, observed, figure in SYNTHETIC:
        make, margin = (uniform_tucker, 10) if source.startswith("Liu") else (gaussian_tucker, 1000)
        room = {"tolerance": min(figure / margin, 1e-4), "max_iterations": 1000}
        trials = (draw(make, shape, rank, observed, seed) for seed in range(3))
        error = np.median([fill_error(*trial, method, **room) for trial in trials])
        data = f"{'×'.join(map(str, shape))}, rank {rank}"
        yield [source, f"`{method}`", data, f"{observed:.0%}", f"{figure:.1e}", f"{error:.1e}"]
    if folder:
        yield from real_rows(folder)


def real_rows(folder: Path) -> Iterator[list[str]]:
    for name, figures in COMPLETED.items():
        truth = np.load(folder / f"{name}.npz")["data"]
        missing = np.random.default_rng(0).random(truth.shape) >= 0.2
        for method, figure in figures.items():
            filled = tensorfill.complete(truth, missing, method=method).data
            measured = psnr(filled, truth, axis=(0, 1))
            yield ["Jiang, table 2", f"`{method}`", name, "20%", f"{figure} dB", measured]
    truth = np.load(folder / "photo_starfish.npz")["data"] / 255
    chance, noise = np.random.default_rng(0).random((2, *truth.shape))
    for method, figure in SEPARATED.items():
        clean = tensorfill.separate(np.where(chance < 0.2, noise, truth), method=method).low_rank
        labels = f"`separate`, `{method}`", "photo_starfish", "20% corrupt"
        yield ["Jiang, table 3", *labels, f"{figure} dB", psnr(clean, truth)]


def psnr(found: np.ndarray, truth: np.ndarray, axis: tuple[int, ...] | None = None) -> str:
    """For a peak of 1. With `axis`, the mean over the frames."""
    squares = np.mean((np.clip(found, 0, 1) - truth) ** 2, axis=axis)
    return f"{np.mean(-10 * np.log10(squares)):.2f} dB"
