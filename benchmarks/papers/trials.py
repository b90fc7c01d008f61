"""The papers' synthetic tensors, one trial on them, and how results are shown."""

from __future__ import annotations

import io
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import tensorfill

Shape = tuple[int, ...]
Maker = Callable[[Shape, Any, np.random.Generator], np.ndarray]


def _expand(core: np.ndarray, shape: Shape, draw: Callable[[Shape], np.ndarray]) -> np.ndarray:
    for size in shape:
        core = np.tensordot(core, draw((len(core), size)), (0, 0))
    return core


def gaussian_tucker(shape: Shape, rank: int | Shape, random: np.random.Generator) -> np.ndarray:
    """Geng's and Romera-Paredes' tensors: a Gaussian core and Gaussian factors."""
    core = random.standard_normal(np.broadcast_to(rank, len(shape)))
    return _expand(core, shape, random.standard_normal)


def uniform_tucker(shape: Shape, rank: int, random: np.random.Generator) -> np.ndarray:
    """Liu's and Zhang's tensors: a core from [0, 1] and factors from [-0.5, 0.5]."""
    core = random.random([rank] * len(shape))
    return _expand(core, shape, lambda size: random.uniform(-0.5, 0.5, size))


def t_product(shape: Shape, rank: int, random: np.random.Generator) -> np.ndarray:
    """Jiang's tensors: the t-product of two Gaussian ones, with tubes along the last axis."""
    rows, columns, depth = shape
    left = np.fft.fft(random.standard_normal((depth, rows, rank)), axis=0)
    right = np.fft.fft(random.standard_normal((depth, rank, columns)), axis=0)
    return np.moveaxis(np.fft.ifft(left @ right, axis=0).real, 0, -1)


def relative_error(found: np.ndarray, truth: np.ndarray) -> float:
    return float(np.linalg.norm(found - truth) / np.linalg.norm(truth))


def draw(
    make: Maker, shape: Shape, rank: Any, observed: float, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return a tensor and a mask of its missing entries."""
    random = np.random.default_rng(seed)
    return make(shape, rank, random), random.random(shape) >= observed


def fill_error(truth: np.ndarray, missing: np.ndarray, method: str, **options: Any) -> float:
    return relative_error(tensorfill.complete(truth, missing, method=method, **options).data, truth)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print Markdown, a row at a time."""
    print("|", " | ".join(header), "|\n|" + "---|" * len(header))
    for row in rows:
        print("|", " | ".join(map(str, row)), "|", flush=True)
    print()


def save(figure: Figure, path: Path) -> None:
    """Write a PNG with a palette, which keeps it small."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100)
    Image.open(buffer).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(path)
    print(f"Drew {path.name}.")
