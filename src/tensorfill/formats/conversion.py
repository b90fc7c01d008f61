"""Fit an image to a format: its order of axes, its dtypes and its units."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from tensorfill.aliases import JsonObject
from tensorfill.errors import InputError
from tensorfill.formats.image import Image

# Each unit's size in metres or seconds, then OME's symbol for it and other spellings.
_LENGTHS = {
    "angstrom": (1e-10, "Å"),
    "picometer": (1e-12, "pm"),
    "nanometer": (1e-9, "nm"),
    "micrometer": (1e-6, "µm", "μm", "um", "micron", "\\u00b5m"),
    "millimeter": (1e-3, "mm"),
    "centimeter": (1e-2, "cm"),
    "meter": (1.0, "m"),
    "kilometer": (1e3, "km"),
    "inch": (0.0254, "in", "inches"),
    "foot": (0.3048, "ft", "feet"),
}
_TIMES = {
    "nanosecond": (1e-9, "ns"),
    "microsecond": (1e-6, "µs", "μs", "us", "usec"),
    "millisecond": (1e-3, "ms", "msec"),
    "second": (1.0, "s", "sec"),
    "minute": (60.0, "min"),
    "hour": (3600.0, "h", "hr"),
    "day": (86400.0, "d"),
}
_UNITS: dict[str, tuple] = _LENGTHS | _TIMES


def unit_name(text: object) -> str | None:
    """Return the OME-Zarr name of a unit however a file spells it, or None if it is none."""
    word = str(text).strip()
    word = word if len(word) < 3 else word.lower().replace("metre", "meter")
    for name, (_, *spellings) in _UNITS.items():
        if word in spellings or word.removesuffix("s") in (name, *(s for s in spellings if s[2:])):
            return name
    return None


def unit_symbol(name: str | None) -> str | None:
    """Return the symbol that OME-XML has for a unit."""
    return _UNITS[name][1] if name in _UNITS else None


def is_time_unit(name: str | None) -> bool:
    return name in _TIMES


def factor(unit: str | None, to: str | None) -> float:
    """Return what a quantity is multiplied by to change its unit: 1 if either is unknown."""
    for kind in (_LENGTHS, _TIMES):
        if unit in kind and to in kind:
            return float(f"{_UNITS[unit][0] / _UNITS[to][0]:.12g}")
    return 1.0


def calibrated(
    image: Image,
    axes: Mapping[str, tuple[float, float, str | None]],
    channels: Sequence[object] = (),
) -> Image:
    """Add the (scale, translation, unit) of axes by letter, and channel names if they fit."""
    letters = image.axes or ""
    count = image.shape[letters.index("C")] if "C" in letters else 1
    names = tuple(map(str, channels)) if len(channels) == count and any(channels) else None
    known = {a: v for a, v in axes.items() if a in letters and 0 < v[0] < math.inf}
    if set(known.values()) <= {(1.0, 0.0, None)}:
        return replace(image, channel_names=names)
    scale, start, units = zip(*(known.get(a, (1.0, 0.0, None)) for a in letters), strict=True)
    translation = start if any(start) else None
    return replace(image, scale=scale, translation=translation, units=units, channel_names=names)


def is_calibrated(image: Image, but: str = "") -> bool:
    """Tell whether any axis has a step or a unit, leaving out those with the letters in `but`."""
    counted = [n for n in range(len(image.shape)) if not image.axes or image.axes[n] not in but]
    return any(
        (image.units and image.units[n]) or (image.scale and image.scale[n] != 1) for n in counted
    )


def origin(image: Image, key: str) -> JsonObject:
    """Return what a format noted when it read this image, if the axes are still as they were."""
    source = image.native.get(key, {})
    in_place = image.file_order == tuple(range(len(image.shape)))
    return source if in_place and source.get("shape") == image.shape else {}


def as_read(image: Image, key: str) -> Image:
    """Undo `rearranged`, as a viewer applies it, if the format with this key read the image."""
    shape, order = image.native.get(key, {}).get("shape"), image.file_order
    if shape is None or origin(image, key):
        return image
    sources = [order.index(axis) if axis in order else None for axis in range(len(shape))]
    restored = tuple(1 if axis is None else image.shape[axis] for axis in sources)
    if restored != shape or math.prod(shape) != math.prod(image.shape):
        return image
    image = image.rearranged(sources)
    return replace(image, native={**image.native, "file order": None})


def visible_mask(image: Image) -> Image:
    """Turn booleans into black and white."""
    if image.dtype != bool:
        return image
    return replace(image, data=image.data.astype(np.uint8) * np.uint8(255))


def name_axes(axes: str | None, ndim: int, order: str, guesses: Sequence[str]) -> str | None:
    """Give each axis one of the letters in `order`, or return None if they do not go round.

    Axes that are unknown stay in their order, as the first of `guesses` with enough letters.
    """
    if axes is None or not set(axes) & set("ZYXTCS"):
        return next((guess for guess in guesses if len(guess) == ndim), None)
    if ndim > len(order):
        return None
    if "S" not in order and "C" not in axes:
        axes = axes.replace("S", "C")
    elif "C" not in order and "S" not in axes and len(set(axes) - set("CYX")) > 0:
        axes = axes.replace("C", "S")  # a lone channel axis may become a video's frames instead
    strangers = [axis for axis, letter in enumerate(axes) if letter not in order]
    spare = [letter for letter in "YXZTCS" if letter in order and letter not in axes]
    taken = sorted(spare[: len(strangers)], key=order.index)
    letters = list(axes)
    for axis, letter in zip(strangers, taken, strict=True):
        if letter == "S" and axes[axis] in "ZT":  # three frames are not RGB
            return None
        letters[axis] = letter
    return "".join(letters)


def refuse_shape(image: Image, name: str, holds: str) -> InputError:
    """Build the error for a shape that the target cannot hold."""
    axes = f" ({image.axes})" if image.axes else ""
    return InputError(
        f"{name} cannot hold data of shape {image.shape}{axes}: it takes {holds}."
        " Write .zarr or .npy instead."
    )


def in_order(image: Image, name: str, order: str, guesses: Sequence[str], holds: str) -> Image:
    """Put the axes in a format's order, dropping those of length 1 that it has no place for."""
    spare = [
        axis
        for axis, size in enumerate(image.shape)
        if size == 1
        and (image.axes[axis] not in order if image.axes else image.data.ndim > len(order))
    ]
    slim = image.rearranged([axis for axis in range(image.data.ndim) if axis not in spare])
    letters = name_axes(slim.axes, slim.data.ndim, order, guesses)
    if letters is None or not {"Y", "X"} <= set(letters):
        raise refuse_shape(image, name, holds)
    ordered = "".join(letter for letter in order if letter in letters)
    return slim.rearranged([letters.index(letter) for letter in ordered], ordered)


def in_dtype(image: Image, name: str, dtypes: str) -> Image:
    """Keep the dtype if it is among `dtypes`, or widen it to the first that loses nothing."""
    allowed = [np.dtype(word) for word in dtypes.split()]
    if image.dtype in allowed:
        return image
    for dtype in allowed:
        # NumPy calls int64 to float64 safe, though it rounds.
        wider = dtype.itemsize > image.dtype.itemsize or image.dtype.kind == "b"
        if wider and dtype.kind != "c" and np.can_cast(image.dtype, dtype):
            widened = replace(image, data=image.data.astype(dtype))
            note = f"{name} cannot hold {image.dtype}, so the same values are saved as {dtype}."
            return widened if image.dtype.kind == "b" else widened.warning(note)
    raise InputError(
        f"{name} cannot hold {image.dtype} values, only {', '.join(map(str, allowed))}."
        " Write .zarr or .npy instead."
    )
