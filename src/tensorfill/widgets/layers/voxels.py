"""A set of voxels that takes memory by its size, not by that of its image."""

from __future__ import annotations

import base64
import hashlib
import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import dask.array as da
import numpy as np

from tensorfill.aliases import Array, Region, Shape
from tensorfill.regions import shape_of
from tensorfill.results import ProgressCallback
from tensorfill.widgets.layers.blanks import blocks

Coordinates = tuple[np.ndarray, ...]

_CHUNK_VOXELS = 1 << 24


@dataclass(frozen=True, eq=False)
class Voxels:
    """The True entries of a mask. Like a mask, it repeats along its axes of length 1.

    Attributes
    ----------
    flat
        Their indices in the flattened mask, rising.
    """

    shape: Shape
    flat: np.ndarray

    @classmethod
    def none(cls, shape: Shape) -> Voxels:
        return cls(shape, np.zeros(0, np.int64))

    @classmethod
    def box(cls, shape: Shape, region: Region) -> Voxels:
        places = np.ix_(*(np.arange(span.start, span.stop) for span in region))
        return cls(shape, np.ravel_multi_index(places, shape).ravel())

    @classmethod
    def of(
        cls,
        mask: Array,
        progress: ProgressCallback = lambda _: None,
        choose: Callable[[np.ndarray], np.ndarray] = lambda block: block != 0,
        *,
        zeros: bool = False,
    ) -> Voxels:
        """Collect the entries that `choose` marks. Blocks of zeros count only with `zeros`."""
        shape, found = tuple(mask.shape), [np.zeros(0, np.int64)]
        for region, block in blocks(mask, progress, "reading the mask"):
            if not (zeros or np.count_nonzero(block)):
                continue
            local = np.unravel_index(np.flatnonzero(choose(block)), block.shape)
            places = [along + part.start for along, part in zip(local, region, strict=True)]
            found.append(np.ravel_multi_index(places, shape))
        return cls(shape, np.sort(np.concatenate(found), kind="stable"))

    def __len__(self) -> int:
        return len(self.flat)

    @property
    def coordinates(self) -> Coordinates:
        return np.unravel_index(self.flat, self.shape)

    @cached_property
    def digest(self) -> bytes:
        """Equal for equal sets of one shape."""
        return hashlib.blake2b(np.ascontiguousarray(self.flat).data, digest_size=16).digest()

    def count_in(self, shape: Shape) -> int:
        """Count the voxels that the set marks in an array that it broadcasts to."""
        return len(self) * (math.prod(shape) // math.prod(self.shape))

    def spread(self, shape: Shape) -> Voxels:
        """Repeat the set along its axes of length 1, to fill a shape."""
        if shape == self.shape:
            return self
        flat = np.ravel_multi_index(self.coordinates, shape)
        for axis, (own, full) in enumerate(zip(self.shape, shape, strict=True)):
            if own != full:
                flat = np.add.outer(np.arange(full) * math.prod(shape[axis + 1 :]), flat).ravel()
        return Voxels(shape, np.sort(flat, kind="stable"))

    def holds(self, other: Voxels) -> np.ndarray:
        """Tell, for each voxel of a set that this one broadcasts to, whether this one has it."""
        if not len(self):
            return np.zeros(len(other), bool)
        flat = other.flat
        if other.shape != self.shape:  # "clip" takes every place along a repeated axis to 0
            flat = np.ravel_multi_index(other.coordinates, self.shape, mode="clip")
        return self.flat[np.searchsorted(self.flat, flat).clip(max=len(self) - 1)] == flat

    def where(self, keep: np.ndarray) -> Voxels:
        return self if keep.all() else Voxels(self.shape, self.flat[keep])

    def __sub__(self, other: Voxels) -> Voxels:
        return self.where(~other.holds(self))

    def __or__(self, other: Voxels) -> Voxels:
        """Join two sets of one shape."""
        both = np.concatenate([self.flat, (other - self).flat])
        return Voxels(self.shape, np.sort(both, kind="stable"))

    def within(self, region: Region) -> tuple[np.ndarray, Coordinates]:
        """Return the positions in `flat` of the voxels in a region, and their places in it."""
        bounds = [
            (0, 1) if size == 1 else (part.start, min(part.stop, size))
            for part, size in zip(region, self.shape, strict=True)
        ]
        corners = [(start, stop - 1) for start, stop in bounds]
        first, last = np.ravel_multi_index(corners, self.shape, mode="clip")
        near = np.arange(*np.searchsorted(self.flat, [first, last + 1]))
        places = list(zip(np.unravel_index(self.flat[near], self.shape), bounds, strict=True))
        inside = np.logical_and.reduce([(at >= low) & (at < high) for at, (low, high) in places])
        return near[inside], tuple(at[inside] - low for at, (low, _) in places)

    def mask(self, region: Region | None = None) -> np.ndarray:
        """Return the set as a boolean array, whole or within a region."""
        if region is None or shape_of(region) == self.shape:
            mask = np.zeros(self.shape, bool)
            mask.reshape(-1)[self.flat] = True
            return mask
        sizes = zip(region, self.shape, strict=True)
        mask = np.zeros([1 if size == 1 else part.stop - part.start for part, size in sizes], bool)
        mask[self.within(region)[1]] = True
        return mask

    def lazy_mask(self) -> np.ndarray | da.Array:
        """Return the set as a boolean array, which is lazy if it would be large."""
        if math.prod(self.shape) <= 4 * _CHUNK_VOXELS:
            return self.mask()
        chunks = da.core.normalize_chunks("auto", self.shape, limit=_CHUNK_VOXELS, dtype=bool)
        return da.from_array(_AsArray(self), chunks, name=False, meta=np.zeros(0, bool))

    @cached_property
    def packed(self) -> str:
        """The set as short text: its shape, then the steps between its voxels, deflated."""
        steps = np.diff(self.flat, prepend=0).astype("<i8")
        text = base64.b64encode(zlib.compress(steps.tobytes())).decode()
        return f"{'x'.join(map(str, self.shape))}:{text}"

    @classmethod
    def unpack(cls, packed: str) -> Voxels:
        shape, _, text = packed.partition(":")
        steps = np.frombuffer(zlib.decompress(base64.b64decode(text)), "<i8")
        return cls(tuple(map(int, shape.split("x"))), np.cumsum(steps))


class _AsArray:
    """What dask needs of an array, to read a set of voxels block by block."""

    dtype = np.dtype(bool)

    def __init__(self, voxels: Voxels) -> None:
        self._voxels, self.shape, self.ndim = voxels, voxels.shape, len(voxels.shape)

    def __getitem__(self, key: tuple[slice | int, ...]) -> np.ndarray:
        # dask may have merged a later slicing, with steps or single indices, into the key.
        picked = [range(size)[part] for part, size in zip(key, self.shape, strict=True)]
        spans = [range(p, p + 1) if isinstance(p, int) else p for p in picked]
        block = self._voxels.mask(tuple(slice(span.start, span.stop) for span in spans))
        return block[tuple(0 if isinstance(p, int) else slice(None, None, p.step) for p in picked)]
