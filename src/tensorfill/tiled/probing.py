"""Find the gaps of a lazy array, and take samples there, while reading little of it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import islice, product

import dask.array as da
import numpy as np
from dask.task_spec import Task

from tensorfill.aliases import Region
from tensorfill.auto.kinds import Census
from tensorfill.inputs.masks import is_marked
from tensorfill.regions import Index, common, inside, shape_of, split, whole
from tensorfill.results import Progress, ProgressCallback
from tensorfill.solvers.local.boxes import occupied_lines
from tensorfill.tiled import coarse, sampling
from tensorfill.tiled.jobs import Job
from tensorfill.tiled.readers import Reader, originals, read_region
from tensorfill.tiled.sampling import Lead

_MOST_PROBES, _MOST_LAZY_MASK_LOOKS, _MOST_MARKED = 8, 32, 32
# Masks in memory are searched for gaps, and for wide ones, only as far as takes no time.
_MOST_MASK_LOOKS, _MOST_MASK_TILES, _MOST_MASK_VOXELS = 10_000, 1_000, 1 << 26
_FEW_TILES = 16  # around a few strokes


def probe(job: Job, progress: ProgressCallback | None) -> tuple[list[sampling.Sample], Census]:
    """Return a few windows, having read few others, and the damage that they suggest."""

    def tick() -> None:
        if progress is not None:
            progress(Progress(0.0, "sampling tiles"))

    patience = min(max(job.tiling.count // 4, sampling.SAMPLES), _MOST_PROBES)
    return sampling.pick(job, _leads(job), patience, tick)


def marked_tiles(job: Job) -> set[Index] | None:
    """Return the tiles that the masks reach, if those are few and nothing else marks a gap."""
    if job.tiled_kinds is None or job.source.hides_gaps or not job.source.masks:
        return None
    found: set[Index] = set()
    for mask in job.source.masks:
        blocks = _assigned_blocks(mask)
        if blocks is not None and len(blocks) <= _FEW_TILES:
            regions = list(map(mask.block_region, blocks))
        elif type(mask.array) is np.ndarray and mask.shape == job.source.shape:
            regions = [whole(mask.shape)]
        else:
            return None
        for region in regions:
            if (marks := is_marked(read_region(mask, "mask", region))).any():
                ranges = job.tiling.covering_ranges(_around(marks, region))
                if len(found) + math.prod(map(len, ranges)) > _FEW_TILES:
                    return None
                found.update(product(*ranges))
    return found


def _masks_in_memory(job: Job) -> list[Reader]:
    return [mask for mask in job.source.masks if type(mask.array) is np.ndarray]


def _leads(job: Job) -> Iterator[Lead]:
    """Begin with the masks, rarest first, as they show gaps without the data being read."""
    leads = [lead for mask in job.source.masks if (lead := _lead_from(job, mask))]
    yield from sorted(leads, key=lambda lead: lead.share)
    if not leads or job.source.hides_gaps:
        yield Lead(sampling.spread(job.tiling))


def _lead_from(job: Job, mask: Reader) -> Lead | None:
    if (blocks := _assigned_blocks(mask)) is not None:
        tiles = list(dict.fromkeys(_tiles_under(job, mask, blocks)))
        return Lead(tiles, share=len(tiles) / job.tiling.count) if tiles else None
    if _shares_work(mask, job.source.data):
        return None
    in_memory, tiles, looked = type(mask.array) is np.ndarray, [], 0
    looks = _MOST_MASK_LOOKS if in_memory else _MOST_LAZY_MASK_LOOKS
    for index in islice(sampling.spread(job.tiling), looks):
        looked += 1
        tiles += [index] * bool(read_region(mask, "mask", job.tiling.core(index)).any())
        if len(tiles) == (_MOST_MARKED if in_memory else sampling.SAMPLES):
            break
    return Lead(tiles, share=len(tiles) / looked) if tiles else None


def _assigned_blocks(mask: Reader) -> list[Index] | None:
    """List the blocks that were written to, if the mask began as `dask.array.zeros`.

    That is how a few marks are put on a huge array, where no search would come upon them.
    """
    if not mask.is_dask or mask.array.shape != mask.shape:
        return None
    graph, name, blocks = mask.array.dask, mask.array.name, set()
    while name.startswith("setitem-"):
        tasks = graph.layers[name].items()
        blocks |= {key[1:] for key, task in tasks if _does_work(task) and key[0] == name}
        below = (own for own in graph.dependencies[name] if own.startswith(("setitem-", "zeros")))
        name = next(below, "")
    return sorted(blocks) if blocks and name.startswith("zeros") else None


def _does_work(task: object) -> bool:
    """Any other entry of a graph only stands for a block of the layer below."""
    return callable(task[0]) if isinstance(task, tuple) else isinstance(task, Task)


def _tiles_under(job: Job, mask: Reader, blocks: list[Index]) -> Iterator[Index]:
    """Yield the tiles with marks in these blocks, but for those that an earlier sample shows."""
    tiling, samples = job.tiling, list[Region]()
    for block in blocks[:: -(-len(blocks) // _MOST_LAZY_MASK_LOOKS)]:
        region = mask.block_region(block)
        marks = is_marked(read_region(mask, "mask", region))
        for piece in split(region, tiling.tile):
            if not (own := marks[inside(piece, region)]).any():
                continue
            box = _around(own, piece)
            if not any(common(box, sample) == box for sample in samples):
                samples.append(tiling.sample(tiling.index_at(piece)))
                yield tiling.index_at(piece)


def _around(marks: np.ndarray, region: Region) -> Region:
    """Return the smallest box around the marks of a region."""
    spans = zip(occupied_lines(marks), region, strict=True)
    return tuple(slice(span.start + int(at[0]), span.start + int(at[-1]) + 1) for at, span in spans)


def _shares_work(mask: Reader, data: Reader) -> bool:
    """Tell whether a lazy mask may be computed from the data, as ``data == 0`` is."""
    if not isinstance(mask.array, da.Array):
        return False
    if isinstance(data.array, da.Array):
        return not mask.array.dask.layers.keys().isdisjoint(data.array.dask.layers)
    return any(array is data.array for array in originals(mask.array))


def mask_has_wide_gap(job: Job) -> bool:
    tiling = job.tiling
    # What is ignored may cover the gap, and a window may slide past it. Then the tiles tell.
    if job.source.ignored or tiling.stack_axes:
        return False
    if tiling.count > _MOST_MASK_TILES or np.prod(tiling.shape) > _MOST_MASK_VOXELS:
        return False
    return any(
        coarse.wide_gaps(marks, tiling, window, tiling.kept(index), False) is not None
        for mask in _masks_in_memory(job)
        for index in tiling.indices()
        for window in [tiling.window(index)]
        for marks in [np.broadcast_to(mask.read(window) != 0, shape_of(window))]
    )
