"""`complete_labels` for dask and zarr arrays: read the drawings now, and paint blocks on demand."""

from __future__ import annotations

import threading
from collections import OrderedDict
from dataclasses import dataclass, replace
from functools import partial
from uuid import uuid4

import dask
import dask.array as da
import numpy as np

from tensorfill.aliases import Array, Region, Shape
from tensorfill.inputs.arrays import is_lazy
from tensorfill.labels import completion
from tensorfill.labels.boxes import Box, block_shape
from tensorfill.labels.canvas import CHANCES, Canvas
from tensorfill.labels.completion import find_stages, reporter
from tensorfill.labels.request import LabelRequest
from tensorfill.labels.stages import Filler, Stages
from tensorfill.labels.suggestion import Worth
from tensorfill.results import ProgressCallback, Result
from tensorfill.threads import one_blas_thread, one_core

BLOCK_VOXELS = 1 << 24
_READ_VOXELS = 1 << 18
_CACHE_BYTES = 1 << 28


class Cached:
    """A lazy array that gives NumPy arrays. It keeps the chunks read last: objects share them."""

    def __init__(self, array: Array) -> None:
        self.array, self.shape, self.dtype = array, tuple(array.shape), array.dtype
        self.ndim = len(self.shape)
        chunk = getattr(array, "chunksize", None) or getattr(array, "chunks", None)
        self.block_shape = block_shape(self.shape, _READ_VOXELS, chunk)
        self._blocks: OrderedDict[Box, np.ndarray] = OrderedDict()
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[type, tuple[Array]]:
        return Cached, (self.array,)

    def __getitem__(self, region: Region) -> np.ndarray:
        box = Box.of((*region, *(slice(0, size) for size in self.shape[len(region) :])))
        out = np.empty(box.shape, self.dtype)
        for part in box.blocks(self.block_shape):
            start = tuple(a // n * n for a, n in zip(part.start, self.block_shape, strict=True))
            block = Box.whole(self.block_shape).moved(start).shared(Box.whole(self.shape))
            out[part.within(box)] = self._block(block)[part.within(block)]
        return out

    def _block(self, box: Box) -> np.ndarray:
        with self._lock:
            if box in self._blocks:
                self._blocks.move_to_end(box)
                return self._blocks[box]
        read = self.array[box.region]
        # This may run within a task, which must not wait for other tasks.
        values = np.asarray(
            read.compute(scheduler="sync", callbacks=()) if isinstance(read, da.Array) else read
        )
        with self._lock:
            self._blocks[box] = values
            while len(self._blocks) > max(_CACHE_BYTES // values.nbytes, 2):
                self._blocks.popitem(last=False)
        return values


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
        box, request = Box.of(region), self.stages.request
        data, doubt = np.array(request.labels[region]), np.zeros(box.shape, np.uint8)
        if request.missing is not None:
            data[request.missing[region]] = 0
        with one_core(), one_blas_thread():
            for filler in self.fillers:
                filler.paint(Canvas.over(box, data, doubt), lambda done: None)
        return data, doubt

    def unknown(self, region: Region) -> np.ndarray:
        return self.stages.unknown(Box.of(region))


def complete(request: LabelRequest, progress: ProgressCallback | None = None) -> Result:
    """Lazy labels give a lazy result. Any others are filled now, even if the image is lazy."""
    run = _complete_lazily if is_lazy(request.labels) else completion.complete
    return run(with_cached_reads(request), progress)


def with_cached_reads(request: LabelRequest) -> LabelRequest:
    """Return the request with its lazy arrays made fit for reading small boxes."""
    missing, image = (None if a is None else _cached(a) for a in (request.missing, request.image))
    return replace(request, labels=_cached(request.labels), missing=missing, image=image)


def _cached(array: Array) -> Array:
    return Cached(array) if is_lazy(array) else array


def _complete_lazily(request: LabelRequest, progress: ProgressCallback | None) -> Result:
    """Read the labels once and learn from them. The result's arrays are lazy."""
    labels, stages = request.labels, find_stages(request, progress, 0.7)
    chunks = block_shape(labels.shape, BLOCK_VOXELS, getattr(labels, "block_shape", None))
    painted = _Painted(stages, (), chunks)
    marks = np.linspace(0.7, 1, len(stages.steps) + 1)
    with one_blas_thread():
        for number, step in enumerate(stages.steps):
            so_far = Cached(painted) if painted.fillers else labels
            filler = step(so_far, reporter(progress, "learning", *marks[number : number + 2]))
            painted = replace(painted, fillers=(*painted.fillers, filler))
    reporter(progress, "learning", 1, 1)(1)
    data, missing, chances = _lazy_arrays(painted)
    report = stages.report(list(painted.fillers), Worth(), None)
    return Result(data, missing, report, partial(da.asarray, chances))


def _lazy_arrays(painted: _Painted) -> tuple[da.Array, da.Array, da.Array]:
    """Return the labels, the mask and the uncertainty. A block is painted once for all."""
    shared = dask.delayed(painted, name=f"drawings-{uuid4().hex}", traverse=False)
    grid = [-(-size // step) for size, step in zip(painted.shape, painted.chunks, strict=True)]
    blocks = np.empty((3, *grid), object)
    for index, box in zip(
        np.ndindex(*grid), Box.whole(painted.shape).blocks(painted.chunks), strict=True
    ):
        pair = dask.delayed(_Painted.paint)(shared, box.region)
        unknown = dask.delayed(_Painted.unknown)(shared, box.region)
        chances = dask.delayed(_chances)(pair[1])
        parts = ((pair[0], painted.dtype), (unknown, bool), (chances, np.float32))
        for number, (part, dtype) in enumerate(parts):
            blocks[(number, *index)] = da.from_delayed(part, box.shape, dtype)
    data, missing, chances = (da.block(nested.tolist()) for nested in blocks)
    return data, missing, chances


def _chances(doubt: np.ndarray) -> np.ndarray:
    return CHANCES[doubt]
