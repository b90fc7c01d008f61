"""Have the gaps that exceed ``max_gap`` ignored: found now in memory, and else as they are read."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from tensorfill.aliases import Region
from tensorfill.inputs.marked import Marked
from tensorfill.inputs.masks import Mask
from tensorfill.inputs.max_gap import Limit, too_long
from tensorfill.regions import grown, split, whole

if TYPE_CHECKING:
    from tensorfill.formats.lazy import Stored
    from tensorfill.tiled.readers import Reader
    from tensorfill.tiled.source import Source

_AT_ONCE = 1 << 22  # voxels


def without_long_gaps(marked: Marked, limits: Sequence[Limit], lazily: bool = False) -> Marked:
    """Return the array with one more ignored mask, the last, if there are limits."""
    if not limits:
        return marked
    found: np.ndarray | Stored
    if isinstance(marked.data, np.ndarray) and not lazily:
        shape, read = marked.shape, marked.read().__getitem__
        limited = {limit.axis for limit in limits}
        grain = [size if axis in limited else 1 for axis, size in enumerate(shape)]
        found = np.empty(shape, bool)
        for region in split(whole(shape), grown(grain, shape, _AT_ONCE)):
            found[region] = too_long(read, limits, region)
    else:
        from tensorfill.tiled.source import Source

        found = _LongGaps(Source.of(marked), limits).stored()
    return replace(marked, ignored=(*marked.ignored, Mask(found, marked.shape)))


def with_more_gaps(source: Source, mask: Reader) -> Source:
    """Add a mask of gaps, such as defects. They lengthen the others, so any limits apply anew."""
    mask = replace(mask, cache=source.data.cache)
    return changed(source, lambda plain: replace(plain, masks=(*plain.masks, mask)))


def changed(source: Source, change: Callable[[Source], Source]) -> Source:
    """Change a source, and with it the one in which any limits look for long gaps."""
    last = getattr(source.ignored[-1].array, "read", None) if source.ignored else None
    if not isinstance(last, _LongGaps):
        return change(source)
    unlimited = change(replace(source, ignored=source.ignored[:-1]))
    long = replace(source.ignored[-1], array=_LongGaps(unlimited, last.limits).stored())
    return replace(unlimited, ignored=(*unlimited.ignored, long))


@dataclass(frozen=True)
class _LongGaps:
    source: Source
    limits: Sequence[Limit]

    def __call__(self, region: Region) -> np.ndarray:
        return too_long(self.source.read, self.limits, region)

    def stored(self) -> Stored:
        from tensorfill.formats.lazy import Stored

        return Stored(self, self.source.shape, np.dtype(bool), "the input")
