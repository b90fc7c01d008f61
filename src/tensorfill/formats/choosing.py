"""Pick one array from a file that holds several."""

from __future__ import annotations

import math
from collections.abc import Mapping

from tensorfill.aliases import Shape
from tensorfill.errors import InputError
from tensorfill.formats.lazy import listed

# Beside the data, files keep wavelengths, a plane of labels or a thumbnail.
_DWARFS = 10


def listing(shapes: Mapping[str, Shape]) -> str:
    """Describe arrays on one line, the largest first."""
    names = sorted(shapes, key=lambda name: -math.prod(shapes[name]))
    return listed(f"{name!r} ({'x'.join(map(str, shapes[name]))})" for name in names)


def choose(path: object, shapes: Mapping[str, Shape], key: str | None) -> str:
    """Return the name of the array asked for, or else of the one that dwarfs the others."""
    if not shapes:
        raise InputError(f"{path} holds no array of numbers.")
    if key is not None:
        if (name := key if key in shapes else key.strip("/")) not in shapes:
            raise InputError(f"{path} has no array {key!r}. It holds {listing(shapes)}.")
        return name
    images = {name: s for name, s in shapes.items() if sum(size > 1 for size in s) > 1} or shapes
    largest = max(images, key=lambda name: math.prod(images[name]))
    size = math.prod(images[largest])
    if sum(math.prod(shape) * _DWARFS > size for shape in images.values()) > 1:
        raise InputError(
            f"{path} holds several arrays: {listing(images)}. Pick one with --key NAME"
            " (key='NAME' in Python). To fill a NetCDF or zarr dataset as a whole, use --variable."
        )
    return largest


def refuse_key(path: object, key: str | None) -> None:
    """Refuse a key for a file that can hold only one array."""
    if key is not None:
        raise InputError(f"{path} holds a single array, so there is no {key!r} to pick.")
