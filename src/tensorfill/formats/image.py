"""An array with the calibration that its file gives it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import dask.array as da
import numpy as np

from tensorfill.aliases import Array, JsonObject, Shape
from tensorfill.errors import InputError
from tensorfill.formats.lazy import Stored, as_dask
from tensorfill.formats.provenance.model import ESTIMATES, Provenance
from tensorfill.inputs.arrays import as_array
from tensorfill.inputs.axes import UNKNOWN, check_axes

T = TypeVar("T")

_PER_AXIS = {"scale": 1.0, "translation": 0.0, "units": None}


@dataclass(frozen=True, eq=False)
class Image:
    """An opened file.

    Attributes
    ----------
    data : dask.array.Array
        The values, at full resolution.
    axes : str or None
        A letter for each axis: Z, Y, X, T, C (channels or bands), S (RGB) or Q (unknown).
    scale, translation : tuple of float, or None
        The size of a voxel and the position of the first, along each axis.
    units : tuple of str or None, or None
        The unit of each axis, such as "micrometer".
    coords : mapping from int to 1-D array
        Where the planes along an axis truly lie, by the axis' number: dates (datetime64), or
        numbers in the axis' unit. They stand as the file gives them, so they may fall or repeat.
        An axis that is not listed is evenly spaced.
    channel_names : tuple of str, or None
    missing_value : number or None
        The value that the file says marks a missing voxel.
    missing : array of bool, or None
        Voxels that the file says are bad. It broadcasts to the data.
    ignore : array of bool, or None
        Voxels that the file says lie outside the data, such as padding. It broadcasts to the data.
    affine : 4x4 array, or None
        From the indices along X, Y and Z to a scan's RAS coordinates, in the unit of X.
    labels : mapping from str to Image
        The label images of an OME-Zarr store.
    label_names : mapping from int to str
        The name of each label, if the values are labels.
    report : dict or None
        The report of the fill that made this file, if it was saved with one.
    estimates : array of bool, or None
        The voxels that this fill or an earlier one made, if the file was saved with them.
    warnings : tuple of str
    format, path : str or None
    """

    data: Any
    axes: str | None = None
    scale: tuple[float, ...] | None = None
    translation: tuple[float, ...] | None = None
    units: tuple[str | None, ...] | None = None
    channel_names: tuple[str, ...] | None = field(default=None, repr=False)
    missing_value: float | None = None
    missing: Any = field(default=None, repr=False)
    labels: Mapping[str, Image] = field(default_factory=dict, repr=False)
    warnings: tuple[str, ...] = ()
    format: str | None = None
    path: str | None = None
    files: tuple[str, ...] = field(default=(), repr=False)
    coarser: tuple[da.Array, ...] = field(default=(), repr=False)
    # What a format needs to write a file like the one it read, under that format's own key.
    native: Mapping[str, Any] = field(default_factory=dict, repr=False)
    ignore: Any = field(default=None, repr=False, kw_only=True)
    affine: np.ndarray | None = field(default=None, repr=False, kw_only=True)
    coords: Mapping[int, np.ndarray] = field(default_factory=dict, repr=False, kw_only=True)
    # Phrases for what else the file says, such as "the sound": see `losses`.
    details: tuple[str, ...] = field(default=(), repr=False, kw_only=True)
    label_names: Mapping[int, str] = field(default_factory=dict, repr=False, kw_only=True)
    report: JsonObject | None = field(default=None, repr=False, kw_only=True)
    provenance: Provenance | None = field(default=None, repr=False, kw_only=True)
    # The reader behind `data`, with the name of the dask array that it belongs to.
    _reader: tuple[str, Stored] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        def put(name: str, value: object) -> None:
            object.__setattr__(self, name, value)

        source = self.data if isinstance(self.data, Stored) else as_array(self.data, "data")
        put("data", as_dask(source))
        if isinstance(source, Stored):
            put("_reader", (self.data.name, source))
        elif self._reader and self._reader[0] != self.data.name:
            put("_reader", None)
        put("axes", check_axes(self.axes, self.shape))
        for name in _PER_AXIS:
            if (values := getattr(self, name)) is None:
                continue
            if len(values) != len(self.shape):
                raise InputError(f"The {name} {values} does not fit data of shape {self.shape}.")
            put(name, tuple(values if name == "units" else map(float, values)))
        if self.units and not any(self.units):
            put("units", None)
        put("coords", _checked_coords(self.coords, self.shape))

    @property
    def shape(self) -> Shape:
        return tuple(int(size) for size in self.data.shape)

    @property
    def dtype(self) -> np.dtype:
        return self.data.dtype

    @property
    def levels(self) -> tuple[da.Array, ...]:
        """The pyramid, from `data` down to the coarsest level."""
        return (self.data, *self.coarser)

    @property
    def estimates(self) -> da.Array | None:
        marks = self.provenance.masks.get(ESTIMATES) if self.provenance else None
        return None if marks is None else da.broadcast_to(as_dask(marks), self.shape)

    @property
    def stored(self) -> Array:
        """The data as an object that pickles, and reads a slice with no dask graph if it can."""
        return self._reader[1] if self._reader else self.data

    @property
    def held_bytes(self) -> int:
        """The memory taken by a file that had to be loaded whole."""
        return self._reader[1].held_bytes if self._reader else 0

    def with_data(self, data: Array) -> Image:
        """Return new values of the same quantity, to be written as the file's own were."""
        if tuple(data.shape) != self.shape:
            raise InputError(f"Data of shape {data.shape} do not fit an image of {self.shape}.")
        image = replace(self, data=data, missing=None, coarser=(), warnings=())
        return replace(image, report=None, provenance=None)

    def with_fill(self, data: Array, estimates: Array | None, report: JsonObject | None) -> Image:
        """Return `with_data` for the result of a fill. What was an estimate before is one still."""
        known = self.provenance or Provenance()
        if self.report and report:
            former = {name: value for name, value in self.report.items() if name != "plan"}
            known = replace(known, earlier=(*known.earlier, former))
        filled = self.with_data(data)
        report = report or self.report
        return replace(filled, report=report, provenance=known.with_estimates(estimates))

    def derived(self, data: Array) -> Image:
        """Return another quantity on the same grid, such as a mask."""
        native = {**self.native, "derived": True, "is labels": False}
        image = replace(self.with_data(data), missing_value=None, ignore=None, native=native)
        return replace(image, labels={}, label_names={})

    def as_labels(self) -> Image:
        """Say that the values are labels, which are never averaged."""
        return replace(self, native={**self.native, "is labels": True})

    def with_axes(self, axes: str | None) -> Image:
        """Return the image with its axes named by the user, if they were."""
        if axes is None:
            return self
        renamed = replace(self, axes=axes)
        if self.affine is None:
            return renamed
        # Each column of the affine follows its axis to the axis' new letter.
        former = dict(zip(renamed.axes or "", self.axes or "", strict=False))
        columns = ["XYZ".find(former.get(letter, UNKNOWN)) for letter in "XYZ"]
        spare = (column for column in range(3) if column not in columns)
        columns = [next(spare) if column < 0 else column for column in columns]
        return replace(renamed, affine=self.affine[:, [*columns, 3]])

    def warning(self, line: str) -> Image:
        """Return the image with one more warning."""
        return replace(self, warnings=(*self.warnings, line))

    def detailed(self, *phrases: str | None) -> Image:
        """Return the image with more `details`. None stands for one that the file lacks."""
        return replace(self, details=(*self.details, *filter(None, phrases)))

    @property
    def file_order(self) -> tuple[int | None, ...]:
        """The file's axis behind each of the image's, or None for one that `rearranged` added."""
        return self.native.get("file order") or tuple(range(len(self.shape)))

    def per_axis(self, values: Sequence[T] | None) -> list[T] | None:
        """Put what the file said of each of its axes in the image's order, if that can be done."""
        order = [axis for axis in self.file_order if axis is not None]
        fits = values and sorted(order) == list(range(len(values))) and len(order) == self.data.ndim
        return [values[axis] for axis in order] if values and fits else None

    def along(self, letter: str) -> tuple[float | None, float | None, str | None]:
        """Return the scale, translation and unit of one axis, each None if not known."""
        axis = (self.axes or "").find(letter)
        scale, translation, unit = (
            values[axis] if values and axis >= 0 else None
            for values in (self.scale, self.translation, self.units)
        )
        return scale, translation, unit  # type: ignore[return-value]

    def rearranged(self, sources: Sequence[int | None], axes: str | None = None) -> Image:
        """Return the image with the given axes: None adds one of length 1, and such may go."""
        kept = [axis for axis in sources if axis is not None]
        dropped = [axis for axis in range(len(self.shape)) if axis not in kept]
        index = (*(None if axis is None else slice(None) for axis in sources), *[0] * len(dropped))

        def pick(values: Sequence[object] | None, default: object) -> Any:
            return values and [default if axis is None else values[axis] for axis in sources]

        letters = axes or (self.axes and "".join(pick(self.axes, UNKNOWN)))
        if list(sources) == list(range(len(self.shape))):
            return replace(self, axes=letters)
        per_axis = {name: pick(getattr(self, name), value) for name, value in _PER_AXIS.items()}

        def arrange(array: da.Array | None) -> da.Array | None:
            if array is None:
                return None
            return array[(None,) * (len(self.shape) - array.ndim)].transpose(kept + dropped)[index]

        arrays: dict[str, Any] = {
            name: arrange(getattr(self, name)) for name in ("data", "missing", "ignore")
        }
        if self.provenance:
            masks: Any = {name: arrange(as_dask(m)) for name, m in self.provenance.masks.items()}
            arrays["provenance"] = replace(self.provenance, masks=masks)
        native = self.native and {**self.native, "file order": tuple(pick(self.file_order, None))}
        coords = {list(sources).index(old): at for old, at in self.coords.items() if old in kept}
        fields = {**arrays, **per_axis}
        return replace(self, axes=letters, coarser=(), native=native, coords=coords, **fields)


def _checked_coords(coords: Mapping[int, np.ndarray], shape: Shape) -> dict[int, np.ndarray]:
    checked = {axis: np.asarray(values) for axis, values in coords.items()}
    for axis, values in checked.items():
        fits = axis in range(len(shape)) and values.shape == (shape[axis],)
        if not fits or values.dtype.kind not in "iufM":
            raise InputError(
                f"The coords of axis {axis!r} are not a number or a date for each plane of data of"
                f" shape {shape}."
            )
    return checked
