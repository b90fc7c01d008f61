"""Read any region of the input, and find its gaps."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from typing import Literal

import dask.array as da
import numpy as np

from tensorfill.aliases import Region, Shape
from tensorfill.cache import Cache
from tensorfill.formats.lazy import Stored, as_dask
from tensorfill.inputs.coordinates import NO_COORDINATES, Coordinates
from tensorfill.inputs.damaged import Damaged
from tensorfill.inputs.marked import Marked, find_damage
from tensorfill.inputs.masks import is_marked
from tensorfill.inputs.saturation import with_saturation
from tensorfill.regions import corner, shape_of
from tensorfill.tiled.readers import Blocks, Reader, read_region


@dataclass(frozen=True)
class Source:
    """A `Marked` array, ready to be read region by region. It pickles."""

    data: Reader
    masks: tuple[Reader, ...] = ()
    missing_values: tuple[complex, ...] = ()
    ignored: tuple[Reader, ...] = ()
    coords: Coordinates = NO_COORDINATES

    @classmethod
    def of(cls, marked: Marked) -> Source:
        masks, ignored = (
            tuple(Reader.of(mask.array, mask.shape) for mask in group)
            for group in (marked.missing, marked.ignored)
        )
        data = Reader.of(marked.data, marked.shape)
        return cls(data, masks, marked.missing_values, ignored, marked.coords)

    @property
    def shape(self) -> Shape:
        return self.data.shape

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.data.array.dtype)

    @property
    def readers(self) -> tuple[Reader, ...]:
        return (self.data, *self.masks, *self.ignored)

    @property
    def chunk_bytes(self) -> int:
        return max(reader.chunk_bytes for reader in self.readers)

    def cached(self, nbytes: int) -> Source:
        """Return the source with a cache for the chunks that were decoded last."""
        cache = Cache[np.ndarray](nbytes, attrgetter("nbytes")) if nbytes else None
        data, *masks = (replace(reader, cache=cache) for reader in self.readers)
        count = len(self.masks)
        return replace(self, data=data, masks=tuple(masks[:count]), ignored=tuple(masks[count:]))

    def read(self, region: Region, blocks: Blocks | None = None, bounds: bool = False) -> Damaged:
        """Load a region, and find its bad voxels: with `bounds`, the saturated among them too."""
        return self.damaged(region, read_region(self.data, "input", region, blocks), blocks, bounds)

    def damaged(
        self, region: Region, values: np.ndarray, blocks: Blocks | None = None, bounds: bool = False
    ) -> Damaged:
        """Find the bad voxels of a region whose values have been read."""
        values = values.astype(self.dtype, copy=False)
        masks, ignored = (
            [read_region(mask, "mask", region, blocks) for mask in group]
            for group in (self.masks, self.ignored)
        )
        damaged = find_damage(values, masks, self.missing_values, ignored)
        damaged = replace(damaged, coords=self.coords[region], corner=corner(region))
        return with_saturation(damaged, masks, self.missing_values) if bounds else damaged

    @property
    def hides_gaps(self) -> bool:
        """Whether the data's own values can mark a gap, and not only masks."""
        return self.dtype.kind in "fc" or bool(self.missing_values)

    def has_gaps(self, region: Region, blocks: Blocks | None = None) -> bool:
        """Tell whether a region has a gap. Where the masks show none, the data are not read."""
        if not self.hides_gaps and (blocks is not None or not self.data.is_dask):
            data = _pieces(self.data, region, blocks) if self.data.is_dask else [self.data.array]
            marks = (piece for mask in self.masks for piece in _pieces(mask, region, blocks))
            if not any(map(np.ma.isMaskedArray, data)) and not any(map(_marks_any, marks)):
                return False
        return bool(self.read(region, blocks).gaps.any())

    def lazy(
        self, mask: Literal["gaps", "ignored", "unusable"], chunks: Shape | None = None
    ) -> da.Array:
        """Return one of the masks of `Damaged` for the whole array, without reading it."""
        read = partial(self._read_mask, mask)
        return as_dask(Stored(read, self.shape, np.dtype(bool), "the mask", chunks))

    def masked(self) -> da.Array:
        """Return the data as a lazy masked array, in which only the measured voxels show."""
        data = self.data.as_dask()
        masks = [mask.as_dask().rechunk(_fitted(data, mask.shape)) for mask in self.readers[1:]]
        meta = np.ma.empty((0,) * data.ndim, data.dtype)
        return da.map_blocks(partial(_masked, self.missing_values), data, *masks, meta=meta)

    def _read_mask(self, mask: str, region: Region) -> np.ndarray:
        marks = getattr(self.read(region), mask)
        return np.zeros(shape_of(region), bool) if marks is None else marks


def _pieces(reader: Reader, region: Region, blocks: Blocks | None) -> list[np.ndarray]:
    if reader.is_dask and blocks is not None:
        return [piece for _, piece in reader.pieces(region, blocks)]
    return [read_region(reader, "mask", region)]


def _marks_any(mask: np.ndarray) -> bool:
    """A block of `dask.array.zeros` is one value, repeated."""
    return bool(is_marked(mask[tuple(slice(None if step else 1) for step in mask.strides)]).any())


def _fitted(data: da.Array, shape: Shape) -> tuple[object, ...]:
    return tuple(
        lengths if size > 1 else 1 for lengths, size in zip(data.chunks, shape, strict=True)
    )


def _masked(markers: tuple[complex, ...], values: np.ndarray, *masks: np.ndarray) -> np.ndarray:
    return np.ma.array(values, mask=find_damage(values, masks, markers).gaps)
