"""How near the machine's limits the hot loops run.

    python benchmarks/kernel.py

Each loop runs on one core beside its limit, `matmul` or a plain copy, in turns within one run.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, islice

import numpy as np

import tensorfill
from tensorfill import motion
from tensorfill.linalg import rules
from tensorfill.linalg.eigen import eigh
from tensorfill.linalg.spectra import gram
from tensorfill.linalg.unfoldings import Unfolding
from tensorfill.motion.refinement import refine
from tensorfill.solvers.iterations.admm import Admm
from tensorfill.solvers.iterations.layout import over_unfoldings
from tensorfill.solvers.local.patches.classifier import Classifier
from tensorfill.solvers.local.patches.gaussian import Gaussian, Moments
from tensorfill.solvers.local.patches.grid import Grid
from tensorfill.solvers.local.patches.kernels.layout import PROBES
from tensorfill.solvers.method import Problem
from tensorfill.threads import one_blas_thread, one_core

SIDE, THIN = 160, 4
RANDOM = np.random.default_rng(0)
Job = Callable[[], object]


def best(*jobs: Job, repeats: int = 7) -> np.ndarray:
    """Return each job's shortest time, taking turns."""
    times = np.full(len(jobs), math.inf)
    for _ in range(repeats):
        for index, job in enumerate(jobs):
            start = time.perf_counter()
            job()
            times[index] = min(times[index], time.perf_counter() - start)
    return times


def in_turn(jobs: list[Job]) -> Job:
    return lambda: [job() for job in jobs]


def problem_of(shape: tuple[int, ...]) -> Problem:
    """Noise with a falling spectrum, like an image's, with one entry in five observed."""
    data = RANDOM.standard_normal(shape).cumsum(0).cumsum(1).cumsum(2)
    missing = RANDOM.random(shape) < 0.8
    return Problem(np.where(missing, 0, data / data.std()).astype(np.float32), missing)


def loops() -> Iterator[tuple[str, Job, float, float]]:
    """Yield each loop's name, its job, its arithmetic operations and the bytes it must move."""
    tensor = RANDOM.standard_normal((SIDE,) * 3, np.float32)
    out, size, sweep = np.zeros_like(tensor), 3 * tensor.size, 3 * tensor.nbytes
    unfoldings = [Unfolding(tensor.shape, axis) for axis in range(3)]
    grams = [job for each in unfoldings for job in each.read(tensor, math.inf)]
    spectrum = unfoldings[0].spectrum(in_turn(unfoldings[0].read(tensor, math.inf))(), tensor.dtype)
    yield "Gram matrices", in_turn(grams), SIDE * size, sweep
    for name, rank, width in (("full-rank", SIDE, SIDE), (f"rank-{THIN}", THIN, 2 * THIN)):
        change = spectrum.filter(partial(rules.truncate, rank=rank))
        writes = [job for each in unfoldings for job in each.write(change, tensor, out, 0)]
        yield f"{name} shrinkage", in_turn(writes), 2 * width * size, 2 * sweep
    for each in unfoldings:
        for _ in range(2):  # a rank is followed once it is steady
            each.follow(spectrum, THIN - 2)
    steps = [job for each in unfoldings for job in each.read(tensor, math.inf)]
    yield "subspace step", in_turn(steps), 4 * THIN * size, sweep
    solver = Admm(over_unfoldings(problem_of(tensor.shape)), 1e-3)
    update = partial(solver._blockwise, partial(solver._update, 1.0, 1.0))
    # It reads and writes five arrays, and reads the data and the mask.
    yield "ADMM update", update, 19 * tensor.size, 11.25 * tensor.nbytes


def patch_loops(side: int = 5, groups: int = 32) -> Iterator[tuple[str, Job, float, float]]:
    """The same for `patch`, on 4096 cubes."""
    size, count = side**3, 4096
    values = problem_of((100,) * 3).data.ravel()
    grid = Grid((100,) * 3, (side,) * 3, (1, 1, 1))
    corners = np.sort(grid.sample(2 * count, RANDOM)[:count])
    rows = values[corners[:, None] + grid.offsets[0]]
    moments = partial(Moments.of, rows, np.ones(count, np.float32))
    yield "patch covariances", moments, count * size**2, rows.nbytes
    gaussian = Gaussian(moments())
    assign = partial(Classifier([gaussian] * groups, 0.01).labels, values, corners, grid.offsets)
    yield "patch assignment", assign, count * groups * size * (2 * 16 + 3), rows.nbytes
    for share in (0.1, 0.5):
        missing = (RANDOM.random(values.size) < share).view(np.uint8)
        gaps = missing[corners[:, None] + grid.offsets[0]].sum(axis=1, dtype=float)
        # A Cholesky factor and its inverse's diagonal, the right side, and the patch's scale.
        operations = np.sum(2 * gaps**3 / 3 + 2 * gaps**2 + 2 * gaps * size + 2 * PROBES * size)
        fill = partial(gaussian.complete, values, missing, corners, grid.offsets)
        yield f"patch conditioning, {share:.0%} lost", fill, operations, 3.75 * rows.nbytes


def motion_loops(side: int = 1024) -> Iterator[tuple[str, Job, float, float]]:
    """The same for `motion`, on one plane. Operations are counted for each pixel."""
    plane = RANDOM.standard_normal((side, side), np.float32)
    flow, moved = np.full((2, side, side), 2.3, np.float32), np.roll(plane, 1, 0)
    yield "cubic warp", partial(motion.warp, plane, flow), 64 * plane.size, 4 * plane.nbytes
    yield "blur around gaps", partial(motion.blurred, plane), 37 * plane.size, 2 * plane.nbytes
    # Three constraints of 30 operations, then six sweeps of 35 over nine arrays.
    yield (
        "flow refinement",
        partial(refine, plane, moved, flow),
        300 * plane.size,
        72 * plane.nbytes,
    )


def report_loops() -> None:
    square = RANDOM.standard_normal((2, 1000, 1000), np.float32)
    source, target = RANDOM.standard_normal((2, 3 * SIDE**3), np.float32)
    print(f"| loop | GFLOP/s | of matmul | GB/s | of a copy |\n|{'---|' * 5}")
    for name, job, operations, moved in chain(loops(), patch_loops(), motion_loops()):
        times = best(job, partial(np.matmul, *square), partial(np.copyto, target, source))
        rate, traffic = operations / times[0], moved / times[0]
        shares = rate * times[1] / 2e9, traffic * times[2] / (2 * source.nbytes)
        cells = f"{rate / 1e9:.0f} | {shares[0]:.0%} | {traffic / 1e9:.1f} | {shares[1]:.0%}"
        print(f"| {name} | {cells} |")
    matrix = gram(RANDOM.standard_normal((SIDE, 2 * SIDE), np.float32).view(np.complex64))
    ours, plain = best(partial(eigh, matrix), partial(np.linalg.eigh, matrix))
    print(f"\neigh of a complex64 slice: {plain / ours:.1f} times as fast as NumPy's\n")


def iterate(method: str, problem: Problem, count: int = 12) -> None:
    entry = tensorfill.methods()[method]
    for _ in islice(entry.solve(problem, entry.options()), count):
        pass


def report_iterations() -> None:
    print("| an iteration, beside halrtc's | envelope | hybrid |\n|---|---|---|")
    for shape in ((24, 30, 18), (100, 100, 100)):
        problem = problem_of(shape)
        jobs = (partial(iterate, method, problem) for method in ("halrtc", "envelope", "hybrid"))
        halrtc, envelope, hybrid = best(*jobs, repeats=4)
        print(f"| {'×'.join(map(str, shape))} | {envelope / halrtc:.2f} | {hybrid / halrtc:.2f} |")


if __name__ == "__main__":
    with one_blas_thread(), one_core():
        report_loops()
        report_iterations()
