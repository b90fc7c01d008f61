"""Open what `complete_file` is given: paths, URLs, images or arrays."""

from __future__ import annotations

from dataclasses import dataclass, replace

import zarr

from tensorfill import formats
from tensorfill.formats import Image
from tensorfill.formats.masks import find_mask, lay_on
from tensorfill.inputs import xarrays
from tensorfill.inputs.arrays import check_shape
from tensorfill.inputs.axes import check_axes
from tensorfill.inputs.marked import BORDER, Marked
from tensorfill.inputs.planes import Planes
from tensorfill.runs.sources import is_path, locations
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
    """

    image: Image
    marked: Marked
    files: list[str]
    held: int

    def source(self) -> Source:
        """Return the image ready to be read by tiles. Finding a border reads the data there."""
        return Source.of(without_border(self.marked))

    @property
    def storage(self) -> dict[str, object]:
        """The chunks, shards and zarr format of an array that was passed in."""
        array = Source.of(self.marked).data.array
        if not isinstance(array, zarr.Array):
            return {}
        version = array.metadata.zarr_format
        return {"chunks": array.chunks, "shards": array.shards, "zarr_format": version}


def open_input(
    given: object,
    *,
    mask: object = None,
    ignore: object = None,
    missing_value: complex | None = None,
    planes: Planes | None = None,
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
    else:
        marked, held = Marked.of(given, None, missing_value, axes), 0
        marker = next((value.real for value in xarrays.markers(given)), None)
        image = Image(marked.data, marked.axes, missing_value=marker)
    opened = Input(image, marked.with_planes(planes), files, held)
    opened, marks = _with_mask(opened, given, mask, memory)
    opened = replace(opened, marked=opened.marked.with_missing(marks))
    if not (isinstance(ignore, str) and ignore == BORDER):
        opened, ignore = _with_mask(opened, given, ignore, memory)
    return replace(opened, marked=opened.marked.with_ignored(ignore))


def _with_mask(
    opened: Input, given: object, mask: object, memory: int | str | None
) -> tuple[Input, object]:
    """Open a mask, and count its files and its memory among the input's."""
    held = opened.held
    if is_path(mask):
        mask = find_mask(mask, opened.image, memory=memory)
        held += mask.held_bytes
    opened = replace(opened, files=opened.files + locations(mask), held=held)
    return opened, lay_on(mask, opened.image) if isinstance(mask, Image) else xarrays.laid_on(
        mask, given
    )
