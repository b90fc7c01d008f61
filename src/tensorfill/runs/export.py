"""Write arrays, lazy or not, to files with the guards of `complete_file`. It does not resume."""

from __future__ import annotations

import time
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import dask
import dask.array as da
import numpy as np
from numpy.typing import DTypeLike

from tensorfill import formats
from tensorfill._version import __version__
from tensorfill.aliases import Array, JsonObject, Location, UserArray
from tensorfill.errors import InputError
from tensorfill.formats import Image, ZarrLayout
from tensorfill.formats.paths import locate
from tensorfill.regions import multiple_near
from tensorfill.results import ProgressCallback, Report
from tensorfill.runs import store
from tensorfill.runs.locks import locked
from tensorfill.runs.record import FORMAT
from tensorfill.runs.scratch import writing
from tensorfill.runs.sources import locations
from tensorfill.runs.targets import Target, check_apart
from tensorfill.tiled.budget import (
    check_crew,
    check_workers,
    parse_memory,
    threads_within,
    tile_share,
)
from tensorfill.tiled.pipeline import Runner
from tensorfill.tiled.pools import check_cluster, cluster_errors, open_pool

if TYPE_CHECKING:
    from distributed import Client

Name = TypeVar("Name", bound=Location)
_POLL = 0.25  # seconds


def check_targets(
    targets: Mapping[Name, DTypeLike],
    like: Image,
    *,
    sources: Iterable[object] = (),
    overwrite: bool = False,
) -> list[str]:
    """Refuse, before any work, targets that cannot hold these dtypes. Return their warnings."""
    blanks = {path: da.zeros(like.shape, dtype=dtype) for path, dtype in targets.items()}
    return _check(_targets(blanks, like, sources, overwrite))


def write_arrays(
    arrays: Mapping[Name, Array | Image],
    like: Image,
    *,
    sources: Iterable[object] = (),
    overwrite: bool = False,
    report: Report | None = None,
    memory: int | str | None = None,
    workers: int | None = None,
    scheduler: str | Client | None = None,
    progress: ProgressCallback | None = None,
) -> list[str]:
    """Write each array to its path with the geometry of `like`, and return the formats' warnings.

    An `Image` is written as it is. Work that the arrays share is done once.
    """
    memory, workers = parse_memory(memory), check_workers(workers)
    check_cluster(workers, scheduler)
    check_crew(memory, workers)
    targets = _targets(arrays, like, sources, overwrite)
    warnings = _check(_targets(arrays, like, sources, overwrite))
    share = tile_share(memory)
    record: dict[str, object] = {"format": FORMAT, "version": __version__}
    names = " and ".join(target.location for target in targets)
    with writing(names, "Mend that, and run again."), ExitStack() as stack:
        for target in targets:
            stack.enter_context(locked(target.location))
        _check(targets)  # Another run may have finished one meanwhile.
        for target in targets:
            stack.callback(_discard_if_unfinished, target)
        pool = stack.enter_context(open_pool(threads_within(memory, share), workers, scheduler))
        layouts = {target: _create(target, share, record) for target in targets}
        runner = Runner(pool, progress)
        runner.stage("computing", 0.97)
        _compute(runner, [_writer(target.image.data, layouts[target]) for target in targets])
        if report is not None:
            record["report"] = report.to_dict()
        for target in targets:
            runner.stage("saving", 0.5)
            store.build_pyramid(runner, layouts[target])
            formats.write_record(target.store, record)
        for target in targets:
            target.publish(layouts[target])
        runner.finish()
    return warnings


def _targets(
    arrays: Mapping[Name, Array | Image],
    like: Image,
    sources: Iterable[object],
    overwrite: bool,
) -> list[Target]:
    protected = locations(like, *sources, *arrays.values())
    images = (
        array if isinstance(array, Image) else like.derived(array) for array in arrays.values()
    )
    return [
        Target(locate(path), image, protected, overwrite)
        for path, image in zip(arrays, images, strict=True)
    ]


def _check(targets: list[Target]) -> list[str]:
    check_apart(target.location for target in targets)
    warnings = [line for target in targets for line in target.check()]
    for target in targets:
        if not target.overwrite and "method" in (target.unfinished() or {}):
            raise InputError(
                f"{target.location} holds an unfinished fill. Use --overwrite to replace it."
            )
    return list(dict.fromkeys(warnings))


def _create(target: Target, share: int, record: Mapping[str, object]) -> ZarrLayout:
    """Lay the store out in the array's own chunks, so that none has to wait for another."""
    image = target.image
    largest = store.largest_block(share, image.dtype)
    layout = target.layout(largest, label=False, chunks=image.data.chunksize)
    target.start_afresh()
    layout.create(record)
    return layout


def _discard_if_unfinished(target: Target) -> None:
    if (
        (left := target.unfinished()) is not None
        and "method" not in left
        and not left.get("finished")
    ):
        target.discard()


def _writer(array: UserArray, layout: ZarrLayout) -> da.Array:
    """Return an array of one entry for each block, which writes the block when it is computed."""
    aligned = array.rechunk(multiple_near(layout.block, array.chunksize, array.shape))
    meta = np.empty((0,) * array.ndim, bool)
    write = partial(_write_block, layout)
    return aligned.map_blocks(write, chunks=(1,) * array.ndim, dtype=bool, meta=meta)


def _write_block(layout: ZarrLayout, block: np.ndarray, block_info: Any = None) -> np.ndarray:
    layout.write(tuple(slice(*span) for span in block_info[0]["array-location"]), block)
    return np.ones((1,) * block.ndim, bool)


def _compute(runner: Runner, arrays: list[da.Array]) -> None:
    if (client := runner.pool.client) is None:

        def tell(
            key: object, result: object, graph: object, state: JsonObject, worker: object
        ) -> None:
            left = sum(len(state[name]) for name in ("waiting", "ready", "running"))
            runner.tell(len(state["finished"]) / (len(state["finished"]) + left))

        callbacks = [(None, None, None, tell, None)]
        dask.compute(*arrays, scheduler="threads", pool=runner.pool.executor, callbacks=callbacks)
        return
    from distributed import futures_of

    pending = futures_of(client.persist(arrays))
    total = len(pending)
    with cluster_errors():
        while pending:
            time.sleep(_POLL)
            done = {future for future in pending if future.done()}
            client.gather(list(done))
            pending = [future for future in pending if future not in done]
            runner.tell(1 - len(pending) / total)
