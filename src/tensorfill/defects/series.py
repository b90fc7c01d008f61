"""Arrange a stack's planes into series, in which each plane resembles those beside it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from tensorfill.defects.robust import median
from tensorfill.inputs.axes import CHANNELS

_PIXELS = 1000


def series_axis(stack: np.ndarray, letters: str, colours: Sequence[bool]) -> int | None:
    """Return time, or else the axis along which planes are most alike. None for one picture."""
    axes = [axis for axis, colour in enumerate(colours) if not colour and stack.shape[axis] > 1]
    if len(axes) < 2:
        return axes[0] if axes else None
    timed = [axis for axis in axes if letters[axis] == "T"]
    if timed:
        return timed[0]
    pixels = sampled(stack, _PIXELS)
    pixels = np.nan_to_num(pixels - median(pixels)[..., None]).astype(float)
    pixels /= np.linalg.norm(pixels, axis=-1, keepdims=True) + 1e-30

    def likeness(axis: int) -> float:
        planes = np.moveaxis(pixels, axis, 0)
        return float(np.mean((planes[1:] * planes[:-1]).sum(-1)))

    return max(axes, key=likeness)


def depth_axis(shape: tuple[int, ...], letters: str, series: int) -> int | None:
    """Return the axis of the slices, if this is a series of volumes."""
    axes = [axis for axis, letter in enumerate(letters) if letter not in CHANNELS]
    axes = [axis for axis in axes if axis != series and shape[axis] > 2]
    return max(axes, key=shape.__getitem__, default=None)


def each_series(axis: int | None, *stacks: np.ndarray) -> Iterator[list[np.ndarray]]:
    """Yield views of these stacks with the axes plane, row, column. A picture is a series of 1."""
    moved = [
        stack[..., None, :, :] if axis is None else np.moveaxis(stack, axis, -3) for stack in stacks
    ]
    for index in np.ndindex(moved[0].shape[:-3]):
        yield [stack[index] for stack in moved]


def sampled(stack: np.ndarray, count: int) -> np.ndarray:
    """Return the same pixels of each plane, at most `count`, along one last axis."""
    height, width = stack.shape[-2:]
    places = np.arange(height * width)
    if places.size > count:
        places = np.sort(np.random.default_rng(0).choice(places.size, count, replace=False))
    return stack[..., places // width, places % width]


def spread_out(stack: np.ndarray, count: int) -> np.ndarray:
    """Return at most `count` planes that hold data, evenly spaced, along one first axis."""
    present = [index for index in np.ndindex(stack.shape[:-2]) if not np.isnan(stack[index]).all()]
    picks = np.unique(np.linspace(0, len(present) - 1, count if present else 0).round())
    return np.array([stack[present[int(pick)]] for pick in picks]).reshape(-1, *stack.shape[-2:])
