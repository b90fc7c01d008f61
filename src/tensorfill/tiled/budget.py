"""Turn a memory budget into a tile shape, and into how many tiles may run at once.

The tile follows from the budget and the data alone, so the number of workers never changes the
result. The blocks, in which the input is read and the result is written, follow the chunks.
"""

from __future__ import annotations

import math
import numbers
import os
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from dask.utils import parse_bytes

from tensorfill.aliases import Shape
from tensorfill.auto.kinds import HOLES, PLANES, Census
from tensorfill.errors import InputError, InputTypeError
from tensorfill.in_memory.request import Request
from tensorfill.inputs.units import working_dtype
from tensorfill.regions import grown
from tensorfill.threads import core_count
from tensorfill.tiled import shapes
from tensorfill.tiled.tiles import Tiling

MB = 10**6
SOLVING_PROCESS = 280 * MB  # the interpreter with NumPy, SciPy, dask, zarr and, at worst, numba
CLIENT_PROCESS = 190 * MB  # one that only hands out the work, and hosts the scheduler
# With no budget, an array is solved whole if that fits the first, and else tiled as for the second.
_WHOLE_BY_DEFAULT, _DEFAULT = 1000 * MB, 2000 * MB
# A tile gets a sixth of the free memory, which leaves room in 1 GB for two worker processes.
_TILES_TO_A_BUDGET = 6
_LEAST_TILE, _MOST_TILE = 20 * MB, 400 * MB
_MOST_BLOCK = 1 << 22  # voxels, unless one chunk has more
_CACHE_SHARE = 0.4  # of the free memory, at most
_LEAST_CACHE, _CACHED_CHUNKS = 32 * MB, 12  # what it holds in any case, if that share allows
_FEW_PLANES = 1 / 8  # up to this share of lost planes, each is solved by itself
_CLOUDED = 0.1  # from this share in holes, a pixel's whole course tells more than motion does


def parse_memory(memory: object) -> int | None:
    """Return the bytes in a budget such as "2GB", "512 MiB" or 2e9."""
    if memory is None:
        return None
    if isinstance(memory, bool) or not isinstance(memory, str | numbers.Real):
        raise InputTypeError(f"memory must be bytes or a size such as '2GB', not {memory!r}.")
    try:
        size = parse_bytes(memory) if isinstance(memory, str) else int(float(memory))
    except (ValueError, OverflowError):
        size = 0
    if size <= 0 or not any(character.isdigit() for character in str(memory)):
        raise InputError(f"memory={memory!r} is not a size. Give one such as 800MB or 2GB.")
    return size


def check_workers(workers: object) -> int | None:
    if workers is None:
        return None
    if isinstance(workers, bool) or not isinstance(workers, numbers.Integral):
        raise InputTypeError(f"workers must be a whole number, not {workers!r}.")
    if int(workers) < 1:
        raise InputError(f"workers must be 1 or more, not {workers}.")
    return int(workers)


def tile_share(memory: int | None, held: int = 0) -> int:
    """Return the bytes that one task may use."""
    free = (_DEFAULT if memory is None else memory - held) - SOLVING_PROCESS
    return min(max(free // _TILES_TO_A_BUDGET, _LEAST_TILE), _MOST_TILE)


def check_crew(memory: int | None, workers: int | None) -> None:
    """Refuse a budget that cannot give each worker process a tile."""
    if workers is not None:
        crew = f" with {workers} worker process(es)"
        _check(memory, lambda m: CLIENT_PROCESS + workers * (SOLVING_PROCESS + tile_share(m)), crew)


def _check(
    memory: int | None, needed: Callable[[int], int], condition: str, whole: float = math.inf
) -> None:
    """`whole` is the budget from which there is one tile, and so no worker to pay for."""
    if memory is None or needed(memory) <= memory:
        return
    least = memory // MB
    while (more := needed(least * MB)) > least * MB:  # More memory brings larger tiles.
        least = math.ceil((min(more, whole) if whole > least * MB else more) / MB)
    raise InputError(
        f"The memory budget is too small to work in{condition}: give at least {least}MB."
    )


def threads_within(memory: int | None, each: int, held: int = 0) -> int:
    """Return how many threads of one process fit, if each needs so many bytes. At least one."""
    limit = _machine_memory() // 2 if memory is None else memory
    return max(1, min(core_count(), (limit - SOLVING_PROCESS - held) // max(each, 1)))


def _follows_motion(request: Request) -> bool:
    """A plan of version 1 runs the blend of the first release, which does not."""
    plan = getattr(request.options, "plan", None) or {}
    return request.method.name in ("auto", "flow") and plan.get("version") != 1


def _machine_memory() -> int:
    if hasattr(os, "sysconf"):
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return 4 * _DEFAULT


@dataclass(frozen=True)
class Budget:
    """The memory that a run may use, and what it must hold.

    Attributes
    ----------
    memory
        Bytes for all of the run's processes. None if the user set no limit.
    tile
        The user's tile, if any.
    prefers_whole
        Whether an array that fits is one tile. A lazy one is not, so that a slice stays cheap.
    held
        Bytes of the input that each process keeps in memory.
    chunk
        Bytes of the largest piece of the input that is decoded at once.
    workers
        How many worker processes to start. None for threads.
    """

    shape: Shape
    dtype: np.dtype
    request: Request
    memory: int | None = None
    tile: object = None
    prefers_whole: bool = True
    held: int = 0
    chunk: int = 0
    workers: int | None = None

    def tiling(self) -> Tiling:
        """Choose the tiles, or refuse a budget that is too small for any."""
        crew = f" with {self.workers} worker process(es)" if self.workers else ""
        tile = "" if self.tile is None else " with tiles of that shape"
        _check(self.memory, lambda m: replace(self, memory=m)._needed(), crew + tile, self._whole())
        return self._tiling()

    def tiling_for(self, census: Census, sampling: bool = False) -> Tiling:
        """Return tiles that suit the damage, or the `sampling` of it, within the same memory."""
        usual = self._tiling()
        if self.tile is not None or usual.plane is None or usual.count == 1:
            return usual
        given = self.shape, self.request.axes, usual.plane, self._voxels()
        holes, planes = census.count(HOLES), census.count(PLANES)
        if holes > _CLOUDED * census.entries:
            return shapes.choose_deep_tiles(*given) or usual
        if not sampling and 10 * holes < planes <= _FEW_PLANES * census.entries:
            return shapes.choose_flat_tiles(*given, census.longest_run) or usual
        return usual

    def block(self, grain: Shape | None) -> Shape:
        """Return the shape of the blocks: whole grains, together no larger than a tile."""
        tiling = self._tiling()
        if tiling.count == 1:
            return self.shape
        if grain is None and self.tile is not None:
            return tiling.tile
        entries = min(math.prod(tiling.tile), _MOST_BLOCK)
        return grown(grain or (1,) * len(self.shape), self.shape, entries)

    def layer_bytes(self, chunk: Shape | None, window: Shape | None = None) -> int:
        """Return the bytes of the chunks under a layer of tiles, or of some other windows.

        With so many in a cache, none is decoded twice in a pass.
        """
        if chunk is None:
            return 0
        tiling, block = self._tiling(), self.block(chunk)
        flat = self.tiling_for(Census(math.inf, {PLANES: 1}, longest_run=1))
        # Blocks go in C order, so the first axis that they cut is the slowest.
        cut = next((axis for axis, size in enumerate(self.shape) if block[axis] < size), 0)
        depth = max(each[cut] for each in (tiling.window_shape, flat.window_shape, window or block))
        depth = min(depth + 2 * block[cut], self.shape[cut])
        return math.prod(self.shape) // self.shape[cut] * depth * self.dtype.itemsize

    def cache_bytes(self, needed: int, writing: int = 0) -> int:
        """Return the size of each process's cache of chunks. A task may take `writing` bytes."""
        limit, workers = self.memory or _DEFAULT, self.processes()
        if workers and self.memory:
            limit = (limit - CLIENT_PROCESS - 2 * self.held) // workers
        free = limit - SOLVING_PROCESS - (self.held if self.memory else 0)
        room = min(_CACHE_SHARE * free, free - max(self.task_bytes(), writing))
        wanted = needed and max(needed, _LEAST_CACHE, _CACHED_CHUNKS * self.chunk)
        return int(max(min(wanted, room), 0))

    def threads(self, cache: int = 0, writing: int = 0) -> int:
        """Return how many tasks one process may run side by side, beside its cache."""
        return threads_within(self.memory, max(self.task_bytes(), writing), self.held + cache)

    def processes(self) -> int | None:
        """Return how many workers to start. A lone tile that leaves no room for them needs none."""
        fit = self.workers and (self.memory is None or self._needed_by(self.workers) <= self.memory)
        return self.workers if fit else None

    def task_bytes(self) -> int:
        """Return the peak memory of reading and solving one tile."""
        tiling = self._tiling()
        is_chosen = self.tile is None and tiling.plane is not None
        voxels = max(tiling.most_voxels, self._voxels() * is_chosen)
        reading = voxels * (self.dtype.itemsize + 2) + 2 * self.chunk
        return max(int(voxels * self._voxel_bytes()), reading)

    def _voxel_bytes(self) -> float:
        # Beside the solver's arrays: its problem and answer, the input, its copy, and masks.
        solving = (self.request.method.footprint + 2) * working_dtype(self.dtype).itemsize
        return solving + 2 * self.dtype.itemsize + 4

    def _voxels(self) -> int:
        """Return how many voxels a window may have."""
        return int(tile_share(self.memory, self.held) / self._voxel_bytes())

    def _whole(self) -> float:
        return SOLVING_PROCESS + self.held + math.prod(self.shape) * self._voxel_bytes()

    def _tiling(self) -> Tiling:
        shape, axes = self.shape, self.request.axes
        plane = shapes.moving_plane(shape, axes) if _follows_motion(self.request) else None
        voxels = self._voxels()
        if self.tile is not None:
            tile = shapes.check_tile(self.tile, shape)
            if plane is None or tile == shape:
                return Tiling(shape, tile)
            return shapes.with_wide_halo(shape, tile, plane, voxels if self.memory else math.inf)
        if self.prefers_whole and self._whole() <= (self.memory or _WHOLE_BY_DEFAULT):
            return Tiling(shape, shape)
        if plane is None:
            return Tiling(shape, shapes.choose_tile(shape, axes, voxels))
        return shapes.choose_wide_tiles(shape, axes, plane, voxels)

    def _needed(self) -> int:
        if self.workers is None or self._tiling().count == 1:
            return SOLVING_PROCESS + self.held + self.task_bytes()
        return self._needed_by(self.workers)

    def _needed_by(self, workers: int) -> int:
        tasks = min(workers, self._tiling().count) * self.task_bytes()
        return CLIENT_PROCESS + 2 * self.held + workers * (SOLVING_PROCESS + self.held) + tasks
