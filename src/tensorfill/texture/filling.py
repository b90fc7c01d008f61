"""Texture the estimates for an array's gaps, or a finished result."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tensorfill import compiled, motion
from tensorfill.errors import InputError
from tensorfill.inputs.damaged import Damaged
from tensorfill.inputs.units import to_dtype
from tensorfill.results import Progress, ProgressCallback, Report, Result
from tensorfill.solvers.local.planes.roles import Roles, find_roles
from tensorfill.solvers.method import Problem
from tensorfill.texture.planes import Planes
from tensorfill.texture.stage import texture_planes
from tensorfill.threads import one_blas_thread

_LOOPS = (*motion.LOOPS, *(f"{__package__}.{name}" for name in ("bands", "grain", "patches")))
_STAGE = "adding texture"
_ANY = 1e3  # deviations: with no uncertainty, the donors alone say what is lacking


class Textured(NamedTuple):
    """A textured fill, in the order of ``data[gaps]``.

    `lacking` is the share of its fine detail that the plain fill did not have.
    """

    values: np.ndarray
    uncertainty: np.ndarray | None
    report: Report
    lacking: float


def check_dtype(dtype: np.dtype) -> None:
    """Refuse data that cannot be textured, before any time is spent on their plain fill."""
    if dtype.kind not in "iuf":
        raise InputError(f"Texture needs real intensities, not {dtype}. Fill these without it.")


def add_texture(
    damaged: Damaged,
    values: np.ndarray,
    uncertainty: np.ndarray | None,
    report: Report,
    axes: str | None,
    seed: int,
    progress: ProgressCallback | None,
) -> Textured:
    """Texture a plain fill, which is given in the order of ``data[gaps]``."""

    def tell(fraction: float) -> None:
        if progress:
            progress(Progress(fraction, _STAGE))

    check_dtype(damaged.data.dtype)
    while not compiled.ready(*_LOOPS, timeout=0.1):
        tell(0.0)
    planes = Planes.of(damaged, _roles(damaged, axes), seed)
    offset, scale = planes.at_gaps(planes.offset), planes.at_gaps(planes.scale)
    fill, errors = (planes.flat(array) for array in (planes.fill, planes.errors))
    fill[damaged.places] = plain = to_dtype((values - offset) / scale, fill.dtype)
    errors[damaged.places] = np.fmin(np.inf if uncertainty is None else uncertainty / scale, _ANY)
    with one_blas_thread():
        lacking = texture_planes(planes, tell)
    result = np.clip(
        values + (fill[damaged.places] - plain).astype(np.float64) * scale,
        np.fmin(values, planes.at_gaps(planes.lowest)),
        np.fmax(values, planes.at_gaps(planes.highest)),
    )
    if planes.whole_numbers:
        result = np.rint(result)
    if damaged.saturated is not None:
        floor = damaged.data[damaged.gaps]
        np.maximum(result, floor, out=result, where=damaged.saturated[damaged.gaps])
    report = replace(report, texture=True)
    if uncertainty is None:
        return Textured(result, None, report, lacking)
    # What is added knows nothing of the plain fill's error, so their squares add up.
    errors = np.hypot(uncertainty, result - values)
    peak = float(errors.max()) or 1.0
    report = replace(report, expected_rmse=peak * math.sqrt(np.mean(np.square(errors / peak))))
    return Textured(result, to_dtype(errors, np.dtype(np.float32)), report, lacking)


def textured(
    plain: Result,
    *,
    axes: str | None = None,
    ignored: np.ndarray | None = None,
    seed: int = 0,
    origin: tuple[int, ...] | None = None,
    progress: ProgressCallback | None = None,
) -> tuple[Result, float]:
    """Texture a result in memory, without solving again.

    Also return the share of the fine detail that the plain fill lacks. `origin` is where the
    result begins, if it is a part of a larger array.
    """
    data, gaps = np.asarray(plain.data), np.asarray(plain.missing)
    if not gaps.any():
        return plain, 0.0
    unknown = ~np.isfinite(data) if ignored is None else ~np.isfinite(data) | ignored
    damaged = Damaged(data, gaps, unknown & ~gaps, corner=origin or ())
    errors = None if plain.uncertainty is None else np.asarray(plain.uncertainty)[gaps]
    found = add_texture(
        damaged, data[gaps].astype(float), errors, plain.report, axes, seed, progress
    )
    filled, uncertainty = data.copy(), np.zeros(data.shape, np.float32)
    filled[gaps] = to_dtype(found.values, data.dtype)
    if found.uncertainty is None:
        return Result(filled, gaps, found.report), found.lacking
    uncertainty[gaps] = found.uncertainty
    return Result(filled, gaps, found.report, lambda: uncertainty), found.lacking


def _roles(damaged: Damaged, axes: str | None) -> Roles:
    """Read the axes as the solvers do, which never see those of length 1."""
    kept = [axis for axis, size in enumerate(damaged.shape) if size > 1]
    single = [axis for axis, size in enumerate(damaged.shape) if size == 1]
    while len(kept) < 2:
        kept = sorted([*kept, single.pop()])
    data, missing = (array.squeeze(tuple(single)) for array in (damaged.data, damaged.unusable))
    letters = axes and "".join(axes[axis] for axis in kept)
    roles = find_roles(Problem(data, missing, letters)).renumbered(kept)
    return replace(roles, series=(*single, *roles.series))
