"""Tell whether a record still describes its file, at a cost that does not grow with the file.

Other programs carry metadata over to what they crop, flip or filter, and replace a file without
a thought for the one beside it.
"""

from __future__ import annotations

import math
import zlib
from pathlib import Path

import numpy as np

from tensorfill.aliases import JsonObject, Region, Shape
from tensorfill.formats.image import Image
from tensorfill.formats.provenance.masks import PackedMask
from tensorfill.regions import grown, shape_of, volume

_BOX_VOXELS, _SAMPLES = 1 << 18, 32
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples spread evenly, and fall in step with no axis
_PIECES, _PIECE_BYTES = 256, 1 << 18


def sample_of(image: Image, estimates: PackedMask | None, exact: bool) -> JsonObject:
    """Note some values near an estimate. Estimates count too if the format stores them `exact`."""
    box = _box(image.shape, estimates.first() if estimates else None)
    values = _values(image, box)
    usable = np.isfinite(values) & (values != image.missing_value)
    marks = np.zeros(values.size, bool)
    if estimates is not None:
        own = tuple(s if n > 1 else slice(0, 1) for s, n in zip(box, estimates.shape, strict=True))
        marks = np.broadcast_to(estimates(own), shape_of(box)).ravel()
    # A background of zeros looks the same however it is turned.
    groups = [usable & ~marks & (values != 0), *[usable & marks] * exact]
    places = np.concatenate([_spread(np.flatnonzero(group)) for group in groups])
    box_as_json = [[span.start, span.stop] for span in box]
    return {"box": box_as_json, "at": places.tolist(), "values": values[places].tolist()}


def matches(image: Image, sample: JsonObject) -> bool:
    """Tell whether an image has the values that `sample_of` noted."""
    box = tuple(slice(int(start), int(stop)) for start, stop in sample["box"])
    if len(box) != len(image.shape) or not 0 < volume(box) <= _BOX_VOXELS:
        return False
    found = _values(image, box)[np.array(sample["at"], int)]
    return bool(np.allclose(found, np.array(sample["values"], float), rtol=1e-6, atol=0))


def digest_of(path: Path) -> JsonObject:
    """Return a file's size and checksum: of all of it up to 64 MiB, and else of pieces all over."""
    size, checksum = path.stat().st_size, 0
    count = min(-(-size // _PIECE_BYTES), _PIECES)
    with path.open("rb") as file:
        for number in range(count):
            file.seek(number * max(size - _PIECE_BYTES, 0) // max(count - 1, 1))
            checksum = zlib.crc32(file.read(_PIECE_BYTES), checksum)
    return {"bytes": size, "crc32": checksum}


def _box(shape: Shape, within: Shape | None) -> Region:
    """Reach across two planes at least, as a whole one may be an estimate."""
    sides = grown((2,) * len(shape), shape, _BOX_VOXELS)
    middle = within or [size // 2 for size in shape]
    starts = np.clip(np.subtract(middle, np.floor_divide(sides, 2)), 0, np.subtract(shape, sides))
    return tuple(map(slice, starts.tolist(), (starts + sides).tolist()))


def _values(image: Image, box: Region) -> np.ndarray:
    return np.asarray(image.stored[box]).real.astype(float).ravel()


def _spread(places: np.ndarray) -> np.ndarray:
    picks = (np.arange(1, _SAMPLES + 1) * _GOLDEN % 1 * places.size).astype(int)
    return places[np.unique(picks)] if places.size else places
