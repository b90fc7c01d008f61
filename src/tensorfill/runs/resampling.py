"""`resample` for arrays and images, which come back as the kind that they were."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from tensorfill.aliases import UserArray
from tensorfill.errors import InputError, unknown_name
from tensorfill.formats import Image
from tensorfill.formats.lazy import listed
from tensorfill.formats.resampling import with_planes
from tensorfill.in_memory.request import Request
from tensorfill.inputs import datasets, xarrays
from tensorfill.inputs.axes import axes_from_names
from tensorfill.inputs.marked import Marked
from tensorfill.inputs.max_gap import MaxGap
from tensorfill.inputs.new_planes import NewPlanes
from tensorfill.inputs.restoring import restored
from tensorfill.results import ProgressCallback, Result
from tensorfill.runs.joint_grid import LEFT_OUT, Grid, wanted_of, with_spacing
from tensorfill.runs.opening import Input, open_input
from tensorfill.runs.sources import is_path
from tensorfill.tiled import routing
from tensorfill.tiled.max_gap import without_long_gaps

if TYPE_CHECKING:
    from xarray import DataArray, Dataset


def resample(
    data: UserArray,
    grid: Grid,
    spacing: Sequence[float] | None,
    request: Request,
    memory: int | str | None,
    tile: Sequence[int] | None,
    progress: ProgressCallback | None,
    missing: object,
    max_gap: MaxGap,
    **marks: Any,
) -> Result:
    """Resample an array or an image, and return the same kind."""
    opened = with_spacing(open_input(data, mask=missing, **marks), spacing)
    grid = replace(grid, at=_in_the_calendar_of(data, grid.at), max_gap=max_gap)
    joint, planes = grid.joint(opened)
    marked = without_long_gaps(joint.marked, joint.limits)
    result = routing.complete(marked, replace(request, axes=marked.axes), memory, tile, progress)
    result.report.warnings[:0] = joint.image.warnings
    result = wanted_of(restored(result, None, marked), planes)
    if xarrays.is_data_array(data):
        return restored(result, _xarray_like(data, opened, planes), Marked(result.missing))
    if not isinstance(data, Image) and not is_path(data):
        return result
    image = with_planes(opened.image, planes)
    return replace(
        result, data=image.with_fill(result.data, result.missing, result.report.to_dict())
    )


def resample_dataset(
    dataset: Dataset,
    grid: Grid,
    arguments: Mapping[str, Any],
    fill: Callable[..., Result],
    progress: ProgressCallback | None,
) -> Result:
    """Resample the quantities that lie along a dimension. Other variables along it are dropped."""
    names = list(dataset.sizes)
    letters = zip(axes_from_names(names), names, strict=True)
    dimension = grid.axis if grid.axis in names else dict(letters).get(str(grid.axis).upper())
    if dimension is None:
        raise unknown_name("dimension", grid.axis, map(str, names))
    along = [name for name, each in dataset.data_vars.items() if dimension in each.dims]
    fitted = datasets.for_each_variable(dataset, None, arguments)
    fitted = {name: own for name, own in fitted.items() if name in along and dataset[name].ndim > 1}
    if not fitted:
        raise InputError(f"No variable has numbers along {dimension!r} and another dimension.")
    fill = partial(fill, grid=replace(grid, axis=dimension))
    results = datasets.fill_each(dataset, fitted, fill, progress)
    first = next(iter(results.values()))
    result = datasets.gathered(
        dataset.drop_dims([dimension]).assign_coords(first.data.coords), results, first.report
    )
    if left_out := [str(name) for name in along if name not in results]:
        result.report.warnings.append(LEFT_OUT.format(listed(left_out)))
    return result


def _in_the_calendar_of(data: object, at: object) -> object:
    """The dates of a model's own calendar count as durations since the first of the data's."""
    dates: Any = (
        np.ravel(np.asarray(at, object)) if at is not None and xarrays.is_data_array(data) else []
    )
    if not len(dates) or not hasattr(dates[0], "calendar"):
        return at
    starts = (places[0] for places in xarrays.own_coordinates(data).values())  # type: ignore[arg-type]
    first = next((start for start in starts if type(start) is type(dates[0])), None)
    if first is None:
        raise InputError(f"at is in the calendar {dates[0].calendar}, and the data are not.")
    return [date - first for date in dates]


def _xarray_like(data: DataArray, opened: Input, planes: NewPlanes) -> DataArray:
    """Return an xarray on the wanted planes. Coordinates along them that hold text are dropped."""
    dimension = data.dims[planes.axis]
    along = {name: each for name, each in data.coords.items() if dimension in each.dims}
    like = data.drop_vars(list(along)).isel({dimension: planes.nearest[planes.kept]})
    known = opened.marked.coords.along.get(planes.axis)
    measured = np.empty(0) if known is None else known.values
    coords: dict[Hashable, Any] = {}
    is_placed = False
    for name, each in along.items():
        values = each.to_numpy()
        if each.ndim > 1 or not (values.dtype.kind in "iufMm" or hasattr(values[0], "calendar")):
            continue
        is_calendar = values.dtype.kind == "O"
        plain = (values - values[0]).astype("m8[us]") if is_calendar else values
        plain = plain.astype(float) if plain.dtype.kind in "iuf" else plain
        is_own = plain.dtype.kind == measured.dtype.kind and np.array_equal(plain, measured)
        places, is_placed = planes.wanted if is_own else planes.between(plain), is_placed or is_own
        places = values[0] + places.astype("m8[us]").astype(object) if is_calendar else places
        attributes = {word: value for word, value in each.attrs.items() if word != "bounds"}
        coords[name] = (dimension, places, attributes)
    if not is_placed and (known is not None or dimension not in coords):
        coords[dimension] = (dimension, planes.wanted)
    return like.assign_coords(coords)
