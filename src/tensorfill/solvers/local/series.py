"""Fill a long series in real time, with the cycle that it has: a year, a day, or any other."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from tensorfill import compiled, motion
from tensorfill.inputs.axes import CHANNELS
from tensorfill.solvers.local import regression
from tensorfill.solvers.local.courses import factors, kalman, residuals
from tensorfill.solvers.local.courses.cube import Cube, Dated, axis_of_dates, laid_out
from tensorfill.solvers.local.courses.kernels import Courses, find_cycle
from tensorfill.solvers.local.planes.roles import Roles
from tensorfill.solvers.local.planes.solving import finished
from tensorfill.solvers.local.planes.stack import FEATURE, Proposals
from tensorfill.solvers.loop import relayed
from tensorfill.solvers.method import Iterates, Method, Problem
from tensorfill.solvers.options import count, option

LOOPS = (kalman.__name__, *motion.LOOPS)
_SAMPLES = 1000  # pixels that the factors are learnt from
_FEWEST_DATES = 24
_CLOUDED = 0.1  # of the pixels that the clearest date shows


@dataclass(frozen=True)
class Options(Dated):
    rank: int = option(12, "The most factors that the pixels share.", count)


def is_long(problem: Problem, axis: int) -> bool:
    """Tell whether real data have enough dates along an axis to learn their covariance."""
    is_spectrum = (problem.axes or "?" * problem.data.ndim)[axis] in CHANNELS
    if problem.data.dtype.kind == "c" or is_spectrum or problem.data.shape[axis] < _FEWEST_DATES:
        return False
    others = tuple({*range(problem.data.ndim)} - {axis})
    return bool(np.count_nonzero(~problem.missing.all(others)) >= 0.75 * _FEWEST_DATES)


def clouded_axis(problem: Problem, roles: Roles) -> int | None:
    """Return the axis of a long series whose gaps are many, and vary by date as weather does."""
    if (axis := axis_of_dates(problem, roles)) is None or not is_long(problem, axis):
        return None
    others = {*range(problem.data.ndim)} - {axis}
    # The most clouded channel counts, so that a whole one beside it hides nothing.
    shares = problem.missing.mean(tuple(others - {*roles.channels}), keepdims=True)
    shares = np.moveaxis(shares, axis, 0).reshape(shares.shape[axis], -1)
    cover = (shares - shares.min(axis=0)) / (1 - shares.min(axis=0) + 1e-9)
    cover = cover[:, cover.mean(axis=0).argmax()]
    partly = np.count_nonzero((cover > 0.02) & (cover < 0.98))
    varies = cover.std() > _CLOUDED / 2 and partly > len(cover) / 10
    return axis if varies and cover.mean() > _CLOUDED and problem.wanted.any() else None


def is_timed(problem: Problem, axis: int) -> bool:
    """Tell whether the dates matter: they are uneven, or some are lost from a cycle of levels."""
    if axis in problem.positions:
        return True
    others = tuple({*range(problem.data.ndim)} - {axis})
    counts = np.sum(~problem.missing, others)
    if counts.all():
        return False
    seen = counts > counts.max() / 2
    levels = problem.data.sum(others, float)[seen] / counts[seen]
    levels = (levels - levels.mean()) / (levels.std() + 1e-12)
    return bool(find_cycle(Courses(np.flatnonzero(seen), levels[None], np.zeros((1, len(levels))))))


def propose(cube: Cube, rank: int, rng: np.random.Generator) -> Generator[float, None, Proposals]:
    """Return arrays like the cube's, which are NaN in the channels that it cannot or need not fill.

    Of a channel that others predict, only what they leave is modelled.
    """
    while not compiled.ready(*LOOPS, timeout=0.1):  # The first run compiles them.
        yield 0.0
    channels = [
        channel
        for channel, values in enumerate(cube.values)
        if cube.wanted[channel].any() and np.isfinite(values).any()
    ]
    if not channels:
        return {}
    values = cube.values[channels]
    trends = np.zeros_like(values)
    for channel, own, trend in zip(channels, values, trends, strict=True):
        if (fit := regression.trends(cube, channel, rng)) and fit.changes is not None:
            # Where the predictors have gaps of their own, their rough fill would only mislead.
            trend += fit.changes * (fit.measured[cube.wanted[channel]].mean() > 0.5)
        own -= trend
        level = np.nanmean(own)
        own -= level
        trend += level
        yield 0.0
    scales = np.nanstd(values, axis=(1, 2, 3, 4), keepdims=True) + np.float32(1e-12)
    by_date = np.ascontiguousarray((values / scales).swapaxes(0, 1))
    filled = yield from _filled(by_date, cube.times, rank, rng)
    found = {}
    for name, array in filled.items():
        found[name] = np.full(cube.values.shape, np.nan, np.float32)
        scaled = array.swapaxes(0, 1) * scales
        found[name][channels] = scaled * scales if name.startswith(FEATURE) else scaled + trends
    return found


def _filled(
    values: np.ndarray, times: np.ndarray, rank: int, rng: np.random.Generator
) -> Generator[float, None, Proposals]:
    courses = values.reshape(len(times), -1)
    seen = np.isfinite(courses).any(axis=0)
    pixels = np.flatnonzero(seen)
    sample = rng.choice(pixels, min(len(pixels), _SAMPLES), replace=False)
    learning = factors.learn(courses[:, sample].astype(float), times, rank)
    model = yield from relayed(learning, lambda share: 0.3 * share)
    shared, variances = np.empty((2, *values.shape), np.float32)

    def predict(part: slice) -> None:
        for out, each in zip((shared, variances), model.predict(courses[:, part]), strict=True):
            out.reshape(courses.shape)[:, part] = each

    for share in residuals.in_pieces(predict, *courses.shape):
        yield 0.3 + 0.1 * share
    filling = residuals.fill(values - shared, times, model.frequency, rng)
    own, joined, left = yield from relayed(filling, lambda share: 0.4 + 0.6 * share)
    shared.reshape(courses.shape)[:, ~seen] = np.nan
    return {
        "series": shared + joined,
        "series unjoined": shared + own,
        FEATURE + "series variance": variances + left,
    }


def solve(problem: Problem, options: Options) -> Iterates:
    """Take ``value = mean + factors·loadings + residual``, with Gaussian processes in real time.

    Each factor's covariance, and the residuals', has a smooth and a rough term, noise, and three
    harmonics of a cycle that is found from the periodogram. All are fitted by likelihood. The
    residuals' leave-one-out misfit at each date is spread from the rim into its gaps. A channel is
    first regressed on those that are measured in its gaps. It does not iterate, and a pixel that
    was never measured gets `smooth`'s fill.
    """
    stack, axis = laid_out(problem, options, "series")
    cube = Cube.of(
        problem, stack.roles, int(np.argmax(problem.data.shape)) if axis is None else axis
    )

    def work() -> Generator[float, None, np.ndarray]:
        found = yield from propose(cube, options.rank, np.random.default_rng(problem.seed))
        return stack.gathered(cube.restored(found.get("series", cube.values)))

    yield from finished(stack, work())


METHOD = Method(
    "series",
    "Fills a long series at its true dates, with the yearly, daily or other cycle that it finds.",
    Options,
    solve,
    "Luttinen and Ilin, Variational Gaussian-Process Factor Analysis for Modeling Spatio-Temporal"
    " Data, NIPS 2009",
    uses_neighbours=True,
    footprint=22,
)
