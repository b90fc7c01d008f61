"""A boolean array of any size as a little text: coded block by block, each distinct block once."""

from __future__ import annotations

import base64
import math
import zlib
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from tensorfill.aliases import Array, JsonObject, Region, Shape
from tensorfill.formats.lazy import Stored, as_dask, chunk_shape
from tensorfill.regions import grown, shape_of, split, whole

MOST_CHARACTERS = 16 << 20
_BLOCK_VOXELS = 4 << 20
_RUNS, _BITS = b"R", b"B"
_COUNT = np.dtype("<u4")


class TooLargeError(Exception):
    """The mask has so little order that it would not be small."""


def pack_block(marks: np.ndarray) -> str:
    """Code one block, by the lengths of its runs or by its bits, whichever are fewer."""
    flat = np.asarray(marks, bool).ravel()
    if not flat.any():
        return ""
    changes = flat[1:] != flat[:-1]
    if np.count_nonzero(changes) * 32 > flat.size or flat.size >> 32:
        return _deflated(_BITS + np.packbits(flat).tobytes())
    # Runs of False and of True take turns, so the first may be empty.
    ends = np.concatenate([np.zeros(int(flat[0]), int), np.flatnonzero(changes) + 1, [flat.size]])
    return _deflated(_RUNS + np.diff(ends, prepend=0).astype(_COUNT).tobytes())


def _unpack_block(text: str, shape: Shape) -> np.ndarray:
    if not text:
        return np.zeros(shape, bool)
    size = math.prod(shape)
    content = _inflated(text, size // 8 + 16)
    if content[:1] == _BITS and len(content) - 1 == -(-size // 8):
        bits = np.frombuffer(content, np.uint8, offset=1)
        return np.unpackbits(bits, count=size).view(bool).reshape(shape)
    runs = np.frombuffer(content, _COUNT, offset=1)
    if content[:1] != _RUNS or runs.sum(dtype=np.uint64) != size:
        raise ValueError("a block of the mask has the wrong length")
    return np.repeat(np.arange(runs.size) % 2 == 1, runs).reshape(shape)


def _deflated(content: bytes) -> str:
    return base64.b64encode(zlib.compress(content, 3)).decode()


def _inflated(text: str, most: int) -> bytes:
    stream = zlib.decompressobj()
    content = stream.decompress(base64.b64decode(text, validate=True), most + 1)
    if not stream.eof:
        raise ValueError("the mask is longer than its shape allows, or cut short")
    return content


@dataclass(frozen=True, eq=False)
class PackedMask:
    """`pieces` are the distinct blocks, and `index` says which stands at each place of the grid."""

    shape: Shape
    block: Shape
    index: np.ndarray
    pieces: tuple[str, ...]

    @classmethod
    def of_blocks(cls, shape: Shape, block: Shape, packed: Iterable[str]) -> PackedMask:
        """Gather what `pack_block` made of each block, in C order."""
        numbers: dict[str, int] = {}
        index, characters = [], 0
        for piece in packed:
            characters += len(piece) * (piece not in numbers)
            if characters > MOST_CHARACTERS:
                raise TooLargeError
            index.append(numbers.setdefault(piece, len(numbers)))
        return cls(shape, block, np.array(index, _COUNT).reshape(_grid(shape, block)), (*numbers,))

    @classmethod
    def of(cls, mask: Array) -> PackedMask:
        """Pack an array, reading each of its chunks once. What `stored` gave is packed already."""
        if isinstance(mask, Stored) and isinstance(mask.read, PackedMask):
            return mask.read
        shape = tuple(map(int, mask.shape))
        unit = (1,) * len(shape) if isinstance(mask, np.ndarray) else chunk_shape(as_dask(mask))
        block = grown(unit, shape, _BLOCK_VOXELS)
        return cls.of_blocks(
            shape, block, (pack_block(mask[r]) for r in split(whole(shape), block))
        )

    @classmethod
    def from_json(cls, values: JsonObject) -> PackedMask:
        shape, block = (tuple(map(int, values[name])) for name in ("shape", "block"))
        if min(shape + block) < 1:
            raise ValueError("the mask is empty")
        grid, pieces = _grid(shape, block), tuple(map(str, values["pieces"]))
        content = _inflated(values["index"], math.prod(grid) * _COUNT.itemsize)
        index = np.frombuffer(content, _COUNT).reshape(grid)
        if index.max() >= len(pieces):
            raise ValueError("a block of the mask is absent")
        return cls(shape, tuple(map(min, block, shape)), index, pieces)

    def to_json(self) -> JsonObject:
        return {
            "shape": list(self.shape),
            "block": list(self.block),
            "index": _deflated(self.index.tobytes()),
            "pieces": list(self.pieces),
        }

    def stored(self) -> Stored:
        """Return the mask as a lazy array."""
        return Stored(self, self.shape, np.dtype(bool), "the record of a fill", self.block)

    def first(self) -> Shape | None:
        """Return the position of a marked voxel, if there is one."""
        is_marked = np.array([bool(piece) for piece in self.pieces])[self.index]
        if not is_marked.any():
            return None
        corner, marks = self._block_at(np.unravel_index(is_marked.argmax(), is_marked.shape))
        return tuple(map(int, np.add(corner, np.unravel_index(marks.argmax(), marks.shape))))

    def __call__(self, region: Region) -> np.ndarray:
        result = np.empty(shape_of(region), bool)
        start, stop = np.array([(span.start, span.stop) for span in region]).T
        low, high = start // self.block, (stop - 1) // self.block + 1
        for step in np.ndindex(*(high - low)):
            corner, marks = self._block_at(low + step)
            a, b = np.maximum(start, corner), np.minimum(stop, corner + marks.shape)
            part = marks[tuple(map(slice, a - corner, b - corner))]
            result[tuple(map(slice, a - start, b - start))] = part
        return result

    def _block_at(self, place: Iterable[int | np.integer]) -> tuple[np.ndarray, np.ndarray]:
        place = tuple(place)
        corner = np.array(place) * self.block
        shape = tuple(np.minimum(self.block, self.shape - corner).tolist())
        return corner, _unpack_block(self.pieces[self.index[place]], shape)


def packed(mask: Array) -> Array:
    """Return a mask that no longer depends on what it was computed from, if it packs small."""
    try:
        return PackedMask.of(mask).stored()
    except TooLargeError:
        return mask


def _grid(shape: Shape, block: Shape) -> Shape:
    return tuple(-(-size // step) for size, step in zip(shape, block, strict=True))
