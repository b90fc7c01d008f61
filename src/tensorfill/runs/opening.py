"""Open what `complete_file` is given: paths, URLs, images or arrays."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import zarr

from tensorfill import formats
from tensorfill.formats import Image
from tensorfill.inputs.arrays import as_array, check_shape, unwrap
from tensorfill.inputs.axes import check_axes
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
        data, held = image.stored, image.held_bytes
    else:
        data, aligned, axes = unwrap(given, None if _is_file(mask) else mask, axes)
        image, held, mask = Image(data, axes), 0, mask if _is_file(mask) else aligned
    if is_path(mask):
        mask = formats.open_mask(mask, image, memory=memory)
        held += sum(getattr(array, "held_bytes", 0) for array in originals(mask))
    elif mask is not None:
        mask = mask.data if isinstance(mask, Image) else as_array(mask, "mask")
    source = Source.of(data, missing_value, image.missing_value)
    source = source.with_mask(image.missing).with_mask(mask, image.axes)
    return Input(image, source, files + locations(mask), held, _storage(source.data.array))


def _is_file(mask: Any) -> bool:
    return is_path(mask) or isinstance(mask, Image)


def _storage(array: Any) -> dict[str, Any]:
    if not isinstance(array, zarr.Array):
        return {}
    return {
        "chunks": array.chunks,
        "shards": array.shards,
        "zarr_format": array.metadata.zarr_format,
    }
