"""`complete_labels` for dask and zarr arrays: read the drawings now, and paint blocks on demand."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from typing import Any
from uuid import uuid4

import dask
import dask.array as da
import numpy as np

from tensorfill import regions
from tensorfill.aliases import Array, Region, Shape
from tensorfill.cache import Cache
from tensorfill.formats.lazy import even_chunks
from tensorfill.inputs.arrays import is_lazy
from tensorfill.labels import completion
from tensorfill.labels.boxes import Box
from tensorfill.labels.completion import find_stages, reporter
from tensorfill.labels.fusion import ERROR_PROBABILITY, LabelFusion
from tensorfill.labels.request import LabelRequest
from tensorfill.labels.stages import Filler, Stages
from tensorfill.labels.suggestion import ErrorReduction
from tensorfill.results import ProgressCallback, Result
from tensorfill.threads import core_count, one_blas_thread, one_core

BLOCK_VOXELS = 1 << 24
_READ_VOXELS = 1 << 18
_READING = 0.7  # the share of the progress, where no block is painted yet
_MOST_BLOCKS = 7  # in work at once: see `budget.threads_within`


class Cached:
    """A lazy array that gives NumPy arrays. It keeps the chunks read last: objects share them."""

    def __init__(self, array: Array, capacity: int) -> None:
        self.array, self.shape, self.dtype = array, tuple(array.shape), array.dtype
        self.ndim = len(self.shape)
        chunk = getattr(array, "chunksize", None) or getattr(array, "chunks", None)
        self.block_shape = regions.grown(chunk or (1,) * self.ndim, self.shape, _READ_VOXELS)
        self._blocks: Cache[np.ndarray] = Cache(capacity, attrgetter("nbytes"))

    def __getitem__(self, region: Region) -> np.ndarray:
        region = (*region, *regions.whole(self.shape[len(region) :]))
        out = np.empty(regions.shape_of(region), self.dtype)
        for part in regions.split(region, self.block_shape):
            block = regions.block_at(regions.corner(part), self.block_shape, self.shape)
            values = self._blocks.get(regions.corner(block), partial(self._read, block))
            out[regions.inside(part, region)] = values[regions.inside(part, block)]
        return out

    def _read(self, block: Region) -> np.ndarray:
        read = self.array[block]
        # This may run within a task, which must not wait for other tasks.
        return np.asarray(
            read.compute(scheduler="sync", callbacks=()) if isinstance(read, da.Array) else read
        )


@dataclass(frozen=True)
class _Painted:
    """The labels after some stages, computed as they are sliced."""

    stages: Stages
    fillers: tuple[Filler, ...]
    chunks: Shape

    @property
    def shape(self) -> Shape:
        return self.stages.request.labels.shape

    @property
    def dtype(self) -> np.dtype:
        return self.stages.request.labels.dtype

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, region: Region) -> np.ndarray:
        return self.paint(region)[0]

    def paint(self, region: Region) -> tuple[np.ndarray, np.ndarray]:
        box, request = Box(region), self.stages.request
        data, uncertainty = np.array(request.labels[region]), np.zeros(box.shape, np.uint8)
        if request.missing is not None:
            data[request.missing[region]] = 0
        with one_core(), one_blas_thread():
            for filler in self.fillers:
                filler.paint(LabelFusion.over(box, data, uncertainty), lambda done: None)
        return data, uncertainty

    def unknown(self, region: Region) -> np.ndarray:
        return self.stages.unknown(Box(region))


def complete(request: LabelRequest, progress: ProgressCallback | None = None) -> Result:
    return complete_in_stages(request, progress)[0]


def complete_in_stages(
    request: LabelRequest, progress: ProgressCallback | None
) -> tuple[Result, Stages]:
    """Lazy labels give a lazy result. Any others are filled now, even if the image is lazy."""
    lazy = is_lazy(request.labels)
    stages = find_stages(
        with_cached_reads(request), progress, _READING if lazy else completion.READING
    )
    return (_fill_lazily if lazy else completion.fill)(stages, progress), stages


def with_cached_reads(request: LabelRequest) -> LabelRequest:
    """Return the request with its lazy arrays made fit for reading small boxes."""

    def cached(array: Any) -> Any:
        return Cached(array, request.budget.cache_bytes) if is_lazy(array) else array

    labels, missing, image = map(cached, (request.labels, request.missing, request.image))
    return replace(request, labels=labels, missing=missing, image=image)


def _fill_lazily(stages: Stages, progress: ProgressCallback | None) -> Result:
    """Fit each stage now. The result's arrays are lazy."""
    request, labels = stages.request, stages.request.labels
    # For each voxel of a block: the labels and the float32 uncertainty, each also being encoded.
    each = 3 * (labels.dtype.itemsize + 4) * min(core_count() + 1, _MOST_BLOCKS)
    grain = getattr(labels, "block_shape", (1,) * labels.ndim)
    voxels = int(min(request.budget.half / 2 / each, BLOCK_VOXELS))
    if math.prod(grain) > voxels < BLOCK_VOXELS:
        grain = even_chunks(grain, 1, voxels)
    chunks = regions.grown(grain, labels.shape, voxels)
    painted = _Painted(stages, (), chunks)
    stops = np.linspace(_READING, 1, len(stages.steps) + 1)
    with one_blas_thread():
        for number, step in enumerate(stages.steps):
            so_far = Cached(painted, request.budget.cache_bytes) if painted.fillers else labels
            filler = step(so_far, reporter(progress, "learning", *stops[number : number + 2]))
            painted = replace(painted, fillers=(*painted.fillers, filler))
    reporter(progress, "learning", 1, 1)(1)
    data, missing, chances = _lazy_arrays(painted)
    report = stages.report(list(painted.fillers), ErrorReduction(), None)
    return Result(request.as_given(data), missing, report, partial(da.asarray, chances))


def _lazy_arrays(painted: _Painted) -> tuple[da.Array, da.Array, da.Array]:
    """Return the labels, the mask and the uncertainty. A block is painted once for all."""
    shared = dask.delayed(painted, name=f"drawings-{uuid4().hex}", traverse=False)
    grid = [-(-size // step) for size, step in zip(painted.shape, painted.chunks, strict=True)]
    blocks = np.empty((3, *grid), object)
    for index, box in zip(
        np.ndindex(*grid), Box.whole(painted.shape).blocks(painted.chunks), strict=True
    ):
        pair = dask.delayed(_Painted.paint)(shared, box)
        unknown = dask.delayed(_Painted.unknown)(shared, box)
        chances = dask.delayed(_chances)(pair[1])
        parts = ((pair[0], painted.dtype), (unknown, bool), (chances, np.float32))
        for number, (part, dtype) in enumerate(parts):
            blocks[(number, *index)] = da.from_delayed(part, box.shape, dtype)
    data, missing, chances = (da.block(nested.tolist()) for nested in blocks)
    return data, missing, chances


def _chances(uncertainty: np.ndarray) -> np.ndarray:
    return ERROR_PROBABILITY[uncertainty]
