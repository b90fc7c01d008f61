"""Decode the slices of a stack as they are asked for."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from pydicom.dataset import Dataset
from pydicom.pixels import get_decoder, pixel_array

from tensorfill.aliases import Region, Shape
from tensorfill.cache import Cache
from tensorfill.formats.dicom import codecs
from tensorfill.formats.dicom.frames import Pixels
from tensorfill.formats.dicom.headers import parse
from tensorfill.formats.lazy import reading
from tensorfill.regions import shape_of

_INFLATED: Cache[Dataset] = Cache(1)


def real_dtype(slices: Sequence[Pixels]) -> np.dtype:
    """Return a dtype that holds every rescaled value exactly: of integers, where they are such."""
    if all((own.slope, own.intercept) == (1, 0) for own in slices):
        return np.result_type(*{own.stored for own in slices})
    ends = []
    for own in slices:
        if own.stored.kind == "f" or own.slope % 1 or own.intercept % 1:
            return np.dtype(np.float64)
        low = -(2 ** (own.bits - 1)) if own.stored.kind == "i" else 0
        numbers = (low, low + 2**own.bits - 1, *(own.padding or ()))
        ends += [number * own.slope + own.intercept for number in numbers]
    for dtype in map(np.dtype, ("int16", "int32")):
        if np.iinfo(dtype).min <= min(ends) and max(ends) <= np.iinfo(dtype).max:
            return dtype
    return np.dtype(np.float64)


@dataclass(frozen=True)
class Stack:
    """The slices of each volume in turn, with None for those that are absent.

    `lead` is the shape of the axes before a slice's own, and `depth` the slices in a volume.
    """

    slices: tuple[Pixels | None, ...]
    lead: Shape
    depth: int
    dtype: np.dtype

    def values(self, region: Region) -> np.ndarray:
        """Read real values. An absent slice is blank, but for its padding."""
        values = np.full(shape_of(region), np.nan if self.dtype.kind == "f" else 0, self.dtype)
        window = region[len(self.lead) :]
        for place, index in self._places(region):
            if (own := self.slices[index]) is not None:
                values[place] = _rescaled(decode(own)[window], own)
            elif (beside := self._beside(index)[0]).padding:
                padding = _rescaled(np.array(beside.padding[0]), beside)
                values[place][self._padding(index, window)] = padding
        return values

    def padding(self, region: Region) -> np.ndarray:
        """Read which pixels lie outside the scanner's field."""
        padding = np.empty(shape_of(region), bool)
        for place, index in self._places(region):
            padding[place] = self._padding(index, region[len(self.lead) :])
        return padding

    def _places(self, region: Region) -> Iterator[tuple[Shape, int]]:
        outer = region[: len(self.lead)]
        for place in np.ndindex(shape_of(outer)):
            at = [span.start + step for span, step in zip(outer, place, strict=True)]
            yield place, int(np.ravel_multi_index(at, self.lead)) if at else 0

    def _padding(self, index: int, window: Region) -> np.ndarray:
        """An absent slice has padding where the slices beside it all do."""
        own = self.slices[index]
        shared = np.ones(shape_of(window), bool)
        for other in self._beside(index) if own is None else [own]:
            if other.padding is None:
                return ~np.ones_like(shared)
            stored = decode(other)[window]
            shared &= (stored >= other.padding[0]) & (stored <= other.padding[1])
        return shared

    def _beside(self, index: int) -> list[Pixels]:
        """Return the nearest slices on either side: in its volume, or else in time."""
        first = index - index % self.depth
        in_volume = self.slices[first:index][::-1], self.slices[index : first + self.depth]
        in_time = self.slices[index :: -self.depth], self.slices[index :: self.depth]
        for sides in (in_volume, in_time):
            if found := [own for side in sides if (own := next(filter(None, side), None))]:
                return found
        return [next(filter(None, self.slices))]


def decode(own: Pixels) -> np.ndarray:
    codecs.require(own.syntax)  # in a cluster's worker too
    data, index = own.data, own.index
    with reading(own.path), own.path.open("rb") as file:
        if data.start is None:
            key = own.path, own.path.stat().st_mtime_ns
            return pixel_array(_INFLATED.get(key, lambda: parse(own.path)), index=index)
        options = data.options
        if data.fragments:  # or the decoder would walk through those of all the frames before
            start, length = data.fragments[index]
            one = {"number_of_frames": 1, "extended_offsets": ([start], [length])}
            index, options = 0, {**options, **one}
        file.seek(data.start)
        return get_decoder(own.syntax).as_array(file, index=index, **options)[0]


def _rescaled(stored: np.ndarray, own: Pixels) -> np.ndarray:
    is_plain = (own.slope, own.intercept) == (1, 0)
    return stored if is_plain else stored.astype(np.float64) * own.slope + own.intercept
