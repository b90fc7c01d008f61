"""What the scaling benchmarks share: damaged stores, and a measured run of the command line."""

from __future__ import annotations

import argparse
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
import scipy.ndimage
import zarr

NOISE = 30
SLAB = 32  # planes that are made, or compared, at a time


def texture(shape: tuple[int, ...], seed: int) -> np.ndarray:
    """Return a field of unit spread, with detail at three scales, that wraps around."""
    noise = np.random.default_rng(seed).standard_normal(shape, np.float32)
    sides = [(s, s, 0)[: len(shape)] for s in (1, 4, 12)]
    field = sum(side[0] * scipy.ndimage.gaussian_filter(noise, side, mode="wrap") for side in sides)
    return field / field.std()


@dataclass(frozen=True)
class Recording:
    """A uint16 array whose first axis is long. Its gaps hold 0.

    `clean` gives one slab along that axis, by its number. `dead` has a slab's shape, and is lost in
    all of them. `dropped` slabs are lost whole.
    """

    length: int
    axes: str
    clean: Callable[[int], np.ndarray]
    dead: np.ndarray
    dropped: range = range(0)

    @cached_property
    def _noise(self) -> np.ndarray:
        return NOISE * np.random.default_rng(9).standard_normal(2 * self.dead.size, np.float32)

    def truth(self, numbers: range) -> np.ndarray:
        starts = (np.random.default_rng(n).integers(self.dead.size) for n in numbers)
        noise = (self._noise[start : start + self.dead.size] for start in starts)
        slabs = [
            self.clean(n) + e.reshape(self.dead.shape) for n, e in zip(numbers, noise, strict=True)
        ]
        return np.clip(slabs, 1, 65535).astype(np.uint16)

    def write(self, path: Path, chunks: tuple[int, ...]) -> Path:
        shape = (self.length, *self.dead.shape)
        array = zarr.create_array(path, shape=shape, chunks=chunks, dtype="uint16", overwrite=True)
        step = max(chunks[0], SLAB)
        for start in range(0, self.length, step):
            numbers = range(start, min(start + step, self.length))
            values = self.truth(numbers) * ~self.dead
            values[[n in self.dropped for n in numbers]] = 0
            array[start : numbers.stop] = values
        return path


def video(frames: int, side: int, dead: int = 40, every: int = 100) -> Recording:
    """A pan, and a disc that moves against it. One frame in `every` is dropped, if not 0."""
    scene, skin = (8000 + 1000 * texture((side, side), seed) for seed in (0, 1))
    disc = np.hypot(*np.indices((side, side)) - side / 2) < side / 5

    def frame(t: int) -> np.ndarray:
        front, covered = (np.roll(part, (t, 3 * t), (0, 1)) for part in (skin, disc))
        return np.where(covered, front, np.roll(scene, -2 * t, 1))

    dropped = range(every // 2, frames - 2, every) if every else range(0)
    return Recording(frames, "TYX", frame, _specks((side, side), dead), dropped)


def cube(lines: int, columns: int, bands: int, dead: int = 100) -> Recording:
    """A line scanner's mixture of six spectra, with some dead elements in its detector."""
    spectra = scipy.ndimage.gaussian_filter1d(np.random.default_rng(2).random((6, bands)), 1)
    shares = np.exp(texture((509, columns, 6), 3))
    shares *= 20_000 / shares.sum(-1, keepdims=True)
    return Recording(
        lines, "YXC", lambda y: shares[y % 509] @ spectra, _specks((columns, bands), dead)
    )


def _specks(shape: tuple[int, int], count: int) -> np.ndarray:
    rng, dead = np.random.default_rng(4), np.zeros(shape, bool)
    dead[tuple(rng.integers(1, side - 1, count) for side in shape)] = True
    return dead


def parser(description: str, frames: int) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--frames", type=int, default=frames)
    parser.add_argument("--side", type=int, default=256)
    parser.add_argument("--memory", default="1GB")
    return parser


@contextmanager
def workspace(args: argparse.Namespace) -> Iterator[Path]:
    """Yield a folder, after a small run that compiles the loops."""
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        run(
            video(12, 32, 2, 10).write(folder / "warm.zarr", (12, 32, 32)),
            folder / "out.zarr",
            args,
        )
        yield folder


def damaged_video(folder: Path, frames: int, side: int) -> Path:
    """Write a video with 40 dead pixels and one frame in 100 dropped, 16 frames to a chunk."""
    return video(frames, side).write(folder / "in.zarr", (16, side, side))


class Cost(NamedTuple):
    seconds: float
    megabytes: float  # the peak of the resident memory of all processes together


def run(
    source: Path,
    target: Path,
    args: argparse.Namespace,
    *flags: str,
    kill_after: float | None = None,
    resume: bool = False,
) -> Cost:
    """Fill a video through the command line."""
    if not resume:
        shutil.rmtree(target, ignore_errors=True)
    options = ["--missing-value", "0", "--axes", "TYX", "--memory", args.memory]
    return measure(["complete", source, target, *flags, *options], kill_after)


def measure(words: list[str | Path], kill_after: float | None = None) -> Cost:
    """Run the command line, looking at its memory every 20 ms."""
    command = [Path(sys.executable).with_name("tensorfill"), *words]
    start, peak, family, listed = time.perf_counter(), 0, [], -1.0
    process = psutil.Popen(command, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        elapsed = time.perf_counter() - start
        if kill_after is not None and elapsed > kill_after:
            process.kill()
        with suppress(psutil.NoSuchProcess):
            if elapsed > listed + 0.5:  # Listing them is slow enough to show in the timing.
                family, listed = [process, *process.children(recursive=True)], elapsed
            peak = max(peak, sum(member.memory_info().rss for member in family))
        time.sleep(0.02)
    if process.returncode and kill_after is None:
        sys.exit(f"The run ended with status {process.returncode}.")
    return Cost(time.perf_counter() - start, peak / 1e6)


def same_values(first: Path, second: Path) -> bool:
    a, b = zarr.open_array(first), zarr.open_array(second)
    return all(np.array_equal(a[n : n + SLAB], b[n : n + SLAB]) for n in range(0, a.shape[0], SLAB))
