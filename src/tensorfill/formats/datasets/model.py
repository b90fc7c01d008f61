"""A dataset as it is stored, whatever its format."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from tensorfill.aliases import JsonObject, Region, Shape
from tensorfill.formats.packing import Packing
from tensorfill.regions import grown, split, volume, whole

FILL = "_FillValue"
_AT_ONCE = 1 << 20  # entries, unless a chunk has more

Tell = Callable[[int], None]  # hears how many more entries have been written


@dataclass(frozen=True, eq=False)
class Variable:
    """One array of a dataset.

    Attributes
    ----------
    stored
        The numbers or the text as the file has them. It need only have a shape, a dtype and slices.
    attributes
        With `_FillValue` as a number, if there is one.
    chunks
        The shape of the blocks in which it is best read and written.
    packing
        How the numbers stand for values. None if they are not plain numbers.
    values
        Unpacked values that are to replace the stored ones, where they differ.
    is_new
        Whether `stored` comes from elsewhere than the dataset's file.
    like
        The zarr array that it was read from, whose successor is stored alike.
    """

    dimensions: tuple[str, ...]
    stored: Any
    attributes: JsonObject
    chunks: Shape
    packing: Packing | None = None
    values: Any = None
    is_new: bool = False
    like: Any = None

    @property
    def shape(self) -> Shape:
        return tuple(self.stored.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def blocks(self, unit: Shape, tell: Tell) -> Iterator[tuple[Region, np.ndarray]]:
        """Yield what is to be stored, in blocks of whole units."""
        regions = split(whole(self.shape), grown(unit, self.shape, _AT_ONCE)) if self.size else ()
        for region in regions:
            numbers = np.asarray(self.stored[region])
            if self.values is not None and self.packing is not None:
                numbers = self.packing.updated(numbers, np.asarray(self.values[region]))
            yield region, numbers
            tell(volume(region))


@dataclass(frozen=True, eq=False)
class Dataset:
    """Variables and the attributes of groups, by paths such as "sst" or "ocean/sst".

    `unread` names the variables that only a copy of the file can hold.
    """

    location: str
    format: str
    variables: Mapping[str, Variable]
    groups: Mapping[str, JsonObject] = field(default_factory=dict)
    unread: tuple[str, ...] = ()
    is_reshaped: bool = False

    def with_variables(self, more: Mapping[str, Variable]) -> Dataset:
        return replace(self, variables={**self.variables, **more})
