"""Fill a channel from the other channels, as far as they predict it where both were measured."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from tensorfill import compiled, motion
from tensorfill.solvers.local.courses.cube import Cube, Dated, interpolated, laid_out, spread
from tensorfill.solvers.local.planes.solving import finished
from tensorfill.solvers.local.planes.stack import FEATURE, Proposals
from tensorfill.solvers.method import Iterates, Method, Problem

_COVERED = 0.1  # of a channel's gaps: another that is measured in fewer predicts nothing
_MOST_PREDICTORS = 3
_SAMPLES, _FEWEST_PIXELS = 40_000, 200  # entries that are fitted, and the least of each plane
_SAMPLES_A_TERM = 5  # the fewest
_KNOTS = (0.1, 0.3, 0.5, 0.7, 0.9)  # quantiles of a predictor, at which the slope may change
_RIDGE = 1e-4
_FADE = 0.07  # of the rim's misfit, for each pixel into a gap


@dataclass(frozen=True)
class Options(Dated):
    pass


def predictors(cube: Cube, channel: int) -> list[int]:
    """Return the channels that are measured in a channel's gaps, the nearest first."""
    wanted = cube.wanted[channel]
    least = _COVERED * np.count_nonzero(wanted)
    others = sorted(range(len(cube.values)), key=lambda other: abs(other - channel))
    found = [c for c in others if np.count_nonzero(np.isfinite(cube.values[c][wanted])) > least]
    return found[:_MOST_PREDICTORS]


@dataclass(frozen=True)
class Trends:
    """Two regressions of a channel on others, as (date, slice, row, column).

    Attributes
    ----------
    levels
        The one that best predicts its values.
    changes
        The one that best predicts its changes from date to date. None with too few of those.
    measured
        The share of the predictors that were measured at each entry, and not interpolated.
    """

    levels: np.ndarray
    changes: np.ndarray | None
    measured: np.ndarray


def trends(cube: Cube, channel: int, rng: np.random.Generator) -> Trends | None:
    """Fit by least squares. Return None if no other channel can tell anything."""
    chosen = predictors(cube, channel)
    if not chosen:
        return None
    measured = np.isfinite(cube.values[chosen]).mean(axis=0, dtype=np.float32)
    guides = np.stack([_standardised(cube.values[other], cube.times) for other in chosen])
    knots = [np.quantile(guide.ravel()[:: guide.size // _SAMPLES | 1], _KNOTS) for guide in guides]
    dates, pixels = len(cube.times), measured[0].size
    targets = np.where(measured > 0, cube.values[channel], np.nan).reshape(dates, pixels)
    seen = np.flatnonzero(np.isfinite(targets).any(axis=0))
    sample = rng.choice(seen, min(len(seen), max(_SAMPLES // dates, _FEWEST_PIXELS)), False)
    table = np.stack([_terms(guides[:, date], knots, sample) for date in range(dates)])
    table = np.concatenate([table, targets[:, None, sample]], axis=1).transpose(2, 0, 1)
    known = np.isfinite(table[..., -1])
    rows, owners = table[known].astype(float), np.nonzero(known)[0]
    weights = _fitted(rows), _fitted(np.diff(rows, axis=0)[np.diff(owners) == 0])
    if weights[0] is None:
        return None
    both = np.array([each for each in weights if each is not None], np.float32)
    found = np.empty((len(both), dates, pixels), np.float32)
    for date in range(dates):
        found[:, date] = both @ _terms(guides[:, date], knots, slice(None))
    levels, *changes = found.reshape(-1, *measured.shape)
    return Trends(levels, changes[0] if changes else None, measured)


def _standardised(values: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return a channel of mean 0 and variance 1, with a rough fill in its own gaps."""
    values = (values - np.nanmean(values)) / (np.nanstd(values) + np.float32(1e-12))
    if (gaps := np.isnan(values)).any():
        values = spread(np.where(gaps, interpolated(values, times), values))
    return values


def _terms(guides: np.ndarray, knots: list[np.ndarray], pixels: np.ndarray | slice) -> np.ndarray:
    """Return (term, pixel): a broken line in each predictor, its surroundings, and products."""
    near = motion.blurred(np.ascontiguousarray(guides))
    wide = motion.blurred(motion.blurred(near, 2), 3)
    busy = np.sqrt(motion.blurred(np.square(guides - near), 2))
    owns, *others = (
        each.reshape(len(guides), -1)[:, pixels] for each in (guides, near, wide, busy)
    )
    terms = [np.ones_like(owns[0]), *(one * other for one, other in combinations(owns, 2))]
    for guide, own, close, far, detail, bends in zip(guides, owns, *others, knots, strict=True):
        level = guide.mean()
        terms += [own, close, far, detail, own * far, far * far, own * level, terms[0] * level]
        terms += [np.maximum(own - bend, 0) for bend in bends.tolist()]
    return np.stack(terms)


def _fitted(rows: np.ndarray) -> np.ndarray | None:
    """Return the ridge regression of the last column on the others."""
    if len(rows) < _SAMPLES_A_TERM * rows.shape[1]:
        return None
    products = rows.T @ rows / len(rows)
    ridge = _RIDGE * np.mean(products.diagonal()[:-1]) + 1e-12
    return np.linalg.solve(
        products[:-1, :-1] + ridge * np.eye(len(products) - 1), products[-1, :-1]
    )


def propose(cube: Cube, rng: np.random.Generator) -> Generator[float, None, Proposals]:
    """Return arrays like the cube's, which are NaN where no other channel is measured."""
    while not compiled.ready(*motion.LOOPS, timeout=0.1):  # The first run compiles them.
        yield 0.0
    found: Proposals = {}
    for channel, values in enumerate(cube.values):
        yield channel / len(cube.values)
        if (fit := trends(cube, channel, rng)) is None:
            continue
        own = {"regression": fit.levels}
        if fit.changes is not None:
            left = interpolated(values - fit.changes, cube.times)
            own["regression in time"] = fit.changes + left
            own["soft regression in time"] = fit.changes + motion.blurred(left)
        for name in list(own)[:2]:
            own[f"{name} joined"] = own[name] + spread(values - own[name], _FADE)
        own[FEATURE + "predictors"] = fit.measured
        for name, array in own.items():
            out = found.setdefault(name, np.full(cube.values.shape, np.nan, np.float32))
            np.copyto(out[channel], array, where=fit.measured > 0)
    return found


def solve(problem: Problem, options: Options) -> Iterates:
    """Regress each channel on up to three others, and interpolate what that leaves.

    The terms are a broken line in each predictor, its means over two sizes of neighbourhood, and
    their products. They are fitted to the changes from date to date. What they leave is
    interpolated in real time, and then shifted to meet the gap's rim. It does not iterate, and
    gaps that all channels share get `smooth`'s fill.
    """
    stack, axis = laid_out(problem, options, "regression")
    cube = Cube.of(problem, stack.roles, axis)

    def work() -> Generator[float, None, np.ndarray]:
        found = yield from propose(cube, np.random.default_rng(problem.seed))
        timed, plain = (found.get(f"regression{n} joined", cube.values) for n in (" in time", ""))
        return stack.gathered(cube.restored(np.where(np.isnan(timed), plain, timed)))

    yield from finished(stack, work())


METHOD = Method(
    "regression",
    "Fills a channel from the others that were measured in its gaps.",
    Options,
    solve,
    uses_neighbours=True,
    footprint=16,
)
