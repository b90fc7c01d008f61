"""In memory, the cost must follow the damage, time the size, and memory stay in bounds.

python benchmarks/in_memory.py
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import scipy.ndimage

import tensorfill

NUMBA = 62  # MB that it adds to a process
# Runs in a process of its own, whose peak memory includes the interpreter and the input.
MEASURE = """
import sys, warnings, numpy, tensorfill
warnings.simplefilter("ignore")
tensorfill.complete(numpy.load(sys.argv[1]), method=sys.argv[2])
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""


def stack(shape: tuple[int, ...]) -> np.ndarray:
    """Noisy bright bodies with sharp outlines."""
    random = np.random.default_rng(0)
    field = scipy.ndimage.gaussian_filter(random.standard_normal(shape, np.float32), 3)
    return 1 / (1 + np.exp(-4 * field / field.std())) + random.random(shape, np.float32) / 20


def damaged(shape: tuple[int, ...], kind: str) -> np.ndarray:
    random = np.random.default_rng(1)
    lost = random.random(shape) < 0.8 if kind == "80% lost" else random.random(shape[:2]) < 0.1
    data = stack(shape)
    data[lost] = np.nan
    return data


def seconds(data: np.ndarray) -> float:
    start = time.perf_counter()
    tensorfill.complete(data)
    return time.perf_counter() - start


def ratio(large: np.ndarray, small: np.ndarray) -> tuple[float, str]:
    """The better of two turns each."""
    slow, quick = np.min([(seconds(large), seconds(small)) for _ in range(2)], axis=0)
    return slow / quick, f"{slow:.1f} s over {quick:.1f} s"


def blob() -> bool:
    whole = stack((100, 512, 512))
    z, y, x = np.ogrid[-50:50, -256:256, -256:256]
    whole[(z / 3) ** 2 + (y / 10) ** 2 + (x / 10) ** 2 <= 1] = np.nan
    times, detail = ratio(whole, whole[34:66, 192:320, 192:320].copy())
    print(f"a blob in 100×512×512, over its 32×128×128 crop: {times:.2f}x (bar 2), {detail}")
    return times <= 2


def growth() -> bool:
    times, detail = ratio(*(damaged((n, 256, 256), "lost lines") for n in (160, 16)))
    print(f"ten times the voxels: {times:.1f}x (bar 12), {detail}")
    return times <= 12


def memory() -> bool:
    held = True
    for shape, kind in [
        ((32, 160, 160), "lost lines"),
        ((32, 160, 160), "80% lost"),
        ((64, 400, 400), "lost lines"),
        ((64, 400, 400), "80% lost"),
    ]:
        data = damaged(shape, kind)
        bar = 200 + NUMBA + 12 * data.nbytes / 1e6
        with tempfile.TemporaryDirectory() as folder:
            np.save(path := Path(folder) / "stack.npy", data)
            for method in ("auto", "halrtc"):
                kibibytes = subprocess.check_output([sys.executable, "-c", MEASURE, path, method])
                peak = int(kibibytes) * 1024 / 1e6
                print(f"{method} on {shape}, {kind}: {peak:.0f} MB (bar {bar:.0f})", flush=True)
                held &= peak <= bar
    return held


if __name__ == "__main__":
    tensorfill.complete(damaged((8, 32, 32), "80% lost"))  # compiles the loops
    checks = [
        check for check in (blob, growth, memory) if check.__name__ in sys.argv or not sys.argv[1:]
    ]
    sys.exit(not all([check() for check in checks]))  # noqa: C419  Each one prints.
