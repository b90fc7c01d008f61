"""Check what a user passes to `complete_labels`."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass, field

import numpy as np

from tensorfill.aliases import Array, Shape
from tensorfill.errors import InputError, InputTypeError
from tensorfill.inputs.arrays import as_array, check_shape, is_lazy
from tensorfill.inputs.masks import aligned_shape
from tensorfill.inputs.xarrays import laid_on
from tensorfill.labels.memory import MemoryBudget
from tensorfill.labels.stack import Slice, spatial_axes


@dataclass(frozen=True)
class LabelRequest:
    """Checked arguments. The arrays may be lazy."""

    labels: Array
    missing: Array | None  # boolean, of the labels' shape
    image: Array | None  # of the labels' shape, perhaps with channels after it
    axis: int | None
    spacing: tuple[float, ...]
    seed: int
    apart: Shape = ()  # axes of a series whose volumes have nothing to do with each other
    budget: MemoryBudget = field(default_factory=MemoryBudget)
    # For the widget, with labels as unsigned numbers: the one label to fill, and slices on which a
    # label (or None for all) is known even if it is absent.
    only: int | None = None
    checked: frozenset[tuple[int | None, Slice]] = frozenset()

    @classmethod
    def parse(
        cls,
        labels: object,
        missing: object = None,
        image: object = None,
        axis: object = None,
        spacing: object = None,
        seed: object = 0,
    ) -> LabelRequest:
        bare = as_array(labels, "labels")
        shape = tuple(bare.shape)
        check_shape(shape)
        if bare.dtype.kind not in "biu":
            raise InputTypeError(
                f"Labels must be integers or bool, not {bare.dtype}. If they are whole numbers,"
                " convert them with astype(int). To fill an image, use tensorfill.complete."
            )
        if len(spatial_axes(shape)) < 2:
            raise InputError(f"Labels of shape {shape} are a single row, with no slices to fill.")
        if isinstance(seed, bool) or not isinstance(seed, numbers.Integral) or int(seed) < 0:
            raise InputError(f"seed must be a whole number, 0 or more, not {seed!r}.")
        mask = None if missing is None else _mask(laid_on(missing, labels), shape)
        if isinstance(bare, np.ma.MaskedArray):
            if np.ma.is_masked(bare):
                mask = np.ma.getmaskarray(bare) | (False if mask is None else np.asarray(mask))
            bare = bare.data
        values = None if image is None else _image(image, shape)
        return cls(bare, mask, values, _axis(axis, shape), _spacing(spacing, shape), int(seed))


def _mask(missing: object, shape: Shape) -> Array:
    mask = as_array(missing, "missing")
    aligned = aligned_shape(mask.shape, shape, None)
    if is_lazy(mask):
        import dask.array as da

        return da.broadcast_to((da.asarray(mask) != 0).reshape(aligned), shape)
    return np.broadcast_to(
        np.ma.filled(np.asanyarray(mask), 1).astype(bool, copy=False).reshape(aligned), shape
    )


def _image(image: object, shape: Shape) -> Array:
    values = as_array(image, "image")
    if values.dtype.kind == "c":
        raise InputTypeError("The image is complex. Pass its magnitude: abs(image).")
    if shape not in (tuple(values.shape), tuple(values.shape[:-1])) or 0 in values.shape:
        raise InputError(
            f"The image's shape {values.shape} does not fit the labels' shape {shape}. It must be"
            " the same, with any colours or channels on one more axis at the end."
        )
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(np.float32), np.nan)
    return values


def _axis(axis: object, shape: Shape) -> int | None:
    if axis is None:
        return None
    if isinstance(axis, bool) or not isinstance(axis, numbers.Integral):
        raise InputTypeError(f"axis must be the number of an axis, such as 0, not {axis!r}.")
    if not -len(shape) <= int(axis) < len(shape):
        raise InputError(f"There is no axis {axis}: the labels have {len(shape)}, counted from 0.")
    if shape[int(axis)] == 1:
        raise InputError(f"The labels have only one slice along axis {axis}. Choose another axis.")
    return int(axis) % len(shape)


def _spacing(spacing: object, shape: Shape) -> tuple[float, ...]:
    if spacing is None:
        return (1.0,) * len(shape)
    try:
        sizes = np.asarray(spacing, float)
    except (TypeError, ValueError):
        sizes = np.empty(0)
    if sizes.shape != (len(shape),) or not all(0 < size < math.inf for size in sizes):
        raise InputError(
            f"spacing must be {len(shape)} positive numbers, a voxel's size along each axis,"
            f" not {spacing!r}."
        )
    return tuple(sizes.tolist())
