"""Solve the parts of a lazy result that a layer needs."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sized
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager

import dask.array as da
import numpy as np

from tensorfill.errors import Cancelled
from tensorfill.results import Progress, ProgressCallback
from tensorfill.threads import core_count
from tensorfill.tiled import lazy
from tensorfill.tiled.pools import Pool
from tensorfill.widgets.layers.source import NewLayer

_Tasks = Mapping[str, Sized]  # dask's tasks, by how far along they are

_CACHE_BYTES = 1 << 30
_TICK = 0.1  # seconds between reports


def keeping_tiles() -> AbstractContextManager[object]:
    """Make the lazy results of this block keep their solved tiles."""
    return lazy.keeping_tiles(_CACHE_BYTES)


def solve(
    array: da.Array, progress: ProgressCallback, wanted: Callable[[], bool] = lambda: True
) -> np.ndarray:
    """Compute an array. A cancel stops its tiles at once. If only unwanted, they may finish."""
    pool, done = Pool(max(1, core_count() - 1)), 0.0  # one core is left to the window

    def after_task(key: object, result: object, graph: object, state: _Tasks, _: object) -> None:
        nonlocal done
        left = len(state["ready"]) + len(state["waiting"]) + len(state["running"])
        done = 1 - left / (left + len(state["finished"]))
        if not wanted():
            raise Cancelled

    callbacks = [(None, None, None, after_task, None)]
    with ThreadPoolExecutor(1) as runner:
        computed = runner.submit(
            array.compute, scheduler="threads", pool=pool.executor, callbacks=callbacks
        )
        try:
            while not wait([computed], _TICK).done:
                progress(Progress(done, "solving tiles"))
        except Cancelled:
            pool.close()
            raise
    pool.executor.shutdown(wait=False)
    return np.asarray(computed.result())


def with_overview(layer: NewLayer, progress: ProgressCallback) -> NewLayer:
    """Solve the coarsest level of a 2-D pyramid now, or napari will read it on the Qt thread."""
    data, arguments, kind = layer
    if not arguments["multiscale"] or len(arguments["scale"]) > 2:
        return layer
    return [*data[:-1], solve(data[-1], progress)], arguments, kind
