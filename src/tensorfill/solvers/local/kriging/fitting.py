"""Learn each stencil's covariance from sound neighbourhoods, and keep the best on held-out ones."""

from __future__ import annotations

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tensorfill import compiled
from tensorfill.solvers.local.kriging import kernels
from tensorfill.solvers.local.kriging.model import LOOPS, Model, flat, patterns_at
from tensorfill.solvers.local.kriging.stencils import Stencil

_DRAWS, _DRAWS_A_SLICE = 24_000, 2_000  # neighbourhoods: in all, and at least for each band
_FEWEST = 6  # sound neighbourhoods for each point of the stencil
_SELDOM = 0.02  # a neighbour that is measured in a smaller share, as in a lost band, is left out
_RIDGE = 1e-9  # of the differences' mean square, added as white noise
_HELD_OUT, _MOST_SHIFTS = 24_000, 12  # voxels; copies of the gaps
_SPARSELY = 50  # in a small sample, one voxel in so many is scored: each has a pattern of its own
_NEAREST, _FURTHEST = 7, 14  # pixels by which a copy is shifted: clear of the gap, but alike
_LOCAL_SHARES = (0.0, 0.3, 0.6, 0.8, 0.9, 0.97, 0.99)


@dataclass(frozen=True)
class Sample:
    """Part of an array: its real values, what is missing, and which of that is to be filled."""

    data: np.ndarray
    missing: np.ndarray
    wanted: np.ndarray


class Fitted(NamedTuple):
    """A model, and its root mean square error on held-out voxels, in the data's units."""

    model: Model
    error: float


class _HeldOut(NamedTuple):
    data: np.ndarray
    missing: np.ndarray
    places: np.ndarray


def fit(
    samples: Sequence[Sample],
    stencils: Sequence[Stencil],
    plane: tuple[int, int],
    scale: float,
    rng: np.random.Generator,
) -> Generator[float, None, Fitted | None]:
    """Yield the share done. Return None if the gaps leave too little to learn from."""
    while not compiled.ready(*LOOPS, timeout=0.1):  # The first run compiles them.
        yield 0.0
    samples = [replace(each, data=flat(each.data).reshape(each.data.shape)) for each in samples]
    damaged = [sample for sample in samples if sample.wanted.any()]
    counts = (min(_HELD_OUT // len(damaged), s.data.size // _SPARSELY + 1) for s in damaged)
    tests = [t for s, n in zip(damaged, counts, strict=True) for t in _held_out(s, plane, n, rng)]
    if not tests:
        return None
    truth = np.concatenate([test.data.reshape(-1)[test.places] for test in tests])
    found = []
    for done, stencil in enumerate(stencils):
        yield done / len(stencils)
        if (model := _learnt(samples, stencil, scale, rng)) is not None:
            values, variances, residuals = np.hstack(
                [model.conditioned(*t, scale, 0) for t in tests]
            )
            known = np.isfinite(values)
            squares = np.square((values - truth) / scale)
            if known.any():  # A stencil that does not reach out of a gap must not gain by it.
                error = scale * math.sqrt(np.mean(np.where(known, squares, squares[known].max())))
                levels = _calibration(
                    squares[known] / variances[known],
                    *(each[known] for each in (variances, residuals)),
                )
                found.append(Fitted(replace(model, floor=levels[0], gain=levels[1]), error))
    return min(found, key=lambda fitted: fitted.error, default=None)


def _held_out(
    sample: Sample, plane: tuple[int, int], count: int, rng: np.random.Generator
) -> list[_HeldOut]:
    """Hide copies of the gaps, shifted within the plane, until about so many voxels are scored."""
    tests, gaps = [], np.count_nonzero(sample.wanted)
    copies = int(np.clip(math.ceil(count / gaps), 2, _MOST_SHIFTS))
    for _ in range(copies):
        shifts = rng.integers(_NEAREST, _FURTHEST + 1, 2) * rng.choice([-1, 1], 2)
        hidden = np.roll(sample.wanted, shifts, plane) & ~sample.missing
        places = np.flatnonzero(hidden)
        if len(places) > count // copies:
            places = np.sort(rng.choice(places, count // copies + 1, replace=False))
        if len(places):
            tests.append(_HeldOut(sample.data, hidden | sample.missing, places))
    return tests


def _learnt(
    samples: Sequence[Sample], stencil: Stencil, scale: float, rng: np.random.Generator
) -> Model | None:
    axis = stencil.axis
    slices = 1 if axis is None else samples[0].data.shape[axis]
    count = max(_DRAWS // slices, _DRAWS_A_SLICE) // len(samples)
    draws = [_drawn(sample.data.shape, axis, count, rng) for sample in samples]
    found = {}
    for number in range(slices):
        rows = [
            _differences(sample, places + number * step, stencil.offsets)
            for sample, (places, step) in zip(samples, draws, strict=True)
        ]
        if (covariance := _covariance(np.concatenate(rows) / scale)) is not None:
            found[number] = covariance
    if 2 * len(found) <= slices:
        return None
    nearest = (min(found, key=lambda other: abs(other - number)) for number in range(slices))
    return Model.of_covariances(stencil.offsets, axis, np.stack([found[n] for n in nearest]))


def _drawn(
    shape: tuple[int, ...], axis: int | None, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, int]:
    """Return distinct places in the first slice along an axis, and the step to the next slice."""
    first = [1 if other == axis else size for other, size in enumerate(shape)]
    picked = np.sort(rng.choice(math.prod(first), min(count, math.prod(first)), replace=False))
    places = np.ravel_multi_index(np.unravel_index(picked, first), shape)
    return np.asarray(places), 0 if axis is None else math.prod(shape[axis + 1 :])


def _differences(sample: Sample, places: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    places = places[~sample.missing.flat[places]]
    table = np.empty((len(places), len(offsets) - 1))
    steps, patterns = patterns_at(sample.missing, places, offsets)
    kernels.gather(sample.data.reshape(-1), places, steps, patterns, table)
    return table


def _covariance(table: np.ndarray) -> np.ndarray | None:
    """Return the second moments of (place, neighbour), from the rows that are whole."""
    absent = np.isnan(table)
    used = np.count_nonzero(absent, axis=0) < (1 - _SELDOM) * len(table)
    rows = table[~absent[:, used].any(axis=1)][:, used]
    if 3 * rows.shape[1] < len(used) or len(rows) < _FEWEST * rows.shape[1]:
        return None
    moments = rows.T @ rows / len(rows)
    level = np.trace(moments) / len(moments) + 1e-20
    # One that was left out tells nothing, should it be measured elsewhere.
    covariance = np.eye(len(used)) * level * 1e4
    covariance[np.ix_(used, used)] = moments + _RIDGE * level * (np.eye(len(moments)) + 1)
    return covariance


def _calibration(
    ratios: np.ndarray, variances: np.ndarray, residuals: np.ndarray
) -> tuple[float, float]:
    """Return the floor and the gain whose mix is likeliest, and whose errors are right in sum.

    `ratios` are the squared errors over the model's variances.
    """
    usual = residuals.mean() + 1e-30

    def expected(share: float) -> np.ndarray:
        return 1 - share + share * residuals / usual

    def cost(share: float) -> float:
        return float(
            np.log(np.mean(ratios / expected(share)) + 1e-300) + np.log(expected(share)).mean()
        )

    share = min(_LOCAL_SHARES, key=cost)
    level = float(variances @ ratios / (variances @ expected(share)))
    return level * (1 - share), float(level * share / usual)
