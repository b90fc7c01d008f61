"""Build dask graphs whose tasks are made only when a computation needs them."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Set
from itertools import product
from typing import Any

from dask.highlevelgraph import Layer, MaterializedLayer
from dask.task_spec import Task, TaskRef
from dask.typing import Key

from tensorfill.aliases import Shape
from tensorfill.regions import Index

# The values of the keys that a task needs: blocks of arrays, and solved tiles.
Inputs = Mapping[Key, Any]
TileFunction = Callable[..., object]


class Stencil:
    """Which blocks of one array each tile needs, tabulated axis by axis.

    ``ranges(index)`` gives a tile's range of blocks along each of the array's axes, and `axes` the
    axis of the grid on which each range depends. With `among`, no other blocks are needed.
    """

    def __init__(
        self,
        name: str,
        grid: Shape,
        axes: Iterable[int],
        ranges: Callable[[Index], list[range]],
        among: Set[Index] | None = None,
    ) -> None:
        def along(axis: int) -> list[Index]:
            return [(0,) * axis + (n,) + (0,) * (len(grid) - axis - 1) for n in range(grid[axis])]

        self._name, self._among = name, among
        self._tables = [
            (axis, [ranges(index)[own] for index in along(axis)]) for own, axis in enumerate(axes)
        ]

    def keys(self, index: Index) -> Iterator[Key]:
        keys: Iterator[Any] = product(
            [self._name], *[table[index[axis]] for axis, table in self._tables]
        )
        return keys if self._among is None else (key for key in keys if key[1:] in self._among)


class TileLayer(Layer):
    """One task for each tile: ``function(shared, index, inputs)``.

    `shared` is the value of a key, and `inputs` maps the keys that the stencils list to
    theirs. Making the layer costs nothing, and a slice of a terabyte costs only its own tasks.
    """

    has_legacy_tasks = False

    def __init__(
        self,
        name: str,
        grid: Shape,
        function: TileFunction,
        shared: str,
        stencils: list[Stencil],
    ) -> None:
        super().__init__()
        self.name, self.grid, self.function = name, grid, function
        self.shared, self.stencils = shared, stencils

    def __contains__(self, key: object) -> bool:
        return (
            isinstance(key, tuple)
            and len(key) == len(self.grid) + 1
            and key[0] == self.name
            and min(key[1:]) >= 0
            and all(map(operator.lt, key[1:], self.grid))
        )

    def __getitem__(self, key: Any) -> Task:
        if key not in self:
            raise KeyError(key)
        index = tuple(map(int, key[1:]))
        call = _Call(self.function, index, self.stencils)
        return Task(key, call, TaskRef(self.shared), *map(TaskRef, call.keys))

    def __iter__(self) -> Iterator[Key]:
        return product([self.name], *map(range, self.grid))

    def __len__(self) -> int:
        return math.prod(self.grid)

    def is_materialized(self) -> bool:
        return False

    def get_output_keys(self) -> Set[Key]:
        return self.keys()

    def cull(
        self, keys: set[Key], all_hlg_keys: Collection[Key]
    ) -> tuple[Layer, Mapping[Key, set[Key]]]:
        tasks = {key: self[key] for key in keys if key in self}
        needs = {key: set(task.dependencies) for key, task in tasks.items()}
        return MaterializedLayer(tasks, annotations=self.annotations), needs


class _Call:
    """Keeps the keys out of dask's sight, which would put their values in their place."""

    __slots__ = ("function", "index", "keys")

    def __init__(self, function: TileFunction, index: Index, stencils: list[Stencil]) -> None:
        self.function, self.index = function, index
        self.keys = [key for stencil in stencils for key in stencil.keys(index)]

    def __call__(self, shared: object, *values: object) -> object:
        return self.function(shared, self.index, dict(zip(self.keys, values, strict=True)))
