"""Three jobs of real size, end to end from the command line: time, peak memory and error.

python real_sizes.py [--scale 0.25] [--memory 2GB] [WORD ...]

The scale shortens each side of the image plane. At 1 the inputs take about 3 GB of disk, and the
results as much again.
"""

from __future__ import annotations

import argparse
import math
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import runs
import scipy.ndimage
import zarr
from dask.utils import parse_bytes

DROPPED = (17, 40, 41, 42, 43, 95, 150, 151, 220, 281)
LOST = (23, 57, 80)


@dataclass(frozen=True)
class Job:
    """`truth` and `damage` each give one slab along the first axis, by its number."""

    shape: tuple[int, ...]
    dtype: str
    truth: Callable[[int], np.ndarray]
    damage: Callable[[int], tuple[np.ndarray | bool, int]]  # where, and the value put there
    flags: tuple[str, ...]
    chunks: tuple[int, ...]


def texture(shape: tuple[int, ...], seed: int) -> np.ndarray:
    """Return a field of unit spread, with detail at three scales, that wraps around."""
    noise = np.random.default_rng(seed).standard_normal(shape, np.float32)
    sides = [(s, s, 0)[: len(shape)] for s in (1.5, 5, 16)]
    field = sum(side[0] * scipy.ndimage.gaussian_filter(noise, side, mode="wrap") for side in sides)
    return field / field.std()


def noisy(values: np.ndarray, noise: float, seed: int) -> np.ndarray:
    return values + noise * np.random.default_rng(seed).standard_normal(values.shape, np.float32)


def video(scale: float) -> Job:
    """300 frames of 1080p, ten of them dropped: a pan, and a disc that moves against it."""
    height, width = round(1080 * scale), round(1920 * scale)
    scene, skin = texture((height, width, 3), 0), texture((height, width, 3), 1)
    disc = np.hypot(*np.indices((height, width)) - height / 2) < height / 4

    def truth(t: int) -> np.ndarray:
        front, covered = (np.roll(part, (t, 9 * t), (0, 1)) for part in (skin, disc))
        frame = np.where(covered[..., None], front, np.roll(scene, -4 * t, 1))
        return np.clip(noisy(128 + 35 * frame, 2, t), 0, 255)

    flags = ("--axes", "TYXS", "--planes", "T=" + ",".join(map(str, DROPPED)))
    shape = (300, height, width, 3)
    return Job(shape, "uint8", truth, lambda t: (t in DROPPED, 0), flags, (1, 540, 480, 3))


def sections(scale: float) -> Job:
    """100 sections of 2048 x 2048, three of them lost, and hot pixels that must be found."""
    side = round(2048 * scale)
    first, second = texture((side, side), 2), texture((side, side), 3)
    hot = np.random.default_rng(4).random((side, side)) < 1e-4

    def truth(z: int) -> np.ndarray:
        plane = np.roll(math.cos(z / 6) * first + math.sin(z / 6) * second, z, 0)
        return noisy(8000 + 1000 * plane, 60, z)

    def damage(z: int) -> tuple[np.ndarray | bool, int]:
        return (True, 0) if z in LOST else (hot, 40_000)

    flags = ("--axes", "ZYX", "--detect", "hot,slices")
    return Job((100, side, side), "uint16", truth, damage, flags, (1, 512, 512))


def cube(scale: float) -> Job:
    """1000 x 1000 pixels of 200 bands, in which 0.2% of each band's columns are dead."""
    side = round(1000 * scale)
    random = np.random.default_rng(5)
    spectra = scipy.ndimage.gaussian_filter1d(random.random((runs.MATERIALS, 200)), 6)
    shares = np.exp(texture((side, side, runs.MATERIALS), 6))
    shares /= shares.sum(-1, keepdims=True)
    dead = random.random((side, 200)) < 0.002

    def truth(y: int) -> np.ndarray:
        return noisy(20_000 * shares[y] @ spectra, 30, y)

    flags = ("--axes", "YXC", "--missing-value", "0")
    return Job((side, side, 200), "uint16", truth, lambda y: (dead, 0), flags, (50, 125, 200))


def write(job: Job, path: Path) -> None:
    array = zarr.create_array(path, shape=job.shape, chunks=job.chunks, dtype=job.dtype)
    for start in range(0, job.shape[0], job.chunks[0]):
        numbers = range(start, min(start + job.chunks[0], job.shape[0]))
        slabs = [np.where(*job.damage(n), job.truth(n)) for n in numbers]
        array[start : numbers.stop] = np.rint(slabs).astype(job.dtype)


def error(job: Job, path: Path) -> float:
    """Return the root mean square error over the damage."""
    array, squares, count = zarr.open_array(path), 0.0, 0
    for start in range(0, job.shape[0], job.chunks[0]):
        for number, slab in enumerate(array[start : start + job.chunks[0]], start):
            if (where := np.broadcast_to(job.damage(number)[0], slab.shape)).any():
                squares += np.sum((slab - job.truth(number))[where] ** 2, dtype=float)
                count += np.count_nonzero(where)
    return math.sqrt(squares / count)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="some of: video sections cube")
    parser.add_argument("--scale", type=float, default=1.0)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--effort")
    parser.add_argument("--memory", default="2GB")
    args, peaks = parser.parse_args(), []
    for make in (video, sections, cube):
        if args.words and make.__name__ not in args.words:
            continue
        with tempfile.TemporaryDirectory() as folder:
            job, source, target = (
                make(args.scale),
                Path(folder, "in.zarr"),
                Path(folder, "out.zarr"),
            )
            write(job, source)
            flags = [*job.flags, "--method", args.method, "--memory", args.memory]
            flags += ["--effort", args.effort] if args.effort else []
            cost = runs.measure(["complete", source, target, *flags])
            print(
                f"{make.__name__:9}{'x'.join(map(str, job.shape)):>16}: {cost.seconds:7.1f} s,"
                f" {cost.megabytes:5.0f} MB, error {error(job, target):.3g}",
                flush=True,
            )
            peaks.append(cost.megabytes)
    sys.exit(max(peaks, default=0) * 1e6 > parse_bytes(args.memory))
