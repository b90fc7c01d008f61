"""Give an array, an image or a dataset other planes along one axis."""

from __future__ import annotations

from dataclasses import dataclass, replace

import dask.array as da
import numpy as np

from tensorfill.aliases import Array, Region, UserArray
from tensorfill.errors import InputError
from tensorfill.formats import times
from tensorfill.formats.conversion import factor, is_time_unit
from tensorfill.formats.coordinates import even_step, mean_step, positions
from tensorfill.formats.datasets.model import FILL, Dataset, Variable
from tensorfill.formats.georeferencing import map_grid
from tensorfill.formats.image import Image
from tensorfill.formats.lazy import Stored, as_dask
from tensorfill.inputs.new_planes import NewPlanes

_SKIPPED = 4  # planes, which are as quick to read as to pass over
# What is said of a coordinate's stored numbers, or of the cells around the former planes.
_OUTDATED = {FILL, "missing_value", "scale_factor", "add_offset", "bounds", "actual_range"}


def taken(array: UserArray, planes: np.ndarray, axis: int) -> UserArray:
    """Return an array's planes by their numbers, which may repeat. What is lazy stays so."""
    if isinstance(array, np.ndarray | da.Array):
        return np.take(array, planes, axis)
    shape = (*array.shape[:axis], len(planes), *array.shape[axis + 1 :])
    chunks = array.chunks and tuple(map(min, array.chunks, shape))
    return as_dask(Stored(_Taken(array, planes, axis), shape, array.dtype, "the input", chunks))


@dataclass(frozen=True, eq=False)
class _Taken:
    array: Array
    planes: np.ndarray
    axis: int

    def __call__(self, region: Region) -> np.ndarray:
        """Read runs of neighbouring planes, and nothing between them."""
        before, after = region[: self.axis], region[self.axis + 1 :]
        needed, order = np.unique(self.planes[region[self.axis]], return_inverse=True)
        runs = np.split(needed, np.flatnonzero(np.diff(needed) > _SKIPPED) + 1)
        parts = [
            np.take(
                self.array[(*before, slice(run[0], run[-1] + 1), *after)], run - run[0], self.axis
            )
            for run in runs
        ]
        return np.take(np.concatenate(parts, self.axis), order, self.axis)


def check_axis(image: Image, axis: int) -> None:
    letter = image.axes[axis] if image.axes else None
    if letter == "S":
        raise InputError("There are no planes between the colours of a pixel. Name another axis.")
    if letter in ("Y", "X") and map_grid(image) is not None:
        raise InputError("A georeferenced image is not resampled along Y or X. gdalwarp does that.")


def with_planes(image: Image, planes: NewPlanes) -> Image:
    """Return an image with the wanted planes in their places, each a copy of the nearest one."""
    axis, nearest = planes.axis, planes.nearest[planes.kept]

    def picked(mask: Array) -> Array:
        mask = as_dask(mask)[(None,) * (len(image.shape) - mask.ndim)]
        return taken(mask, nearest, axis) if mask.shape[axis] > 1 else mask

    known = image.provenance
    moved = replace(
        image,
        data=taken(image.stored, nearest, axis),
        missing=None,
        ignore=None if image.ignore is None else picked(image.ignore),
        provenance=known and replace(known, masks={n: picked(m) for n, m in known.masks.items()}),
        coarser=(),
        labels={},
        coords={other: places for other, places in image.coords.items() if other != axis},
        channel_names=None if image.axes and image.axes[axis] == "C" else image.channel_names,
    )
    if image.labels.keys() - {"filled"}:
        moved = moved.warning("The label images are not resampled, and are left out.")
    return _placed(moved, image, planes)


def _placed(image: Image, former: Image, planes: NewPlanes) -> Image:
    """Set the scale, the translation, the coords and the affine along the planes' axis."""
    axis, places, ndim = planes.axis, planes.wanted, len(image.shape)
    scale, start = list(image.scale or (1.0,) * ndim), list(image.translation or (0.0,) * ndim)
    units, coords = list(image.units or (None,) * ndim), dict(image.coords)
    if places.dtype.kind == "M":
        coords[axis] = places
    if places.dtype.kind == "M" and not is_time_unit(units[axis]):
        scale[axis] *= planes.stride
        return replace(image, scale=image.scale and tuple(scale), coords=coords)
    if places.dtype.kind != "f":
        units[axis] = units[axis] if is_time_unit(units[axis]) else "second"
        since = places - places[0] if places.dtype.kind == "M" else places
        places = since / np.timedelta64(1, "s") * factor("second", units[axis])
    step = even_step(places)
    column = "XYZ".find(image.axes[axis]) if image.axes and image.affine is not None else -1
    if step is None or (step < 0 and column < 0):
        coords.setdefault(axis, places)
    step = step or np.nan_to_num(mean_step(places)) or scale[axis]
    affine = image.affine
    if affine is not None and column >= 0:
        own = positions(former, axis)
        own = np.arange(2.0) if own is None or own.dtype.kind != "f" else own
        # One step of the former affine, in the units and the direction of the positions.
        stride = np.copysign(scale[axis], own[-1] - own[0])
        offset = affine[:3, column] * (places[0] - own[0]) / stride
        affine = affine.copy()
        affine[:3, 3] += offset
        affine[:3, column] *= step / stride
        for row, letter in enumerate("XYZ"):
            if (other := (image.axes or "").find(letter)) >= 0:
                start[other] += offset[row]
    else:
        start[axis] = places[0]
    scale[axis] = abs(step)
    return replace(
        image,
        scale=tuple(scale),
        translation=tuple(start) if any(start) else None,
        units=tuple(units),
        coords=coords,
        affine=affine,
    )


def dataset_with_planes(
    dataset: Dataset, names: list[str], planes: NewPlanes
) -> tuple[Dataset, list[str]]:
    """Return a dataset in which some variables have the wanted planes, and the names left out.

    Those are the others along that dimension, but for its coordinates.
    """
    chosen = dataset.variables[names[0]]
    dimension, nearest = chosen.dimensions[planes.axis], planes.nearest[planes.kept]
    listed = {dimension, *str(chosen.attributes.get("coordinates", "")).split()}
    variables = {}
    for name, variable in dataset.variables.items():
        if dimension not in variable.dimensions:
            variables[name] = variable
        elif name in names:
            stored = taken(variable.stored, nearest, variable.dimensions.index(dimension))
            variables[name] = replace(variable, stored=stored)
        elif name.rpartition("/")[2] in listed and len(variable.shape) == 1 and variable.packing:
            variables[name] = _coordinate(variable, planes, name.rpartition("/")[2] == dimension)
    folder = "".join(names[0].rpartition("/")[:2])
    if folder + dimension not in variables:
        like = Variable((dimension,), np.empty(0), {}, (1,))
        variables[folder + dimension] = _coordinate(like, planes, True)
    left_out = [name for name in dataset.variables if name not in variables]
    for name in filter(variables.__contains__, names):
        variables[name] = _without_references(variables[name], left_out)
    return replace(dataset, variables=variables, is_reshaped=True), left_out


def _coordinate(variable: Variable, planes: NewPlanes, is_own: bool) -> Variable:
    """Return a coordinate at the wanted planes. Dates are whole numbers, so they stay exact."""
    attributes = {word: v for word, v in variable.attributes.items() if word not in _OUTDATED}
    places = planes.wanted
    if variable.packing is not None:
        numbers = variable.packing.decode(np.asarray(variable.stored[:]))
        dates = times.decode(numbers, attributes.get("units"), attributes.get("calendar"))
        if not is_own or (places.dtype.kind != "M" and dates is not None):
            places = planes.between(numbers if dates is None else dates)
    if places.dtype.kind == "M":
        places, stated = times.encode(places)
        attributes |= stated
    return Variable(variable.dimensions, places, attributes, places.shape, is_new=True)


def _without_references(variable: Variable, gone: list[str]) -> Variable:
    short, attributes = {name.rpartition("/")[2] for name in gone}, dict(variable.attributes)
    for role in attributes.keys() & {"coordinates", "ancillary_variables"}:
        if names := [name for name in str(attributes.pop(role)).split() if name not in short]:
            attributes[role] = " ".join(names)
    return replace(variable, attributes=attributes)
