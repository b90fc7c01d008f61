"""Time one command on many small TIFFs, beside a Python loop that reuses one plan.

    python benchmarks/many_files.py [--files 200] [--effort quick]

Each file has a hole and lost lines, and one is cut short. Both are timed from the start of Python.
"""

import argparse
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import tifffile
from skimage import data

LOOP = """
import sys, pathlib, tifffile, tensorfill
plan = None
for path in sorted(pathlib.Path("in").glob("*.tif")):
    try:
        result = tensorfill.complete(tifffile.imread(path), plan=plan, effort=sys.argv[1])
    except Exception:
        continue
    plan = plan or result.report.plan
    tifffile.imwrite(f"loop/{path.name}", result.data, photometric="minisblack")
"""


def write_files(folder, count):
    scene, random = data.camera().astype(float), np.random.default_rng(0)
    for number in range(count):
        y, x = random.integers(100, 400, 2)
        frames = [scene[y + t : y + t + 64, x : x + 64] for t in range(8)]
        stack = random.poisson(10 * np.array(frames) + 20).astype(np.float32)
        stack[3, 20:30, 10:30] = stack[5, random.integers(64, size=2)] = np.nan
        tifffile.imwrite(folder / f"{number:04}.tif", stack, photometric="minisblack")
    damaged = folder / f"{count // 2:04}.tif"
    damaged.write_bytes(damaged.read_bytes()[:1000])


def seconds(folder, *words):
    started = time.perf_counter()
    subprocess.run([sys.executable, *words], cwd=folder, capture_output=True, check=False)
    return time.perf_counter() - started


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=200)
    parser.add_argument("--effort", default="quick")
    arguments = parser.parse_args()
    with TemporaryDirectory() as name:
        folder = Path(name)
        for part in ("in", "loop"):
            (folder / part).mkdir()
        write_files(folder / "in", arguments.files)
        command = ["-m", "tensorfill", "complete", "--effort", arguments.effort]
        seconds(folder, *command, "in/0000.tif", "first.tif")  # compiles, if that is still to do
        loop = seconds(folder, "-c", LOOP, arguments.effort)
        once, again = (seconds(folder, *command, "in/*.tif", "out/", "--one-plan") for _ in "12")
        written = [len(list((folder / part).glob("*.tif"))) for part in ("loop", "out")]
    print(f"The loop wrote {written[0]} files in {loop:.1f} s.")
    print(
        f"The command wrote {written[1]} in {once:.1f} s: {once / loop:.2f} times the loop's time."
    )
    print(f"A rerun took {again:.1f} s.")
    sys.exit(written != [arguments.files - 1] * 2 or once > 2 * loop)


if __name__ == "__main__":
    main()
