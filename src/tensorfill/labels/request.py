"""Check what a user passes to `complete_labels`."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tensorfill.aliases import Array, Shape
from tensorfill.errors import InputError, InputTypeError
from tensorfill.inputs.arrays import as_array, check_shape, is_lazy
from tensorfill.inputs.masks import aligned_shape
from tensorfill.inputs.xarrays import laid_on
from tensorfill.labels.memory import MemoryBudget
from tensorfill.labels.stack import Slice, spatial_axes

_NOT_WHOLE = (
    "Labels must be integers or bool, or floats that are whole numbers, not {}. To fill an image,"
    " use tensorfill.complete."
)


@dataclass(frozen=True)
class LabelRequest:
    """Checked arguments. The arrays may be lazy."""

    labels: Array
    missing: Array | None  # boolean, of the labels' shape
    image: Array | None  # of the labels' shape, perhaps with channels after it
    axis: int | None
    spacing: tuple[float, ...]
    seed: int
    every_object: bool = False  # whether a slice with any label shows all that are on it
    float_dtype: np.dtype | None = None  # of the labels as given, if they were floats
    apart: Shape = ()  # axes of a series whose volumes have nothing to do with each other
    budget: MemoryBudget = field(default_factory=MemoryBudget)
    # With labels as unsigned numbers: the one label to fill, and slices on which a
    # label (or None for all) is known even if it is absent.
    only: int | None = None
    accepted: frozenset[tuple[int | None, Slice]] = frozenset()

    @classmethod
    def parse(
        cls,
        labels: object,
        missing: object = None,
        image: object = None,
        axis: object = None,
        spacing: object = None,
        seed: object = 0,
        every_object: object = False,
    ) -> LabelRequest:
        bare = as_array(labels, "labels")
        shape = tuple(bare.shape)
        check_shape(shape)
        if bare.dtype.kind not in "biuf":
            raise InputTypeError(_NOT_WHOLE.format(bare.dtype))
        if not isinstance(every_object, bool | np.bool_):
            raise InputTypeError(f"every_object must be True or False, not {every_object!r}.")
        if len(spatial_axes(shape)) < 2:
            raise InputError(f"Labels of shape {shape} are a single row, with no slices to fill.")
        if isinstance(seed, bool) or not isinstance(seed, numbers.Integral) or int(seed) < 0:
            raise InputError(f"seed must be a whole number, 0 or more, not {seed!r}.")
        mask = None if missing is None else _mask(laid_on(missing, labels), shape)
        if isinstance(bare, np.ma.MaskedArray):
            if np.ma.is_masked(bare):
                mask = np.ma.getmaskarray(bare) | (False if mask is None else np.asarray(mask))
            bare = bare.data
        floats = bare.dtype if bare.dtype.kind == "f" else None
        if floats is not None:
            bare, mask = _from_floats(bare, mask)
        values = None if image is None else _image(image, shape)
        along, sizes = _axis(axis, shape), _spacing(spacing, shape)
        return cls(bare, mask, values, along, sizes, int(seed), bool(every_object), floats)

    def as_given(self, labels: Any) -> Any:
        """Return labels in the dtype that the user gave."""
        return labels if self.float_dtype is None else labels.astype(self.float_dtype, copy=False)

    def wants(self, label: int) -> bool:
        return self.only in (None, label)

    def id_of(self, label: int) -> int:
        """Return a label as the user knows it, from its bits as an unsigned number."""
        return int(np.array(label, f"u{self.labels.dtype.itemsize}").view(self.labels.dtype))


def _from_floats(labels: Any, mask: Array | None) -> tuple[Array, Array | None]:
    """Return the labels as the smallest integers that hold them, and the mask with any NaN."""
    if is_lazy(labels):
        import dask.array as da

        labels = da.asarray(labels)
    elif mask is not None:
        mask = np.asarray(mask)  # or a lazy mask would make the labels lazy
    lost = np.isnan(labels)
    known = np.where(lost if mask is None else lost | mask, 0, labels)
    facts = np.stack([known.min(), known.max(), (known != np.rint(known)).any(), lost.any()])
    low, high, has_fraction, has_nan = np.asarray(facts).tolist()
    if has_fraction or not -(2**63) <= low <= high < 2**63:
        raise InputTypeError(_NOT_WHOLE.format("fractions" if has_fraction else "infinite or huge"))
    dtype = np.min_scalar_type(int(high) if low >= 0 else -int(max(-low, high + 1)))
    return known.astype(dtype), (lost if mask is None else lost | mask) if has_nan else mask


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
