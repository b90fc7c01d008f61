"""Put the planes that a user asks for among the measured ones, and pick them out again."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tensorfill.aliases import UserArray
from tensorfill.errors import InputError
from tensorfill.formats.conversion import factor, unit_name
from tensorfill.formats.coordinates import positions
from tensorfill.formats.lazy import as_dask
from tensorfill.formats.resampling import check_axis, taken, with_planes
from tensorfill.inputs import new_planes
from tensorfill.inputs.axes import SPATIAL, UNKNOWN
from tensorfill.inputs.coordinates import Coordinate, Coordinates
from tensorfill.inputs.marked import Marked
from tensorfill.inputs.masks import Mask
from tensorfill.inputs.max_gap import MaxGap, parse_max_gap
from tensorfill.inputs.new_planes import NewPlanes
from tensorfill.inputs.planes import find_axis
from tensorfill.results import Report, Result
from tensorfill.runs.opening import Input

ISOTROPIC = "isotropic"
LEFT_OUT = "These variables are not resampled, and are left out: {}."
_ROUNDING = 1e-3  # by which a file's voxel sizes may miss a whole ratio


@dataclass(frozen=True)
class Grid:
    """The planes that a user asks for."""

    axis: object
    factor: object = None
    at: object = None
    step: object = None
    max_gap: MaxGap = None

    def __post_init__(self) -> None:
        if sum(given is not None for given in (self.factor, self.at, self.step)) != 1:
            raise InputError("Say where the planes go with one of factor, step and at.")

    def planes(self, opened: Input) -> NewPlanes:
        marked = opened.marked
        letters = marked.axes or UNKNOWN * len(marked.shape)
        stacked = [
            a for a, size in zip(letters, marked.shape, strict=True) if a in "TZ" and size > 1
        ]
        name = stacked[0] if self.axis is None and len(stacked) == 1 else self.axis
        axis = find_axis(
            name, marked.shape, letters, "new planes", "axis=0 (--axis 0)", opened.names
        )
        check_axis(opened.image, axis)
        measured = _places(opened, axis)
        measured = np.arange(marked.shape[axis], dtype=float) if measured is None else measured
        new_planes.check_measured(measured, axis)
        if self.at is not None:
            wanted = new_planes.as_given(measured, self.at)
        elif self.step is not None:
            wanted = new_planes.by_step(measured, self.step, opened.unit(axis))
        elif isinstance(self.factor, str) and self.factor.lower() == ISOTROPIC:
            wanted = new_planes.by_step(measured, _isotropic_step(opened, axis, letters))
        else:
            wanted = new_planes.by_factor(measured, self.factor)
        return NewPlanes.of(axis, measured, wanted)

    def joint(self, opened: Input) -> tuple[Input, NewPlanes]:
        """Return the input on the joint grid, with its new planes missing."""
        planes = self.planes(opened)
        marked = _on_joint_grid(opened.marked, planes, self.max_gap is not None)
        units = [opened.unit(axis) for axis in range(len(marked.shape))]
        limits = parse_max_gap(self.max_gap, marked, opened.names, units, opened.image.scale)
        everything = replace(planes, kept=np.arange(len(planes.places)), wanted=planes.places)
        image = with_planes(opened.image, planes if planes.keeps_all else everything)
        image = replace(image, data=marked.data, warnings=(*image.warnings, *planes.warnings))
        return replace(opened, image=image, marked=marked, limits=limits), planes


def _places(opened: Input, axis: int) -> np.ndarray | None:
    """Return where the planes along an axis lie, if that is known."""
    if axis in opened.marked.coords.along:
        return opened.marked.coords.along[axis].values
    return positions(opened.image, axis)


def _isotropic_step(opened: Input, axis: int, letters: str) -> float:
    """Return the finest step among the other axes of space, in this one's unit."""
    named = [n for n, letter in enumerate(letters) if letter in SPATIAL and n != axis]
    others = (
        named or [n for n, letter in enumerate(letters) if letter == UNKNOWN and n != axis][-2:]
    )
    unit, steps = opened.unit(axis), {}
    for n in (axis, *others):
        places, own = _places(opened, n), opened.unit(n)
        is_comparable = own == unit or (unit_name(own) and unit_name(unit))
        if places is not None and places.dtype.kind == "f" and len(places) > 1 and is_comparable:
            scale = factor(unit_name(own), unit_name(unit))
            steps[n] = float(np.median(np.abs(np.diff(places)))) * scale
    if letters[axis] not in SPATIAL + UNKNOWN or axis not in steps or len(steps) < 2:
        raise InputError(
            f"To be made isotropic, axis {axis} and another must be axes of space whose steps"
            " are known. Give the voxel's size with spacing (--spacing), or give a factor."
        )
    own_step, finest = steps.pop(axis), min(steps.values())
    if own_step < finest * (1 - _ROUNDING):
        raise InputError(
            f"Axis {axis} is the finest already: its step is {own_step:.4g}, and the others' at"
            f" least {finest:.4g}. Resample those."
        )
    times = round(own_step / finest)
    return own_step / times if abs(own_step / finest / times - 1) < _ROUNDING else finest


def _on_joint_grid(marked: Marked, planes: NewPlanes, may_stay_open: bool) -> Marked:
    """A new plane starts as a copy of the nearest, which is right for the voxels that are ignored.

    If it `may_stay_open`, it starts blank, so that none of it passes for measured.
    """
    axis = planes.axis

    def spread(mask: Mask) -> Mask:
        if mask.shape[axis] == 1:
            return mask
        long = [n for n, size in enumerate(mask.array.shape) if size > 1]
        own = long[sum(size > 1 for size in mask.shape[:axis])]
        shape = (*mask.shape[:axis], len(planes.nearest), *mask.shape[axis + 1 :])
        return Mask(taken(mask.array, planes.nearest, own), shape)

    data = taken(marked.data, planes.nearest, axis)
    is_new = planes.is_new.reshape([-1 if n == axis else 1 for n in range(data.ndim)])
    if may_stay_open:
        held = [v for v in marked.missing_values if np.array(v).real.astype(data.dtype) == v]
        blank = np.array(np.nan if data.dtype.kind in "fc" else [*held, 0][0]).astype(data.dtype)
        data = (np.ma.where if np.ma.isMaskedArray(data) else np.where)(is_new, blank, data)
    return replace(
        marked,
        data=data,
        missing=tuple(map(spread, marked.missing)),
        ignored=tuple(map(spread, marked.ignored)),
        coords=Coordinates({**marked.coords.along, axis: Coordinate.of(planes.places)}),
    ).with_missing(is_new)


def with_spacing(opened: Input, spacing: Sequence[float] | None) -> Input:
    """Return the input with the voxel's size that a user gives, in the unit of X."""
    if spacing is None:
        return opened
    image, sizes = opened.image, np.asarray(spacing)
    is_usable = sizes.shape == (len(image.shape),) and sizes.dtype.kind in "iuf"
    if not is_usable or not (np.isfinite(sizes) & (sizes > 0)).all():
        raise InputError(
            f"spacing must be {len(image.shape)} numbers above 0, one for each axis, not"
            f" {spacing!r}."
        )
    letters, affine = image.axes or UNKNOWN * len(sizes), image.affine
    units = tuple(
        image.along("X")[2] if a in SPATIAL else opened.unit(n) for n, a in enumerate(letters)
    )
    if affine is not None:
        wanted = [
            sizes[letters.index(a)] / (image.along(a)[0] or 1) if a in letters else 1 for a in "XYZ"
        ]
        affine = affine @ np.diag([*wanted, 1])
    image = replace(image, scale=tuple(sizes), units=units, affine=affine)
    along = opened.marked.coords.along.items()
    kept = {n: own for n, own in along if own.positions is not None or own.values.dtype.kind != "f"}
    return replace(
        opened, image=image, units=units, marked=replace(opened.marked, coords=Coordinates(kept))
    )


def wanted_of(result: Result, planes: NewPlanes) -> Result:
    """Keep the wanted planes of a result on the joint grid, and report on those alone."""
    if planes.keeps_all:
        return result
    pick = partial(taken, planes=planes.kept, axis=planes.axis)
    data, missing, report = pick(result.data), pick(result.missing), result.report
    errors = None if result.uncertainty is None else pick(result.uncertainty)
    if report.filled:  # A lazy result has not counted them.
        report = _recounted(report, missing, errors)
    return Result(data, missing, report, None if errors is None else errors.copy)


def _recounted(report: Report, missing: UserArray, errors: UserArray) -> Report:
    filled, report = int(missing.sum()), replace(report, planes=None)  # Those count the joint grid.
    if errors is None:
        return replace(report, filled=filled)
    squares = float((as_dask(errors).astype(float) ** 2).sum())
    return replace(report, filled=filled, expected_rmse=(squares / max(filled, 1)) ** 0.5)
