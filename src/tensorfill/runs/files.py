"""`complete_file`: check all that can be checked at once, then take the lock and run."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import dask.array as da
import numpy as np

from tensorfill import compiled, defects
from tensorfill.aliases import Location
from tensorfill.errors import InputError
from tensorfill.formats import Image
from tensorfill.formats.lazy import CHUNK_BYTES, as_dask
from tensorfill.formats.paths import locate
from tensorfill.in_memory.request import Request
from tensorfill.regions import grown
from tensorfill.results import Progress, ProgressCallback, Report
from tensorfill.runs import detection, small, store
from tensorfill.runs.copying import storage_like
from tensorfill.runs.locks import locked
from tensorfill.runs.opening import Input
from tensorfill.runs.scratch import writing
from tensorfill.runs.stages import Run
from tensorfill.runs.targets import Target, check_apart
from tensorfill.tiled import pipeline
from tensorfill.tiled.budget import Budget, check_workers, parse_memory, tile_share
from tensorfill.tiled.jobs import Filling
from tensorfill.tiled.max_gap import changed
from tensorfill.tiled.pools import check_cluster, open_pool
from tensorfill.tiled.scanning import series_axis
from tensorfill.tiled.source import Source

if TYPE_CHECKING:
    from distributed import Client

_SHARE_WITHOUT_A_BUDGET = 2 * 10**9  # only limits the size of the target's shards
_COLUMN = 32  # planes in a chunk
_COMPILED = ("auto", "flow", "linear", "patch")  # the methods whose loops take long to compile


@dataclass(frozen=True)
class Outputs:
    """Where the result goes, and where its mask and its uncertainty do, if they are wanted."""

    result: Location
    mask: Location | None
    uncertainty: Location | None
    overwrite: bool


@dataclass(frozen=True)
class Resources:
    """What a run may use, as the user gave it."""

    memory: int | str | None
    tile: Sequence[int] | None
    workers: int | None
    scheduler: str | Client | None


def complete_file(
    opened: Input,
    outputs: Outputs,
    request: Request,
    search: defects.Search | None,
    resources: Resources,
    progress: ProgressCallback | None,
) -> Report:
    memory, workers = parse_memory(resources.memory), check_workers(resources.workers)
    check_cluster(workers, resources.scheduler)
    request, source = replace(request, axes=opened.image.axes), Source.of(opened.marked)
    limits = opened.held, source.chunk_bytes, workers
    budget = Budget(source.shape, source.dtype, request, memory, resources.tile, True, *limits)
    job = Filling(source, budget.tiling(), request)
    target = Target(locate(outputs.result), opened.image, opened.files, outputs.overwrite)
    companions = _companions(outputs, target, job)
    notes = [*opened.image.warnings, *target.check()]
    remedy = "Once that is mended, the same command goes on from where it stopped."
    with writing(target.location, remedy), ExitStack() as stack:
        stack.enter_context(locked(target.location))
        target.check()  # Another run may have finished it meanwhile.
        job = replace(job, source=opened.source())
        target = replace(target, image=_with_ignored(opened.image, job.source))
        is_plain = not (search or companions or memory or workers or resources.scheduler)
        if is_plain and small.is_small(job, target):
            return small.fill(job, target, notes, opened.error_scale, progress)
        share = _SHARE_WITHOUT_A_BUDGET if memory is None else tile_share(memory, opened.held)
        largest = store.largest_block(share, source.dtype)
        layout = target.layout(largest, uncertainty=job.has_uncertainty, **_storage(source, target))
        each = store.writing_bytes(layout, budget.block(layout.block))
        each = max(each, detection.SEARCH_BYTES if search else 0)
        layer = budget.layer_bytes(
            source.data.chunk, detection.window(source, search) if search else None
        )
        # The defects that are found take a byte for each voxel.
        layer += layer // source.dtype.itemsize * (search is not None)
        cache = budget.cache_bytes(layer, each)
        job = replace(job, source=changed(job.source, lambda plain: plain.cached(cache)))
        excerpts = layer > cache and _has_columns(job)
        run = Run(
            job, budget, target, layout, search, companions, notes, opened.error_scale, excerpts
        )
        threads = budget.threads(cache, each)
        if memory is not None and request.method.name in _COMPILED:
            _compile_first(progress)
        pool = stack.enter_context(open_pool(threads, budget.processes(), resources.scheduler))
        return run.to_end(pipeline.Runner(pool, progress))


def _storage(source: Source, target: Target) -> dict[str, object]:
    """Return options for a store whose chunks follow the source's, so that each is read once."""
    if (array := source.data.zarr_array) is not None:
        return storage_like(array)
    if source.data.chunk is None or (target.is_zarr and "zarr" in target.image.native):
        return {}
    return {"chunks": grown(source.data.chunk, source.shape, CHUNK_BYTES // source.dtype.itemsize)}


def _has_columns(job: Filling) -> bool:
    """Tell whether the input's chunks are much deeper along the series than its tiles."""
    data, tiling = job.source.data, job.tiling
    axis = series_axis(tiling.shape, job.plane)
    is_stored = data.chunk is not None and not data.is_dask
    return is_stored and axis in tiling.stack_axes and (data.chunk or ())[axis] > _COLUMN


def _compile_first(progress: ProgressCallback | None) -> None:
    """On first use a child process compiles, for which the budget has no room once tiles run."""
    while not compiled.warm(timeout=0.1):
        if progress is not None:
            progress(Progress(0.0, "compiling, this once"))


def _companions(outputs: Outputs, target: Target, job: Filling) -> dict[str, Target]:
    """Return the targets for the "mask" and the "uncertainty", where they are wanted."""
    if outputs.uncertainty is not None and not job.has_uncertainty:
        raise InputError(
            f"The method {job.request.method.name} gives no uncertainty to save. Add validate=True"
            " (--validate), or use the method auto."
        )
    wanted = {"mask": (outputs.mask, np.bool_), "uncertainty": (outputs.uncertainty, np.float32)}
    image, companions = target.image, {}
    for name, (path, dtype) in wanted.items():
        if path is not None:
            blank = image.derived(da.zeros(image.shape, dtype=dtype))
            companions[name] = replace(target, location=locate(path), image=blank)
    check_apart(each.location for each in (target, *companions.values()))
    return companions


def _with_ignored(image: Image, source: Source) -> Image:
    """What the file marks as bad, and the run leaves alone, is marked in the result too."""
    if image.missing is None or not source.ignored:
        return image
    unfilled = source.lazy("ignored", image.data.chunksize) & as_dask(image.missing)
    return replace(image, ignore=unfilled if image.ignore is None else unfilled | image.ignore)
