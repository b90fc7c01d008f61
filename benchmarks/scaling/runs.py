"""What the scaling benchmarks share: a damaged cube, and a measured run of the command line."""

from __future__ import annotations

import argparse
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
import scipy.ndimage
import zarr

SLAB = 256  # rows made at a time
MATERIALS = 6
DEAD_LINES = 0.03


def parser(description: str, rows: int) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--shape", type=int, nargs=3, default=(rows, 1024, 31))
    parser.add_argument("--memory", default="1GB")
    parser.add_argument("--folder", type=Path, help="keep the cubes here, for the next run")
    return parser


@contextmanager
def workspace(args: argparse.Namespace) -> Iterator[Path]:
    """Yield a folder, after a small run that compiles the loops."""
    with tempfile.TemporaryDirectory() as temporary:
        folder = args.folder or Path(temporary)
        folder.mkdir(exist_ok=True)
        if not (folder / "warm.zarr").exists():
            run(cube(folder, (64, 64, args.shape[2])), folder / "warm.zarr", args)
        yield folder


def cube(folder: Path, shape: tuple[int, int, int]) -> Path:
    """Write a noisy uint16 mixture of a few spectra, in which dead scan lines are zero."""
    path = folder / ("x".join(map(str, shape)) + ".zarr")
    if path.exists():
        return path
    rows, columns, bands = shape
    rng = np.random.default_rng(0)
    spectra = scipy.ndimage.gaussian_filter1d(rng.random((MATERIALS, bands)), 2)
    array = zarr.create_array(path, shape=shape, chunks=(128, 128, bands), dtype="uint16")
    for start in range(0, rows, SLAB):
        noise = rng.standard_normal((min(SLAB, rows - start), columns, MATERIALS))
        fields = sum(
            s * scipy.ndimage.gaussian_filter(noise, (s, s, 0), mode="wrap") for s in (2, 8)
        )
        shares = np.exp(4 * fields)
        slab = 20_000 * (shares / shares.sum(-1, keepdims=True)) @ spectra
        slab += rng.normal(0, 30, slab.shape)
        slab[rng.random(len(slab)) < DEAD_LINES] = 0
        array[start : start + SLAB] = slab.astype(np.uint16)
    return path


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
    """Fill a cube through the command line."""
    if not resume:
        shutil.rmtree(target, ignore_errors=True)
    options = ["--missing-value", "0", "--method", args.method, "--memory", args.memory]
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
