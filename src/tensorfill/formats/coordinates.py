"""Where the planes lie: as a step where that says it all, and else as `Image.coords`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tensorfill.formats.conversion import factor, is_time_unit
from tensorfill.formats.image import Image

_UNEVEN = 0.01  # of a step


def even_step(values: np.ndarray, rounding: float = 0.0) -> float | None:
    """Return the step between numbers if it is constant, but for their own `rounding`."""
    if len(values) < 2 or not np.isfinite(values).all():
        return None
    first, last = float(str(values[0])), float(str(values[-1]))  # 34.01, not its float32 neighbour
    step = (last - first) / (len(values) - 1)
    slack = max(_UNEVEN * abs(step), rounding) + float(np.spacing(np.abs(values).max()))
    is_even = step and np.allclose(values, np.linspace(first, last, len(values)), 0, slack)
    return float(f"{step:.12g}") if is_even else None


def with_coords(image: Image, letter: str, values: np.ndarray, rounding: float = 0.0) -> Image:
    """Place the planes along an axis, if it is there and they have dates or uneven positions."""
    axis = (image.axes or "").find(letter)
    if axis < 0 or len(values) != image.shape[axis] or not np.isfinite(values).any():
        return image
    if values.dtype.kind != "M" and (len(values) < 2 or even_step(values, rounding)):
        return image
    return replace(image, coords={**image.coords, axis: values})


def mean_step(values: np.ndarray) -> float:
    """Return the mean step from the first number to the last, or NaN if there is only one."""
    span = float(values[-1]) - float(values[0])
    return float(f"{span / (len(values) - 1):.12g}") if len(values) > 1 else np.nan


def positions(image: Image, axis: int) -> np.ndarray | None:
    """Return an axis' coords, or else the positions that its calibration gives, if it has any."""
    if axis in image.coords:
        return image.coords[axis]
    step, start, unit = (
        values[axis] if values else None for values in (image.scale, image.translation, image.units)
    )
    if step is None and start is None and unit is None:
        return None
    step, column = float(step or 1.0), "XYZ".find(image.axes[axis]) if image.axes else -1
    if image.affine is not None and column >= 0 and is_along_axes(image):
        step *= np.sign(image.affine[column, column])
    return float(start or 0.0) + step * np.arange(image.shape[axis])


def is_along_axes(image: Image) -> bool:
    """Tell whether positions can give the orientation: they flip an axis, but cannot turn it."""
    directions = np.eye(3) if image.affine is None else image.affine[:3, :3]
    return np.allclose(directions, np.diag(np.diag(directions)), 0, 1e-6 * abs(directions).max())


def seconds_since_first(image: Image) -> np.ndarray | None:
    """Return the coords along T in seconds, if there are any and none is absent."""
    times, unit = image.coords.get((image.axes or "").find("T")), image.along("T")[2]
    if times is None or not np.isfinite(times).all():
        return None
    if times.dtype.kind == "M":
        return (times - times[0]) / np.timedelta64(1, "s")
    return (times - times[0]) * factor(unit, "second") if is_time_unit(unit) else None
