"""Open what `complete_file` is given: paths, URLs, images or arrays."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import reduce

from tensorfill import formats
from tensorfill.errors import InputError
from tensorfill.formats import Image
from tensorfill.formats.masks import find_mask, laid_on
from tensorfill.inputs import xarrays
from tensorfill.inputs.arrays import check_shape
from tensorfill.inputs.axes import check_axes
from tensorfill.inputs.coordinates import Coords
from tensorfill.inputs.marked import BORDER, OUTSIDE, Marked, MissingValues
from tensorfill.inputs.max_gap import Limit, MaxGap, parse_max_gap
from tensorfill.inputs.planes import Planes
from tensorfill.runs.sources import is_path, locations
from tensorfill.tiled.max_gap import without_long_gaps
from tensorfill.tiled.routing import without_border
from tensorfill.tiled.source import Source


@dataclass(frozen=True)
class Input:
    """An image, with all that marks its voxels as missing or ignored.

    Attributes
    ----------
    files
        Where it and its masks are stored, which is never written to.
    held
        Bytes of files that had to be loaded whole.
    limits
        How long a gap may be and still be filled.
    error_scale
        What turns an error in the stored numbers into one in their units, if they are packed.
    names, units
        Of each axis, where they are known.
    """

    image: Image
    marked: Marked
    files: list[str]
    held: int
    limits: tuple[Limit, ...] = ()
    error_scale: float = 1.0
    names: Sequence[Hashable] = ()
    units: Sequence[str | None] = ()

    def unit(self, axis: int) -> str | None:
        return self.units[axis] if self.units else None

    def source(self) -> Source:
        """Return the image ready to be read by tiles. Finding a border reads the data there."""
        return Source.of(without_long_gaps(without_border(self.marked), self.limits, lazily=True))


def open_input(
    given: object,
    *,
    mask: object = None,
    ignore: object = None,
    missing_value: MissingValues = None,
    planes: Planes | None = None,
    coords: Coords = None,
    max_gap: MaxGap = None,
    axes: str | None = None,
    key: str | None = None,
    memory: int | str | None = None,
) -> Input:
    """Open the data and the masks, and check that they fit each other. Nothing is read yet."""
    files = locations(given)
    image = formats.open_image(given, key=key, memory=memory) if is_path(given) else given
    if isinstance(image, Image):
        check_shape(image.shape)
        image = image.with_axes(check_axes(axes, image.shape))
        marked = Marked(image.stored, image.axes).with_missing_value(missing_value)
        marked = marked.with_missing_value(image.missing_value).with_missing(image.missing)
        marked, held = marked.with_ignored(image.ignore), image.held_bytes
        marked, units = marked.with_own_coords(image.coords), image.units
        stated = image.native.get("zarr", {})
        names, attributes = stated.get("names") or (), stated.get("attributes", {})
    else:
        marked, held = Marked.of(given, None, missing_value, axes), 0
        marker = next((value.real for value in xarrays.markers(given)), None)
        image = Image(marked.data, marked.axes, missing_value=marker)
        names, units = getattr(given, "dims", ()), tuple(xarrays.units_of_axes(given))
        attributes = given.attrs if xarrays.is_data_array(given) else {}
    marked = marked.with_coords(coords, names).with_planes(planes)
    limits = parse_max_gap(max_gap, marked, names, units, image.scale)
    opened = Input(
        image, marked, files, held, limits, xarrays.error_scale(attributes), names, units or ()
    )
    for each in _several(mask):
        opened, marks = _with_mask(opened, given, each, memory)
        opened = replace(opened, marked=opened.marked.with_missing(marks))
    for each in _several(ignore):
        opened, marks = _with_region(opened, given, each, memory)
        opened = replace(opened, marked=opened.marked.with_ignored(marks))
    return opened


def _several(masks: object) -> list[object]:
    """A list is one array, as NumPy reads it, unless it names a file or a variable."""
    if isinstance(masks, list | tuple) and (
        not masks or any(is_path(mask) or isinstance(mask, Image) for mask in masks)
    ):
        return list(masks)
    return [masks]


def _with_region(
    opened: Input, given: object, region: object, memory: int | str | None
) -> tuple[Input, object]:
    """Open what is to be ignored. A mask that is named "outside" wins over the word."""
    if not isinstance(region, str) or region not in (BORDER, OUTSIDE):
        return _with_mask(opened, given, region, memory)
    if region == OUTSIDE:
        with suppress(InputError):
            region = find_mask(region, opened.image, memory=memory)
    return (
        _with_mask(opened, given, region, memory) if isinstance(region, Image) else (opened, region)
    )


def _with_mask(
    opened: Input, given: object, mask: object, memory: int | str | None
) -> tuple[Input, object]:
    """Open a mask, and count its files and its memory among the input's."""
    held = opened.held
    if is_path(mask):
        mask = find_mask(mask, opened.image, memory=memory)
        held += mask.held_bytes
    opened = replace(opened, files=opened.files + locations(mask), held=held)
    if not isinstance(mask, Image):
        return opened, xarrays.laid_on(mask, given)
    laid = laid_on(mask, opened.image)
    return replace(opened, image=reduce(Image.warning, laid.warnings, opened.image)), laid.data
