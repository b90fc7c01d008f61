"""A DICOM segmentation as labels. It stores only the frames that hold something (PS3.3, A.51)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tensorfill.aliases import Region
from tensorfill.errors import InputError
from tensorfill.formats.dicom.frames import Frame
from tensorfill.formats.dicom.pixels import decode
from tensorfill.formats.dicom.stacking import Grid, arrange
from tensorfill.formats.image import Image
from tensorfill.formats.lazy import Stored
from tensorfill.formats.limits import check_declared
from tensorfill.regions import shape_of


@dataclass(frozen=True)
class _Layers:
    """The frames on each slice of each layer. Segments that overlap each have a layer."""

    frames: dict[tuple[int, ...], list[Frame]]
    dtype: np.dtype

    def __call__(self, region: Region) -> np.ndarray:
        labels = np.zeros(shape_of(region), self.dtype)
        for place in np.ndindex(labels.shape[:-2]):
            at = tuple(span.start + step for span, step in zip(region, place, strict=False))
            for frame in self.frames.get(at, ()):
                labels[place] |= _labels(frame)[region[-2:]].astype(self.dtype)
        return labels


def read_segments(path: Path, frames: Sequence[Frame]) -> tuple[Image, Grid]:
    """Each voxel has its segment's number, and slices that are not stored are empty."""
    first = frames[0]
    if not (first.segment and first.position and all(frame.is_whole for frame in frames)):
        raise InputError(f"{path} is a segmentation that is truncated, or has no positions.")
    grid = arrange(frames, is_sparse=True)
    numbers = [frame.segment.number if frame.segment else None for frame in frames]
    slices: dict[tuple[int, ...], list[Frame]] = {}
    for frame, level in zip(frames, grid.levels.tolist(), strict=True):
        slices.setdefault((level,), []).append(frame)
    keys = list(zip(numbers, grid.levels.tolist(), strict=True))
    if len(set(keys)) < len(keys):
        raise InputError(f"{path} has several frames of a segment at one position. Split it first.")
    shape, axes = (grid.shape[1], *first.pixels.shape), "ZYX"
    if any(
        len(own) > 1 and np.max(sum(_labels(f) > 0 for f in own)) > 1 for own in slices.values()
    ):
        layers = sorted(set(numbers), key=lambda number: number or 0)
        slices = {(layers.index(n), level): [f] for (n, level), f in zip(keys, frames, strict=True)}
        shape, axes = (len(layers), *shape), "CZYX"
    dtype = np.result_type(first.pixels.stored, np.min_scalar_type(max(n or 0 for n in numbers)))
    check_declared(path, math.prod(shape) * dtype.itemsize)
    stored = Stored(
        _Layers(slices, dtype), shape, dtype, str(path), (1,) * (len(shape) - 2) + shape[-2:]
    )
    notes = ("The segments are fractions. Voxels over a half count.",) * bool(
        first.segment.threshold
    )
    names = {
        n: name for f in frames if f.segment for n, name in f.segment.names.items() if n and name
    }
    image = Image(stored, axes, warnings=(*notes, *grid.notes), label_names=names)
    return image.as_labels(), grid


def _labels(frame: Frame) -> np.ndarray:
    values, segment = decode(frame.pixels), frame.segment
    if segment is None or segment.number is None:
        return values
    return (values > segment.threshold) * segment.number
