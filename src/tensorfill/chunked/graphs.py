"""Build dask graphs whose tasks are made only when a computation needs them."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from itertools import product
from typing import Any

from dask.highlevelgraph import Layer, MaterializedLayer
from dask.task_spec import List, Task, TaskRef

from tensorfill.chunked.regions import Index, Shape


class TileLayer(Layer):
    """One task for each tile: ``function(shared, index, inputs)``.

    `shared` is the value of a key, and `inputs` maps the keys that ``needs(index)`` lists to
    theirs. Making the layer costs nothing, and a slice of a terabyte costs only its own tasks.
    """

    has_legacy_tasks = False

    def __init__(
        self,
        name: str,
        grid: Shape,
        function: Callable[..., Any],
        shared: str,
        needs: Callable[[Index], list[Any]],
    ) -> None:
        super().__init__()
        self.name, self.grid, self.function = name, grid, function
        self.shared, self.needs = shared, needs

    def __contains__(self, key: object) -> bool:
        return (
            isinstance(key, tuple)
            and len(key) == len(self.grid) + 1
            and key[0] == self.name
            and all(0 <= n < count for n, count in zip(key[1:], self.grid, strict=True))
        )

    def __getitem__(self, key: Any) -> Task:
        if key not in self:
            raise KeyError(key)
        index = tuple(map(int, key[1:]))
        needed = self.needs(index)
        call = _Call(self.function, index, needed)
        return Task(key, call, TaskRef(self.shared), List(*map(TaskRef, needed)))

    def __iter__(self) -> Iterator[Any]:
        return product([self.name], *map(range, self.grid))

    def __len__(self) -> int:
        return math.prod(self.grid)

    def is_materialized(self) -> bool:
        return False

    def get_output_keys(self) -> Any:
        return self.keys()

    def cull(
        self, keys: set[Any], all_hlg_keys: Collection[Any]
    ) -> tuple[Layer, Mapping[Any, Any]]:
        tasks = {key: self[key] for key in keys if key in self}
        needs = {key: set(task.dependencies) for key, task in tasks.items()}
        return MaterializedLayer(tasks, annotations=self.annotations), needs


class _Call:
    """Keeps the keys out of dask's sight, which would put their values in their place."""

    def __init__(self, function: Callable[..., Any], index: Index, keys: list[Any]) -> None:
        self.function, self.index, self.keys = function, index, keys

    def __call__(self, shared: Any, values: list[Any]) -> Any:
        return self.function(shared, self.index, dict(zip(self.keys, values, strict=True)))
