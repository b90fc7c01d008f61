"""Empirical orthogonal functions: each pixel's course over dates or bands mixes a few patterns."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from tensorfill.errors import InputError
from tensorfill.solvers.method import Fitted, Iterate, Iterates, Method, Problem
from tensorfill.solvers.options import (
    Stopping,
    axis_name,
    count,
    iterations_option,
    one_or_each,
    option,
    tolerance_option,
)
from tensorfill.solvers.windows import find_plane

_SAMPLES = 3000  # pixels that the patterns are learnt from
_PIECE = 1 << 20  # entries that are filled at once
_MOST_PATTERNS = 16


@dataclass(frozen=True)
class Options(Stopping):
    tolerance: float = tolerance_option(2e-3)
    max_iterations: int = iterations_option(200)
    rank: int | None = option(
        None, "The most patterns. By default half the planes, up to 16.", count
    )
    plane: tuple[int | str, ...] | None = option(
        None,
        "The two axes of the image plane. By default, from the data.",
        one_or_each(axis_name),
    )


@dataclass(frozen=True)
class Model:
    """A pixel's course is ``mean + patterns @ z`` plus noise, with standard normal z."""

    mean: np.ndarray
    patterns: np.ndarray
    noise: np.ndarray  # each plane's variance

    def posterior(self, courses: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the covariance of z, for each row of (pixel, plane) arrays."""
        rank, weighted = self.patterns.shape[1], self.patterns / self.noise[:, None]
        # Neighbours mostly have the same gaps, and so the same covariance.
        changes = np.append(True, (known[1:] != known[:-1]).any(axis=1))
        products = (weighted[:, :, None] * self.patterns[:, None]).reshape(-1, rank * rank)
        precisions = (known[changes] @ products).reshape(-1, rank, rank) + np.eye(rank)
        covariances = np.linalg.inv(precisions)[np.cumsum(changes) - 1]
        pulls = ((courses - self.mean) * known) @ weighted
        return np.einsum("pij,pj->pi", covariances, pulls), covariances

    def fit(self, courses: np.ndarray, known: np.ndarray) -> np.ndarray:
        """Return the expected courses, without their noise."""
        return self.mean + self.posterior(courses, known)[0] @ self.patterns.T

    def refitted(self, courses: np.ndarray, known: np.ndarray) -> Model:
        """Take a step of expectation maximisation, in which only measured entries count."""
        means, covariances = self.posterior(courses, known)
        rank, counts = means.shape[1], known.sum(axis=0)
        means = np.column_stack([means, np.ones(len(means))])
        squares = means[:, :, None] * means[:, None]
        squares[:, :rank, :rank] += covariances
        grams = (known.T @ squares.reshape(len(means), -1)).reshape(-1, rank + 1, rank + 1)
        targets = courses.T @ means
        solved = np.linalg.solve(grams + 1e-6 * np.eye(rank + 1), targets[..., None])[..., 0]
        misfits = np.sum(courses**2, axis=0) - np.sum(solved * targets, axis=1)
        # A plane of which little is measured takes after the others.
        typical = misfits.sum() / counts.sum()
        noise = np.maximum((misfits + 30 * typical) / (counts + 30), 1e-3 * typical + 1e-12)
        # Restating z so that it is standard again (parameter expansion) saves most of the steps.
        moments = squares.mean(axis=0)
        centre = moments[rank, :rank]
        root = np.linalg.cholesky(
            moments[:rank, :rank] - np.outer(centre, centre) + 1e-12 * np.eye(rank)
        )
        patterns = solved[:, :rank]
        return Model(solved[:, rank] + patterns @ centre, patterns @ root, noise)


def _first_model(courses: np.ndarray, known: np.ndarray, rank: int) -> Model:
    """Take the leading eigenvectors of the covariance, with the gaps at each plane's mean."""
    mean = courses.sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    centred = (courses - mean) * known
    values, vectors = np.linalg.eigh(centred.T @ centred / len(courses))
    values = np.maximum(values, 1e-12)
    noise = np.full(len(mean), values[: max(len(mean) - rank, 1)].mean())
    return Model(mean, vectors[:, -rank:] * np.sqrt(values[-rank:]), noise)


def _plane(problem: Problem, options: Options) -> list[int]:
    named = options.plane
    if named is None:
        if problem.data.ndim == 2:  # The pixels lie along one axis.
            return [int(np.argsort(problem.data.shape, kind="stable")[-1])]
        return list(find_plane(problem))
    if not isinstance(named, tuple) or len(named) != 2:
        raise InputError(f"plane must name two axes, not {named!r}.")
    axes = {problem.axis("plane", axis) for axis in named}
    return sorted(axis for axis in axes if axis is not None)[: problem.data.ndim - 1]


def solve(problem: Problem, options: Options, needed: np.ndarray | None = None) -> Iterates:
    """Fit ``course = mean + patterns·z + noise`` to the measured entries, by maximum likelihood.

    This is factor analysis of the matrix of pixels by planes. It has DINEOF's model, but weighs
    each pattern by how well a pixel's measured dates determine it, so that the rank needs no
    tuning. A pixel that was never measured gets the mean course.
    """
    if problem.data.dtype.kind == "c":
        raise InputError("eof fills real data only. Use auto or logtc for complex data.")
    plane = _plane(problem, options)
    ends = range(len(plane))
    data, missing = (np.moveaxis(a, plane, ends) for a in (problem.data, problem.missing))
    grid, length = data.shape[: len(plane)], math.prod(data.shape[len(plane) :])

    def rows(pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        at = np.unravel_index(pixels, grid)
        courses, gaps = (a[at].reshape(len(pixels), length) for a in (data, missing))
        return courses.astype(float), (~gaps).astype(float)

    def filled(model: Model, where: np.ndarray) -> np.ndarray:
        estimate = problem.data.copy()
        view = np.moveaxis(estimate, plane, ends)
        marks = np.moveaxis(where, plane, ends)
        pixels = np.flatnonzero(marks.any(axis=tuple(range(len(plane), data.ndim))))
        step = max(_PIECE // (length + model.patterns.shape[1] ** 2), 1)
        for piece in (pixels[start : start + step] for start in range(0, len(pixels), step)):
            at = np.unravel_index(piece, grid)
            fits = model.fit(*rows(piece)).reshape(-1, *data.shape[len(plane) :])
            view[at] = np.where(marks[at], fits, view[at])
        return estimate

    def fitted(model: Model) -> Fitted:
        return Fitted(filled(model, np.broadcast_to(True, problem.data.shape)), rank)

    wanted = problem.wanted if needed is None else needed
    seen = np.flatnonzero(~missing.all(axis=tuple(range(len(plane), data.ndim))))
    rng = np.random.default_rng(problem.seed)
    sample = rows(np.sort(rng.choice(seen, min(len(seen), _SAMPLES), replace=False)))
    rank = min(options.rank or min(max(length // 2, 1), _MOST_PATTERNS), length)
    model = _first_model(*sample, rank)
    while True:
        previous, model = model, model.refitted(*sample)
        change = np.abs(np.log(model.noise / previous.noise)).mean()
        yield Iterate(partial(filled, model, wanted), float(change), model=partial(fitted, model))


METHOD = Method(
    "eof",
    "Learns how the planes vary together, and fills each pixel from its other dates or bands.",
    Options,
    solve,
    "Tipping and Bishop, Probabilistic Principal Component Analysis, JRSS B 1999",
    footprint=5,
)
