"""Axis hints: one capital letter for each axis, such as "ZYX" or "TYXC"."""

from __future__ import annotations

from collections.abc import Iterable

from tensorfill.errors import InputError, InputTypeError

SPATIAL = "ZYX"
CHANNELS = "CS"  # channels or bands, and the samples of an RGB pixel
UNKNOWN = "Q"

_LETTERS = {"time": "T", "frame": "T", "channel": "C", "band": "C", "wavelength": "C", "rgb": "S"}


def check_axes(axes: object, shape: tuple[int, ...]) -> str | None:
    """Return the hint in capitals, after checking that it fits the shape."""
    if axes is None:
        return None
    if not isinstance(axes, str):
        raise InputTypeError(f"axes must be a string such as 'ZYX', not {axes!r}.")
    letters = axes.upper()
    if len(letters) != len(shape) or not (letters.isascii() and letters.isalpha()):
        raise InputError(
            f"axes={axes!r} does not fit data of shape {shape}: give {len(shape)} letters,"
            " one for each axis, as in 'ZYX' or 'TYXC'."
        )
    known = letters.replace(UNKNOWN, "")
    if len(set(known)) < len(known):
        raise InputError(f"axes={axes!r} repeats a letter. Use {UNKNOWN!r} for unknown axes.")
    return letters


def axes_from_names(names: Iterable[object]) -> str:
    """Turn names such as ("time", "y", "x") into a hint, marking those not understood."""
    letters = ""
    for name in (str(name).lower() for name in names):
        letter = name.upper() if name in set("zyxtcs") else _LETTERS.get(name, UNKNOWN)
        letters += UNKNOWN if letter in letters else letter
    return letters
