"""Turn a list of bad frames or bands, such as "T=17,40-43", into masks."""

from __future__ import annotations

import numbers
import re
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from tensorfill.aliases import Shape
from tensorfill.errors import InputError, InputTypeError
from tensorfill.inputs.axes import UNKNOWN

Numbers: TypeAlias = str | int | Iterable["Numbers"]
Planes: TypeAlias = Numbers | Mapping[str, Numbers] | Mapping[int, Numbers]

_EXAMPLE = "as in T=17,40-43"
_AXIS = re.compile(r"(?<![^\s,;])([A-Za-z]+|[0-9])\s*=")
_SPAN = re.compile(r"([0-9]{1,18})(?:-([0-9]{1,18}))?")


def plane_masks(planes: Planes, shape: Shape, axes: str | None) -> Iterator[np.ndarray]:
    """Yield a mask for each axis that is named, which broadcasts to the data."""
    for name, listed in by_axis(planes):
        axis = find_axis(name, shape, axes or UNKNOWN * len(shape), "planes", "0=17,40-43")
        marks = np.zeros(shape[axis], bool)
        for first, last in _spans(listed):
            if first < 0 or last >= shape[axis]:
                raise InputError(
                    f"There is no plane {first if first < 0 else last} along axis"
                    f" {axis if name is None else name}: they are numbered from 0 to"
                    f" {shape[axis] - 1}."
                )
            marks[first : last + 1] = True
        yield marks.reshape([-1 if n == axis else 1 for n in range(len(shape))])


def by_axis(planes: Any) -> list[tuple[object, Any]]:
    """Pair each axis's name with what is given for it, from a mapping or text such as "T=2 Z=5"."""
    if isinstance(planes, Mapping):
        return list(planes.items())
    if not isinstance(planes, str):
        return [(None, planes)]
    unnamed, *rest = _AXIS.split(planes)
    named: list[tuple[object, Any]] = list(zip(rest[::2], rest[1::2], strict=True))
    return [(None, unnamed), *named] if unnamed.strip() else named


def find_axis(
    name: object,
    shape: Shape,
    axes: str,
    subject: str,
    example: str,
    names: Sequence[Hashable] = (),
) -> int:
    """Find an axis by its number, letter or name. If only one can be meant, it needs none."""
    if name is not None and name in names:
        return names.index(name)
    text = str(name).upper()
    if re.fullmatch("-?[0-9]", text) and -len(shape) <= int(text) < len(shape):
        return int(text) % len(shape)
    if len(text) == 1 and text != UNKNOWN and text in axes:
        return axes.index(text)
    stacked = [n for n, letter in enumerate(axes) if letter not in "YXS" and shape[n] > 1]
    if len(stacked) == 1 and (name is None or (text in set("TZC") and axes[stacked[0]] == UNKNOWN)):
        return stacked[0]
    fault = "do not say along which axis they lie" if name is None else f"name the axis {name!r}"
    known = f"the axes {axes}" if axes.strip(UNKNOWN) else "unnamed axes"
    raise InputError(
        f"The {subject} {fault}, and the data have {known}, of shape {shape}. Give an axis's letter"
        f" or its number, as in {example}, or name the axes."
    )


def _spans(listed: object) -> Iterator[tuple[int, int]]:
    """Yield the first and last number of each run of planes."""
    if isinstance(listed, str):
        joined = re.sub(r"\s*[-–]\s*", "-", listed)
        for word in filter(None, re.split(r"[\s,;]+", joined)):
            span = _SPAN.fullmatch(word)
            if span is None or int(span[2] or span[1]) < int(span[1]):
                raise InputError(f"{word!r} is not a plane's number or a rising range, {_EXAMPLE}.")
            yield int(span[1]), int(span[2] or span[1])
    elif isinstance(listed, numbers.Integral) and not isinstance(listed, bool):
        yield int(listed), int(listed)
    elif isinstance(listed, Iterable) and not isinstance(listed, bytes):
        for item in listed:
            yield from _spans(item)
    else:
        raise InputTypeError(f"planes must be whole numbers, {_EXAMPLE}, not {listed!r}.")
