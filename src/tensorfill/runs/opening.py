"""Open what `complete_file` is given: paths, URLs, images or arrays."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import zarr

from tensorfill import formats
from tensorfill.formats import Image
from tensorfill.inputs.arrays import check_shape
from tensorfill.inputs.axes import check_axes
from tensorfill.inputs.marked import Marked
from tensorfill.inputs.xarrays import laid_on
from tensorfill.runs.targets import is_path, locations
from tensorfill.tiled.source import Source, originals


@dataclass(frozen=True)
class Input:
    """An image, ready to be read by tiles.

    Attributes
    ----------
    files
        Where it and its mask are stored, which is never written to.
    held
        Bytes of files that had to be loaded whole.
    storage
        The chunks, shards and zarr format of an array that was passed in.
    """

    image: Image
    source: Source
    files: list[str]
    held: int
    storage: dict[str, Any]


def open_input(
    given: Any, mask: Any, missing_value: Any, axes: Any, key: str | None, memory: int | None
) -> Input:
    """Open the data and the mask, and check that they fit each other. Nothing is read yet."""
    files = locations(given, mask)
    image = formats.open_image(given, key=key, memory=memory) if is_path(given) else given
    if isinstance(image, Image):
        check_shape(image.shape)
        image = image.with_axes(check_axes(axes, image.shape))
        marked = Marked(image.stored, image.axes).with_missing_value(missing_value)
        marked = marked.with_missing_value(image.missing_value).with_missing(image.missing)
        held = image.held_bytes
    else:
        marked = Marked.of(given, None, missing_value, axes)
        image, held = Image(marked.data, marked.axes), 0
    if is_path(mask):
        mask = formats.open_mask(mask, image, memory=memory)
        held += sum(getattr(array, "held_bytes", 0) for array in originals(mask))
    mask = mask.data if isinstance(mask, Image) else laid_on(mask, given)
    source = Source.of(marked.with_missing(mask))
    return Input(image, source, files + locations(mask), held, _storage(source.data.array))


def _storage(array: Any) -> dict[str, Any]:
    if not isinstance(array, zarr.Array):
        return {}
    return {
        "chunks": array.chunks,
        "shards": array.shards,
        "zarr_format": array.metadata.zarr_format,
    }
