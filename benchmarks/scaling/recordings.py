"""Whole recordings from zarr to zarr, beside a script that copies them and takes neighbours' means.

python recordings.py [WORD ...] [--scale 2]

Times are CPU seconds of the whole process. Words pick cases by name, and the scale shortens them:
under 0.5 some are no long recordings any more, and get the whole mixture.
"""

from __future__ import annotations

import argparse
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import runs
import zarr

import tensorfill

PACE, CLEAN_PACE, READS = 5.0, 1.0, 2.5  # times the script's seconds; reads of each chunk


class Case(NamedTuple):
    name: str
    recording: runs.Recording
    chunks: tuple[int, ...]
    detect: str | None = None  # These are found, at a cost that has no bar.


def cases(scale: float) -> Iterator[Case]:
    frames = round(1200 * scale)
    yield Case("nothing missing", runs.video(frames, 256, 0, 0), (16, 256, 256))
    yield Case("dead pixels", runs.video(frames, 256, 40, 0), (16, 256, 256))
    yield Case("dropped frames", runs.video(frames, 256, 0), (1, 256, 256))
    yield Case("both, in columns", runs.video(frames, 256), (frames, 64, 64))
    yield Case("dead elements", runs.cube(frames, 400, 160), (64, 400, 160))
    yield Case("detect dead pixels", runs.video(frames // 2, 256, 40, 0), (16, 256, 256), "dead")


def script(recording: runs.Recording, source: zarr.Array, path: Path) -> None:
    target = zarr.create_array(path, shape=source.shape, dtype=source.dtype, chunks=source.chunks)
    (y, x), step = np.nonzero(recording.dead), max(source.chunks[0], 25)
    sides = [(0, 1), (0, -1)] + [(1, 0), (-1, 0)] * (recording.axes == "TYX")
    sound = np.array([~recording.dead[y + i, x + j] for i, j in sides])
    step -= step % source.chunks[0]
    for first in range(0, source.shape[0], step):
        block = source[first : first + step]
        for t in (t for t in recording.dropped if first <= t < first + step):
            ends = [
                block[n - first] if 0 <= n - first < step else source[n] for n in (t - 1, t + 1)
            ]
            block[t - first] = np.mean(ends, axis=0)
        around = sum(
            block[:, y + i, x + j] * 1.0 * ok for (i, j), ok in zip(sides, sound, strict=True)
        )
        block[:, y, x] = around / np.maximum(sound.sum(axis=0), 1) + 0.5
        target[first : first + step] = block


def errors(recording: runs.Recording, path: Path) -> dict[str, float]:
    """Return the root mean square error on each kind of damage."""
    filled, squares = zarr.open_array(path)[:], {"dead": [], "dropped": []}
    for t in sorted({*recording.dropped, *range(0, recording.length, 7)}):
        error = (filled[t] - recording.truth(range(t, t + 1))[0].astype(float)) ** 2
        if t in recording.dropped:
            squares["dropped"].append(error.mean())
        elif recording.dead.any():
            squares["dead"].append(error[recording.dead].mean())
    return {kind: np.sqrt(np.mean(found)) for kind, found in squares.items() if found}


def race(case: Case, folder: Path, opened: list[str]) -> bool:
    recording, source = case.recording, case.recording.write(folder / "in.zarr", case.chunks)
    start = time.process_time()
    script(recording, array := zarr.open_array(source), folder / "script.zarr")
    middle, marks = (
        time.process_time(),
        {"detect": case.detect} if case.detect else {"missing_value": 0},
    )
    opened.clear()
    tensorfill.complete_file(
        source, folder / "out.zarr", axes=recording.axes, memory="2GB", **marks
    )
    seconds = time.process_time() - middle
    pace, reads = seconds / (middle - start), len(opened) / array.nchunks
    ours, theirs = (errors(recording, folder / name) for name in ("out.zarr", "script.zarr"))
    leads = {kind: 20 * np.log10(theirs[kind] / ours[kind]) for kind in ours}
    hours = seconds / array.nbytes * 1e12 / 3600
    print(
        f"{case.name:19}{middle - start:7.1f}{seconds:7.1f}{pace:7.1f}{reads:7.2f}{hours:9.0f}  ",
        ", ".join(f"{kind} {lead:+.1f} dB" for kind, lead in leads.items()),
        flush=True,
    )
    is_quick = case.detect or (pace <= (PACE if leads else CLEAN_PACE) and reads <= READS)
    return bool(is_quick) and all(lead > 0 for lead in leads.values())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--scale", type=float, default=1.0)
    args, opened, held = parser.parse_args(), list[str](), []

    def count(event: str, facts: tuple[object, ...]) -> None:
        if event == "open" and "in.zarr/c/" in str(facts[0]).replace("\\", "/"):
            opened.append(str(facts[0]))

    sys.addaudithook(count)
    with tempfile.TemporaryDirectory() as folder:  # The libraries and the loops are loaded.
        small = runs.video(12, 32, 2, 10).write(Path(folder, "small.zarr"), (12, 32, 32))
        tensorfill.complete_file(small, Path(folder, "out.zarr"), missing_value=0, memory="2GB")
    print(f"{'':19} script   ours  times  reads  h per TB  lead over the script")
    for case in cases(args.scale):
        if all(word in case.name for word in args.words):
            with tempfile.TemporaryDirectory() as folder:
                held.append(race(case, Path(folder), opened))
    print(f"bars: {PACE} times, {CLEAN_PACE} with nothing missing, {READS} reads")
    sys.exit(not all(held))
