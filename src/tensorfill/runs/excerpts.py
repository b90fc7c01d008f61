"""Keep the planes around wide gaps while the input is scanned, if its chunks are long columns.

A tile is wide and few planes deep. Without them it would decode every column that it crosses, and
the next tile along the series would decode the same columns again.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from tensorfill.aliases import Region, Shape
from tensorfill.auto.kinds import HOLES, PLANES
from tensorfill.formats.lazy import Stored
from tensorfill.regions import block_at, common, corner, inside, shape_of, split
from tensorfill.runs.scratch import Scratch
from tensorfill.tiled.readers import Reader
from tensorfill.tiled.scanning import Look
from tensorfill.tiled.source import Source
from tensorfill.tiled.tiles import STACK_CONTEXT

_PLANES = 4  # to a file


@dataclass(frozen=True)
class Excerpts:
    """The input, read from the scratch folder where that has it.

    Attributes
    ----------
    step
        The shape of the scan's blocks.
    axis, depth
        The axis of the series, and how many planes the window around a hole has.
    """

    data: Reader
    scratch: Scratch
    step: Shape
    axis: int
    depth: int

    def save(self, block: Region, values: np.ndarray, look: Look) -> None:
        wanted = set[int]()
        for kind, margin in ((PLANES, STACK_CONTEXT), (HOLES, self.depth)):
            for span in (box[self.axis] for box in look.boxes.get(kind, ())):
                wanted.update(range(span.start - margin, span.stop + margin))
        # Where a block ends within a group of planes, each side keeps its own part.
        for part in split(block, self._group):
            if not wanted.isdisjoint(range(part[self.axis].start, part[self.axis].stop)):
                self.scratch.save(_name(part), {}, [values[inside(part, block)]])

    def __call__(self, region: Region) -> np.ndarray:
        shape, result = self.data.shape, np.empty(shape_of(region), self.data.array.dtype)
        for piece in (p for within in split(region, self.step) for p in split(within, self._group)):
            part = common(
                *(block_at(corner(piece), step, shape) for step in (self.step, self._group))
            )
            if saved := self.scratch.load(_name(part)):
                values = saved[1][0].reshape(shape_of(part))[inside(piece, part)]
            else:
                values = self.data.read(piece)
            result[inside(piece, region)] = values
        return result

    def instead_of(self, source: Source) -> Source:
        stored = Stored(self, source.shape, source.dtype, "the input")
        return replace(source, data=Reader(stored, source.shape))

    @property
    def _group(self) -> Shape:
        return tuple(_PLANES if a == self.axis else size for a, size in enumerate(self.data.shape))


def _name(part: Region) -> str:
    return "planes-" + "-".join(map(str, corner(part)))
