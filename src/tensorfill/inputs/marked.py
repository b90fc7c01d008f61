"""A user's array, perhaps lazy, with everything that marks its voxels as missing or ignored."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import TypeAlias

import numpy as np

from tensorfill.aliases import Array, Shape
from tensorfill.errors import InputError
from tensorfill.inputs import xarrays
from tensorfill.inputs.arrays import as_array, check_shape
from tensorfill.inputs.axes import axes_from_names, check_axes
from tensorfill.inputs.coordinates import NO_COORDINATES, Coordinates, Coords
from tensorfill.inputs.damaged import Damaged
from tensorfill.inputs.masks import Mask, check_missing_value, find_missing, holds, is_marked
from tensorfill.inputs.planes import Planes, plane_masks
from tensorfill.inputs.saturation import with_saturation

BORDER, OUTSIDE = "border", "outside"
MissingValues: TypeAlias = complex | Sequence[complex] | None


@dataclass(frozen=True, eq=False)
class Marked:
    """The checked input of a call. Nothing has been read yet.

    Attributes
    ----------
    data
        A NumPy, masked, dask, zarr or file-backed array.
    missing, missing_values
        What marks the gaps, beside NaN, ±inf and the data's own mask.
    ignored
        What marks the voxels that are neither used nor filled. It wins over `missing`.
    ignores_border
        "border" or "outside", while that is still to be found and added to `ignored`.
    coords
        Where the planes lie.
    """

    data: Array
    axes: str | None = None
    missing: tuple[Mask, ...] = ()
    missing_values: tuple[complex, ...] = ()
    ignored: tuple[Mask, ...] = ()
    ignores_border: str | None = None
    coords: Coordinates = NO_COORDINATES

    @classmethod
    def of(
        cls,
        data: object,
        missing: object = None,
        missing_value: MissingValues = None,
        axes: object = None,
        ignore: object = None,
        planes: Planes | None = None,
        coords: Coords = None,
    ) -> Marked:
        """Check the arguments of a public function."""
        bare = as_array(data, "data")
        check_shape(bare.shape)
        if axes is None and xarrays.is_data_array(data):
            axes = axes_from_names(data.dims)
        marked = cls(bare, check_axes(axes, bare.shape)).with_missing_value(missing_value)
        if xarrays.is_data_array(data):
            marked = marked.with_own_coords(xarrays.own_coordinates(data))
        marked = marked.with_coords(coords, getattr(data, "dims", ()))
        for marker in xarrays.markers(data):
            marked = marked.with_missing_value(marker)
        marked = marked.with_missing(xarrays.laid_on(missing, data)).with_planes(planes)
        return marked.with_ignored(xarrays.laid_on(ignore, data))

    @property
    def shape(self) -> Shape:
        return tuple(self.data.shape)

    def with_missing(self, mask: object) -> Marked:
        """Add a mask of gaps, which may lack axes. None adds nothing."""
        if mask is None:
            return self
        return replace(self, missing=(*self.missing, self._laid_on(mask, "missing")))

    def with_missing_value(self, value: MissingValues) -> Marked:
        """Add a value that marks gaps, or a list of them. None adds nothing."""
        listed = isinstance(value, Sequence) and not isinstance(value, str | bytes)
        values: list = list(value) if listed else [value]  # type: ignore[arg-type]
        for each in values:
            check_missing_value(each)
        return replace(
            self, missing_values=(*self.missing_values, *(v for v in values if v is not None))
        )

    def with_planes(self, planes: Planes | None) -> Marked:
        """Add whole planes to the gaps, by their numbers."""
        masks = () if planes is None else plane_masks(planes, self.shape, self.axes)
        return reduce(Marked.with_missing, masks, self)

    def with_coords(self, coords: Coords, names: Sequence[Hashable] = ()) -> Marked:
        """Add a user's coordinates, which may be keyed by these names of the axes too."""
        if coords is None:
            return self
        return replace(self, coords=self.coords.with_given(coords, self.shape, self.axes, names))

    def with_own_coords(self, own: Mapping[int, object]) -> Marked:
        """Add the coordinates that the data bring, by axis. They never cause an error."""
        return replace(self, coords=self.coords.with_own(own, self.shape, self.axes))

    def with_ignored(self, mask: object) -> Marked:
        """Add a mask of voxels to leave alone, or "border" or "outside". None adds nothing."""
        if mask is None:
            return self
        if not isinstance(mask, str):
            return replace(self, ignored=(*self.ignored, self._laid_on(mask, "ignore")))
        if mask not in (BORDER, OUTSIDE):
            raise InputError(
                f"ignore must be a mask or {BORDER!r} or {OUTSIDE!r}, not {mask!r}."
                " To read a file, use tensorfill.open(path).data."
            )
        return replace(self, ignores_border=BORDER if self.ignores_border == BORDER else mask)

    def read(self) -> Damaged:
        """Load the whole array, and find its bad voxels."""
        missing = [mask.read() for mask in self.missing]
        ignored = (mask.read() for mask in self.ignored)
        damaged = find_damage(np.asanyarray(self.data), missing, self.missing_values, ignored)
        damaged = replace(damaged, coords=self.coords)
        return with_saturation(damaged, missing, self.missing_values)

    def _laid_on(self, mask: object, name: str) -> Mask:
        return Mask.over(as_array(mask, name), self.shape, self.axes)


def _add(gaps: np.ndarray, marks: np.ndarray) -> None:
    """Few marks are set one by one, which leaves most pages of a large array untouched.

    NumPy is slow to repeat a mask along the last axis, too, so there more of them count as few.
    """
    few = marks.size / (8 if marks.shape[-1:] == (1,) else 1000)
    if marks.ndim < gaps.ndim or np.count_nonzero(marks) > few:
        gaps |= marks
    elif len(flat := np.flatnonzero(marks)):
        places = zip(np.unravel_index(flat, marks.shape), marks.shape, strict=True)
        gaps[tuple(at if size > 1 else slice(None) for at, size in places)] = True


def find_damage(
    values: np.ndarray,
    missing: Iterable[np.ndarray] = (),
    missing_values: Iterable[complex] = (),
    ignored: Iterable[np.ndarray] = (),
) -> Damaged:
    """Combine the marks over some values. The masks are in memory, and broadcast to the values."""
    gaps = find_missing(values)
    for value in missing_values:
        gaps |= holds(values, value)
    for mask in missing:
        _add(gaps, is_marked(mask))
    left_alone = np.zeros((1,) * values.ndim, bool)
    for mask in ignored:
        left_alone = left_alone | is_marked(mask)
    data = np.asarray(np.ma.getdata(values))
    if not left_alone.any():
        return Damaged(data, gaps)
    gaps &= ~left_alone
    return Damaged(data, gaps, np.broadcast_to(left_alone, gaps.shape))
