"""Fill what the factors leave: from each pixel's other dates, and from the same date's pixels."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator

import numpy as np

from tensorfill.solvers.local.courses.cube import spread
from tensorfill.solvers.local.courses.kernels import Courses, Kernels
from tensorfill.threads import parallel_map

_FITTED = 8  # pixels on which the kernel is fitted
_SWEEPS = 6
_FADE = 0.07  # of a misfit, for each pixel that it is spread
_PIECE, _TURN = 1 << 16, 8  # entries at a time, and pieces between two chances to cancel


def fill(
    residuals: np.ndarray, times: np.ndarray, frequency: float, rng: np.random.Generator
) -> Generator[float, None, tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Take (date, ..., row, column) with NaN in the gaps, and return three such arrays.

    They are the fill from the other dates, the same with each date's leave-one-out misfit spread
    into its gaps, and that one's variance.
    """
    known = np.isfinite(residuals)
    scale = np.sqrt(np.mean(np.square(residuals[known]), dtype=float)).astype(np.float32) + 1e-12
    measured = np.where(known, residuals / scale, 0)
    values, noise = measured, np.where(known, 0, np.float32(np.inf))
    flat = known.reshape(len(times), -1)
    seen = np.flatnonzero(flat.any(axis=0))
    sample = _courses(times, values, noise, rng.choice(seen, min(len(seen), _FITTED), False))
    kernel = Kernels.usual(np.zeros(len(sample.values), int), frequency).fitted(sample, _SWEEPS)
    reach = np.clip(spread(np.where(known, 1, np.float32(np.nan)), _FADE), 1e-3, 0.95)
    explained = 0.8 * reach**3  # of a gap's variance, by the pixels around it
    means, variances = np.empty((2, *residuals.shape), np.float32)

    def predict(part: slice) -> None:
        found = kernel.left_out(_courses(times, values, noise, part))
        for out, each in zip((means, variances), found, strict=True):
            out.reshape(flat.shape)[:, part] = each.T

    # In a second pass, what has been spread into the gaps informs the dates around them.
    passes = 2 if (known.any(axis=(-2, -1)) != known.all(axis=(-2, -1))).any() else 1
    for done in range(passes):
        for share in in_pieces(predict, *flat.shape):
            yield (done + share) / passes
        deviations = np.sqrt(variances)
        misfits = deviations * spread(
            np.where(known, (measured - means) / deviations, np.nan), _FADE
        )
        values = np.where(known, measured, means + misfits / reach)
        noise = np.where(known, 0, variances * (1 / explained - 1))
    return means * scale, (means + misfits) * scale, variances * (1 - explained) * scale**2


def in_pieces(work: Callable[[slice], None], dates: int, pixels: int) -> Iterator[float]:
    """Work on a few pixels at a time, side by side, yielding the share done."""
    step = max(_PIECE // dates, 1)
    parts = [slice(start, start + step) for start in range(0, pixels, step)]
    for done in range(0, len(parts), _TURN):
        yield done / len(parts)
        parallel_map(work, parts[done : done + _TURN])


def _courses(
    times: np.ndarray, values: np.ndarray, noise: np.ndarray, pixels: slice | np.ndarray
) -> Courses:
    return Courses(times, *(each.reshape(len(times), -1)[:, pixels].T for each in (values, noise)))
