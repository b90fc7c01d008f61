"""Let a dataset's other variables help to fill one, as further channels beside it."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np

from tensorfill.aliases import Region, Shape, UserArray
from tensorfill.formats.lazy import Stored, as_dask
from tensorfill.in_memory.request import Request
from tensorfill.inputs.arrays import MOST_AXES, is_lazy
from tensorfill.inputs.axes import CHANNELS, UNKNOWN
from tensorfill.inputs.coordinates import Coordinates
from tensorfill.inputs.damaged import Damaged
from tensorfill.inputs.marked import Marked
from tensorfill.inputs.masks import Mask
from tensorfill.inputs.units import to_dtype
from tensorfill.regions import grown, shape_of, split, whole
from tensorfill.results import ProgressCallback, Result
from tensorfill.tiled import routing
from tensorfill.tiled.shapes import check_tile
from tensorfill.tiled.source import Source

_MOST_GUIDES = 2
_SAMPLES, _MOST_READ, _VOXELS = 4, 32, 1 << 20  # blocks with gaps, of so many blocks of this size
_SIDE = 256
_COVERED = 0.1  # of the gaps, in which a guide must be measured
_RELATED = 0.3  # the least correlation between the two variables' changes
_FEWEST_PAIRS = 100
# Under a cloud, another band may have measured the cloud. Such values lie far from its others.
_STRANGE, _MARGIN = 0.05, 0.25  # of the gaps, and of the range of the others


@dataclass(frozen=True)
class Guide:
    """Another variable, and the line that takes its values into the range of the one to fill."""

    name: Hashable
    source: Source
    correlation: float
    slope: float
    intercept: float
    lowest: float

    def values(self, region: Region, dtype: np.dtype) -> np.ndarray:
        read = self.source.read(region)
        values = self.intercept + self.slope * np.where(read.unusable, 0, read.data).astype(float)
        return to_dtype(np.maximum(values, self.lowest), dtype)


@dataclass(frozen=True)
class Guided:
    """A variable with its guides, as one array in whose first channel alone there are gaps."""

    source: Source
    guides: Sequence[Guide]

    @classmethod
    def find(
        cls, source: Source, axes: str | None, others: Mapping[Hashable, Marked], request: Request
    ) -> Guided | None:
        """Choose among variables on the same grid, by a few blocks. Only `auto` can use them."""
        has_room = len(source.shape) < MOST_AXES and not set(axes or "") & set(CHANNELS)
        if request.method.name != "auto" or not (has_room and others) or source.dtype.kind == "c":
            return None
        samples = list(islice(_blocks_with_gaps(source), _SAMPLES))
        real = {name: Source.of(one) for name, one in others.items() if one.data.dtype.kind != "c"}
        found = filter(None, (_as_guide(name, other, samples) for name, other in real.items()))
        guides = sorted(found, key=lambda guide: -guide.correlation)[:_MOST_GUIDES]
        return cls(source, guides) if guides else None

    def marked(self, axes: str | None, lazily: bool) -> Marked:
        own, chunk = self.source.shape, self.source.data.chunk
        shape = (1 + len(self.guides), *own)

        def array(part: str, dtype: np.dtype) -> UserArray:
            read = partial(self._read, part)
            stored = Stored(read, shape, dtype, "the input", chunk and (shape[0], *chunk))
            return as_dask(stored) if lazily else stored[()]

        gaps, ignored = (Mask(array(part, np.dtype(bool)), shape) for part in ("gaps", "ignored"))
        coords = Coordinates({axis + 1: each for axis, each in self.source.coords.along.items()})
        letters = "C" + (axes or UNKNOWN * len(own))
        return Marked(
            array("data", self.source.dtype), letters, (gaps,), (), (ignored,), coords=coords
        )

    def tile(self, own: Sequence[int] | None) -> Shape | None:
        return None if own is None else (1 + len(self.guides), *check_tile(own, self.source.shape))

    def result(self, stacked: Result) -> Result:
        """Return what was found for the variable itself."""

        def first(array: UserArray) -> UserArray:
            return array[0].copy() if isinstance(array, np.ndarray) else as_dask(array)[0]

        names = " and ".join(repr(guide.name) for guide in self.guides)
        report = stacked.report
        report.warnings.append(
            f"The estimates draw on {names}, so they are no evidence of how the variables relate."
        )
        planes = report.planes and [{a: n for a, n in p.items() if a != "C"} for p in report.planes]
        report = replace(report, noise=None, planes=planes and list(filter(None, planes)))
        build = None if report.expected_rmse is None else lambda: first(stacked.uncertainty)
        return Result(first(stacked.data), first(stacked.missing), report, build)

    def _read(self, part: str, region: Region) -> np.ndarray:
        channels, inner = range(region[0].start, region[0].stop), region[1:]
        return np.stack([self._channel(part, channel, inner) for channel in channels])

    def _channel(self, part: str, channel: int, region: Region) -> np.ndarray:
        if channel == 0:
            read = self.source.read(region)
            return read.unusable & ~read.gaps if part == "ignored" else getattr(read, part)
        guide = self.guides[channel - 1]
        if part == "gaps":
            return np.zeros(shape_of(region), bool)
        if part == "ignored":
            return guide.source.read(region).unusable
        return guide.values(region, self.source.dtype)


def complete(
    marked: Marked,
    others: Mapping[Hashable, Marked],
    request: Request,
    memory: int | str | None,
    tile: Sequence[int] | None,
    progress: ProgressCallback | None,
) -> Result:
    """Fill an array as `routing.complete` does, with those of the `others` that can guide it."""
    marked = routing.without_border(marked)
    guided = Guided.find(Source.of(marked), marked.axes, others, request)
    if guided is None:
        return routing.complete(marked, request, memory, tile, progress)
    stacked = guided.marked(marked.axes, is_lazy(marked.data))
    request = replace(request, axes=stacked.axes)
    return guided.result(routing.complete(stacked, request, memory, guided.tile(tile), progress))


def _blocks_with_gaps(source: Source) -> Iterator[tuple[Region, Damaged]]:
    """A block reaches across many planes, as a whole one may be lost."""
    *outer, rows, columns = shape = source.shape
    plane = min(rows, _SIDE), min(columns, _SIDE)
    block = grown((*[1] * len(outer), *plane), (*outer, *plane), _VOXELS)
    blocks = list(split(whole(shape), block))
    for number in np.random.default_rng(0).permutation(len(blocks))[:_MOST_READ]:
        if (read := source.read(blocks[number])).gaps.any():
            yield blocks[number], read


def _as_guide(
    name: Hashable, other: Source, samples: Sequence[tuple[Region, Damaged]]
) -> Guide | None:
    """Take a variable that is measured in the gaps, and that changes with the one to fill."""
    pairs = [(own, other.read(region)) for region, own in samples]
    within = [theirs.data[own.gaps & ~theirs.unusable] for own, theirs in pairs]
    if sum(map(len, within)) <= _COVERED * sum(np.count_nonzero(own.gaps) for own, _ in pairs):
        return None
    both = [np.where(a.unusable | b.unusable, np.nan, [a.data, b.data]) for a, b in pairs]
    axes = range(1, both[0].ndim)
    correlation = max(_correlation([np.diff(pair, axis=axis) for pair in both]) for axis in axes)
    if correlation < _RELATED:
        return None
    ours, theirs = _known(both)
    inside, margin = np.concatenate(within), _MARGIN * np.ptp(theirs)
    if np.mean((inside < theirs.min() - margin) | (inside > theirs.max() + margin)) > _STRANGE:
        return None
    # The same mean and spread, but nothing lower: what is positive is then filled as positive.
    least = min(theirs.min(), float(inside.min()))
    slope = min(ours.std() / theirs.std(), (ours.mean() - ours.min()) / (theirs.mean() - least))
    return Guide(name, other, correlation, slope, ours.mean() - slope * theirs.mean(), ours.min())


def _known(pairs: Sequence[np.ndarray]) -> np.ndarray:
    """Return two rows: the values of both variables where they have one."""
    return np.concatenate([pair[:, np.isfinite(pair[0])] for pair in pairs], axis=1).astype(float)


def _correlation(pairs: Sequence[np.ndarray]) -> float:
    known = _known(pairs)
    if known.shape[1] < _FEWEST_PAIRS or not np.ptp(known, axis=1).all():
        return 0.0
    return abs(float(np.corrcoef(known)[0, 1]))
