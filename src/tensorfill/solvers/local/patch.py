"""Fill from similar small blocks, which are near low rank even where the whole array is not."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from tensorfill import compiled, motion
from tensorfill.errors import InputError
from tensorfill.solvers.local import smooth
from tensorfill.solvers.local.neighbours import as_real, busyness, roughness
from tensorfill.solvers.local.patches import kernels
from tensorfill.solvers.local.patches.alignment import Alignment
from tensorfill.solvers.local.patches.grid import Grid, MovingGrid
from tensorfill.solvers.local.patches.motion import find_motion
from tensorfill.solvers.local.patches.principal import Reduction, lost_lines
from tensorfill.solvers.local.patches.shapes import default_shape
from tensorfill.solvers.loop import advance
from tensorfill.solvers.method import Iterate, Iterates, Method, Problem
from tensorfill.solvers.options import (
    Stopping,
    axis_name,
    count,
    one_or_each,
    option,
    tolerance_option,
)
from tensorfill.solvers.windows import find_plane

if TYPE_CHECKING:
    from tensorfill.solvers.local.patches.learner import Learner

START = smooth.Options(tolerance=3e-2, max_iterations=40)  # for the first fill, which may be rough
_LARGEST = 2048  # entries in a patch that a user may ask for
_INTERIM_TILINGS = 3  # overlapping patches that estimate an entry, in all rounds but the last
# Patches are grouped with their gaps filled. This is the error to allow for in that fill, in the
# first round and in the last.
_NOISE = (0.05, 0.01)
_RMS_TO_SPREAD = 2.0  # of ordinary images, for which those errors hold
# In the later rounds a group keeps this share of its earlier statistics, which steadies its fit.
_MEMORY = 0.5
_PER_BLOCK = 80  # patches to learn from, in each block of aligned planes
_PASSES = 4  # sets the extra EM steps of a round: more where more is missing and patches are few


def _three_axes(value: object) -> tuple[int, ...]:
    axes = np.asarray(value)
    if axes.shape != (3,) or axes.dtype.kind not in "iu":
        raise ValueError("the numbers of three axes")
    return tuple(map(int, axes))


@dataclass(frozen=True)
class Options(Stopping):
    tolerance: float = tolerance_option(1e-6)
    shape: int | tuple[int, ...] | None = option(
        None, "The patch's extent along each axis. By default, from the data.", one_or_each(count)
    )
    spacing: int | tuple[int, ...] = option(
        1, "The step between a patch's entries; 2 reaches across wider holes.", one_or_each(count)
    )
    motion_axes: tuple[int, ...] | None = option(
        None,
        "Follow motion along the first of three axes, in the plane of the others.",
        _three_axes,
    )
    flow_scale: int | None = option(
        None,
        "With motion_axes, align the planes by optical flow, found on pixels so many times wider.",
        count,
    )
    principal_axis: int | str | None = option(
        None, "Fill lines lost along this axis, such as dead pixels, by its components.", axis_name
    )
    components: int = option(10, "How many principal components stand for that axis.", count)
    groups: int = option(32, "The most groups of like patches.", count)
    samples: int = option(32_000, "How many patches to learn from at each step.", count)
    rounds: int = option(5, "How often to learn the groups and refill the gaps.", count)
    tilings: int = option(16, "How many overlapping patches estimate an entry at the end.", count)


def solve(problem: Problem, options: Options) -> Iterates:
    """Fill from a mixture of Student's t distributions over patches, learnt from the array itself.

    From `smooth`'s fill, each round takes a step of stochastic EM on patches sampled where the
    data are busy, gives every patch with a gap to its likeliest group, and replaces each gap by
    the precision-weighted mean of its patches' conditional expectations. A group's covariance
    comes out near low rank where the data are, and keeps the noise where they are not.
    """
    for _, iterate in advance(smooth.solve(problem, START), START):
        yield Iterate(iterate.estimate, math.inf, 0.0, interim=True)
    if problem.data.any():
        yield from refine(problem, iterate.array(), options)
    else:  # Constant data: random draws could only add noise.
        yield Iterate(iterate.estimate, 0.0)


def refine(
    problem: Problem,
    start: np.ndarray,
    options: Options,
    *,
    wanted: np.ndarray | None = None,
    interest: np.ndarray | None = None,
) -> Iterates:
    """Improve on another method's fill: everywhere, or only in the `wanted` gaps.

    `interest` is `find_interest`'s result, for a caller that refines one fill in several ways.
    """
    while not compiled.ready(*kernels.MODULES, timeout=0.1):  # The first run compiles them.
        yield Iterate(start, math.inf, 0.0, interim=True)
    named = options.principal_axis
    axis = None if named is None else problem.axis("principal_axis", named)
    wanted = problem.wanted if wanted is None else wanted
    if options.flow_scale and len(axes := _motion_axes(problem, options)) == 3:
        yield from _aligned(replace(problem, wanted=wanted), start, options, axes)
        return
    if axis is None or not 0 < lost_lines(problem.missing, axis).mean() < 1:
        yield from _rounds(problem, start, options, wanted, interest)
        return
    reduction = Reduction(problem, start, axis, options.components)
    wanted = reduction.problem.missing & wanted.any(axis, keepdims=True)
    for iterate in _rounds(reduction.problem, reduction.start, options, wanted, None):
        yield replace(iterate, estimate=partial(reduction.restored, iterate.array()))


def _rounds(
    problem: Problem,
    start: np.ndarray,
    options: Options,
    wanted: np.ndarray,
    interest: np.ndarray | None,
) -> Iterates:
    from tensorfill.solvers.local.patches.learner import Learner  # It imports numba.

    is_complex = start.dtype.kind == "c"
    estimate = start.astype(np.complex64 if is_complex else np.float32)
    interest = find_interest(problem, estimate) if interest is None else interest
    missing, grid = problem.missing, _grid(problem, estimate, options)
    if is_complex:
        missing, wanted, interest = (np.stack([a, a], -1) for a in (missing, wanted, interest))
    rng = np.random.default_rng([problem.seed, *grid.patch])
    learner = Learner(as_real(estimate), missing, interest, grid, options.samples, rng)
    del interest
    for done, change in _learning(learner, wanted, missing.mean(), grid, options):
        yield Iterate(estimate, change, done, interim=change == math.inf)


def _learning(
    learner: Learner,
    wanted: np.ndarray,
    lost: float,
    grid: Grid,
    options: Options,
    contrast: float = 1.0,
) -> Iterator[tuple[float, float]]:
    """Learn and refill in turn. Yield the share done, and the change once a round is over."""
    learner.start(options.groups)
    # EM slows down as more is missing. Its steps are cheap when the array has few patches.
    steps = 1 + int(lost * min(_PASSES * options.samples / grid.count, 12))
    for number, noise in enumerate(contrast * np.geomspace(*_NOISE, options.rounds), 1):
        for _ in range(steps):
            yield (number - 1) / (options.rounds + 1), math.inf
            learner.learn(noise, memory=_MEMORY if 2 * number > options.rounds + 1 else 0.0)
        last = number == options.rounds
        for share in learner.refill(wanted, options.tilings if last else _INTERIM_TILINGS, noise):
            done = (number - 0.5 + share * (1.5 if last else 0.5)) / (options.rounds + 1)
            yield done, math.inf
        yield done, 0.0 if last else learner.change


def _aligned(
    problem: Problem, start: np.ndarray, options: Options, axes: tuple[int, ...]
) -> Iterates:
    """Learn from one batch of aligned blocks, and fill that and the others. It is one iteration."""
    from tensorfill.solvers.local.patches.learner import Learner  # It imports numba.

    while not compiled.ready(*motion.LOOPS, timeout=0.1):
        yield Iterate(start, math.inf, 0.0, interim=True)
    patch, rng = _shape(problem, start, options), np.random.default_rng(problem.seed)
    alignment = Alignment(problem, start, axes, patch, options.flow_scale or 1)
    _check_size(alignment.patch)
    batches = alignment.batches(options.samples // _PER_BLOCK, rng)
    for number, blocks in enumerate(batches if batches[0] else ()):
        values, missing, wanted = alignment.cut(blocks)
        grid = Grid(values.shape, alignment.patch, (1,) * values.ndim)
        shares: Iterator[float]
        if number == 0:
            interest = busyness(values, np.array([np.inf, 4, np.inf, 1, 1]))
            learner = Learner(values, missing, interest, grid, options.samples, rng)
            del interest
            # A bright background adds to the data's scale, but not to the error of a fill.
            contrast = float(np.clip(_RMS_TO_SPREAD * values.std(), 0.1, 1))
            shares = (done for done, _ in _learning(learner, wanted, 0, grid, options, contrast))
        else:
            learner.move_to(values, missing, grid)
            shares = learner.refill(wanted, options.tilings, contrast * _NOISE[1])
        for share in shares:
            yield Iterate(alignment.estimate, math.inf, (number + share) / len(batches), True)
        alignment.paste(blocks, values)
    yield Iterate(alignment.estimate, 0.0)


def find_interest(problem: Problem, estimate: np.ndarray) -> np.ndarray:
    """Return how much each place deserves to be learnt from.

    Most of a fill's error lies in edges and texture, so patches are sampled more often there.
    """
    rough = roughness(problem.data, problem.missing)
    parts = [estimate.real, estimate.imag] if estimate.dtype.kind == "c" else [estimate]
    interest = busyness(parts[0], rough)
    for part in parts[1:]:
        interest += busyness(part, rough)
    return interest


def _shape(problem: Problem, estimate: np.ndarray, options: Options) -> tuple[int, ...]:
    if options.shape is None:
        return default_shape(estimate.real, problem.missing, find_plane(problem))
    return problem.per_axis("shape", options.shape)


def _check_size(patch: tuple[int, ...], within: tuple[int, ...] | None = None) -> None:
    if math.prod(map(min, patch, within or patch)) > _LARGEST:
        raise InputError(f"A patch of shape {patch} is too large. Keep it to {_LARGEST} entries.")


def _motion_axes(problem: Problem, options: Options) -> tuple[int, ...]:
    found = (problem.axis("motion_axes", axis) for axis in options.motion_axes or ())
    axes = tuple(axis for axis in found if axis is not None)
    if len(set(axes)) < len(axes):
        raise InputError(f"motion_axes={options.motion_axes} names an axis twice.")
    return axes


def _grid(problem: Problem, estimate: np.ndarray, options: Options) -> Grid:
    patch = _shape(problem, estimate, options)
    spacing, shape = problem.per_axis("spacing", options.spacing), estimate.shape
    if estimate.dtype.kind == "c":
        shape, patch, spacing = (*shape, 2), (*patch, 2), (*spacing, 1)
    _check_size(patch, shape)
    grid, axes = Grid(shape, patch, spacing), _motion_axes(problem, options)
    if len(axes) < 3:
        return grid
    velocities = find_motion(estimate.real, problem.missing, axes)
    if estimate.dtype.kind == "c":
        velocities = np.stack([velocities, velocities], -1)
    return MovingGrid(grid, axes, velocities)


METHOD = Method(
    "patch",
    "Learns how similar small blocks of the data look, and fills each gap from its blocks.",
    Options,
    solve,
    "Yu, Sapiro and Mallat, Solving Inverse Problems with Piecewise Linear Estimators, TIP 2012;"
    " van den Oord and Schrauwen, The Student-t Mixture as a Natural Image Patch Prior with"
    " Application to Image Compression, JMLR 2014",
    uses_neighbours=True,
    local=True,
    footprint=10,
)
