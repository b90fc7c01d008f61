"""Read a mask from a file, and lay it over an image."""

from __future__ import annotations

import operator
import re
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from pathlib import Path

import dask.array as da
import numpy as np

from tensorfill.aliases import Location
from tensorfill.errors import InputError
from tensorfill.formats.alignment import on_grid_of
from tensorfill.formats.image import Image
from tensorfill.formats.opening import open_image
from tensorfill.formats.paths import is_url, locate
from tensorfill.inputs.axes import UNKNOWN
from tensorfill.inputs.masks import aligned_shape

_CLASS = r"\s*[-+]?[0-9]{1,20}\s*"
_WITH_CLASSES = re.compile(rf"(.+)=({_CLASS}(?:,{_CLASS})*)")


def open_mask(
    path: Location, like: Image, *, key: str | None = None, memory: int | str | None = None
) -> da.Array:
    """Return a lazy boolean array that broadcasts to `like`, True where the file is not zero."""
    return lay_on(find_mask(path, like, key=key, memory=memory), like).astype(bool)


def find_mask(
    path: Location, like: Image, *, key: str | None = None, memory: int | str | None = None
) -> Image:
    """Open a file, or else the label image or variable of this name in the image's own file.

    After either, ``=3,8,9`` marks where it has one of those values, and not where it is not zero.
    """
    location = locate(path)
    if Path(location).exists() or not isinstance(path, str):
        return open_image(path, key=key, memory=memory)
    if path in like.labels:
        return like.labels[path]
    if (chosen := _WITH_CLASSES.fullmatch(path)) and not (is_url(location) and "?" in path):
        labels = find_mask(chosen[1], like, key=key, memory=memory)
        native = {name: value for name, value in labels.native.items() if name != "lossy"}
        classes = (labels.data == int(word) for word in chosen[2].split(","))
        return replace(labels, data=reduce(operator.or_, classes), native=native)
    if like.path is not None and not is_url(location):
        with suppress(InputError):
            return open_image(like.path, key=path, memory=memory)
    return open_image(path, key=key, memory=memory)


def lay_on(mask: Image, like: Image) -> da.Array:
    """Return marks that broadcast to `like`: booleans, or uint8 that may be labels of defects."""
    return laid_on(mask, like).data


def laid_on(mask: Image, like: Image) -> Image:
    """Return the marks of `lay_on`, with the warnings about how they were placed."""
    mask = replace(mask, warnings=())
    if _is_coloured(mask, like):
        mask = _without_colour(mask)
    elif mask.dtype != np.uint8 or mask.native.get("lossy"):
        mask = replace(mask, data=_marked(mask.data, mask))
    mask = on_grid_of(mask, like)
    if (sources := _match_axes(mask, like)) is not None:
        return mask.rearranged(sources)
    shape = aligned_shape(mask.shape, like.shape, like.axes)
    long_axes = iter(axis for axis, size in enumerate(mask.shape) if size > 1)
    return mask.rearranged([next(long_axes) if size > 1 else None for size in shape])


def _marked(values: da.Array, mask: Image) -> da.Array:
    # Lossy compression leaves faint ripples in the black around each mark.
    return values > 127 if mask.native.get("lossy") else values != 0


def _is_coloured(mask: Image, like: Image) -> bool:
    """Tell a picture's colours from an array that has a mark for each channel."""
    last = mask.shape[-1] if len(mask.shape) > 2 else None
    if "S" in (mask.axes or "") and ("picture" in mask.native or mask.shape != like.shape):
        return True
    if mask.axes is not None and not mask.axes.endswith("S"):
        return False
    if last in (3, 4) and like.shape.count(last) < mask.shape.count(last):
        return True
    is_rgba = last == 4 and "S" in f"{mask.axes}{like.axes}"
    return is_rgba and bool((mask.data[..., 3] != 0).all().compute())


def _without_colour(mask: Image) -> Image:
    axis = mask.axes.index("S") if mask.axes else len(mask.shape) - 1
    samples = np.moveaxis(mask.data, axis, 0)
    has_alpha = len(samples) in (2, 4)
    marks = _marked(samples[:-1] if has_alpha else samples, mask).any(axis=0)
    if has_alpha and not (visible := samples[-1] != 0).all().compute():
        # Strokes on a transparent sheet are the marks, even if they are black.
        marks = marks & visible if (marks & visible).any().compute() else visible
    elif (indices := mask.native.get("palette indices")) is not None and marks.all().compute():
        marks = indices != 0  # labels, whose background has a colour too
    return replace(mask.rearranged([n for n in range(len(mask.shape)) if n != axis]), data=marks)


def _match_axes(mask: Image, like: Image) -> list[int | None] | None:
    """Pair the axes by their letters, where both files have them and the lengths agree."""
    if mask.axes is None or like.axes is None:
        return None
    sources: list[int | None] = [None] * len(like.axes)
    for axis, (letter, size) in enumerate(zip(mask.axes, mask.shape, strict=True)):
        if size == 1:
            continue
        # One format's bands are another's frames or samples.
        names = letter if letter in like.axes else set(like.axes) - set(mask.axes)
        places = [n for n, name in enumerate(like.axes) if name in names and like.shape[n] == size]
        if letter == UNKNOWN or len(places) != 1 or sources[places[0]] is not None:
            return None
        sources[places[0]] = axis
    return sources
