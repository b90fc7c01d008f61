"""Write a state as a script, and run such a script."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

from napari.layers import Image

from tensorfill import api
from tensorfill.aliases import Array, Shape
from tensorfill.errors import InputError
from tensorfill.results import Result
from tensorfill.widgets.layers.channels import stacked
from tensorfill.widgets.layers.source import Arguments, Source
from tensorfill.widgets.layers.voxels import Voxels
from tensorfill.widgets.parts.call import Call, Mask, written
from tensorfill.widgets.repair.fills import Fill, LazyFill, Task, solve
from tensorfill.widgets.repair.overlay import DATA, MISSING, UNCERTAINTY, whole
from tensorfill.widgets.repair.pressing import lazy_marks, with_texture
from tensorfill.widgets.repair.state import State
from tensorfill.widgets.repair.texturing import switched

_SCRIPT = """\
import napari
from tensorfill.widgets import {helpers}

layers = napari.current_viewer().layers
image = layers[{name!r}]
# The voxels that were marked at each press of Fill, packed, and the plans that filled them.
{voxels}result = replay_fills(
    {data},
    [
{fills}    ],
{lazy})
print(result.report)  # the filled array is result.data
"""
_LONG = ("plan", "coords")  # the arguments that several fills share


def layer_stack(*channels: Image) -> Array:
    """Return the layers of a split image as one array, with the channels first."""
    return stacked([Source.of(channel).data for channel in channels])


def replay_fills(data: Array, fills: Sequence[Arguments], lazy: Arguments | None = None) -> Result:
    """Solve again the fills that Copy as script has listed, and lay them over the data.

    Parameters
    ----------
    data
        The image.
    fills
        One for each press of Fill: the packed voxels ``gaps``, ``ignore``, ``saturated`` and
        ``erased``, the ``margins`` to read around the gaps, and any other arguments of `complete`.
    lazy
        The same, for a fill of a whole lazy image that lies under the others.
    """
    state = State(
        tuple(_replay(data, **fill) for fill in fills), _replay_lazy(data, **lazy) if lazy else None
    )
    if (report := state.report()) is None:
        raise InputError("There is no fill to replay.")
    part = partial(whole, data, fills=state.fills, lazy=state.lazy)
    uncertainty = None if report.expected_rmse is None else partial(part, UNCERTAINTY)
    return Result(part(DATA), part(MISSING), report, uncertainty)


def script_for(state: State, sources: Sequence[Source]) -> str:
    """Return Python for napari's console that gives what a state shows."""
    source, channels = sources[0], tuple(sources) if len(sources) > 1 else ()
    call = Call("complete", source, None, {}, channels=channels)
    if state.is_one_call:
        keywords = state.lazy.keywords if state.lazy else state.fills[0].task.keywords
        mask = Mask.of(source, state.masks[0]) if state.masks else None
        return replace(call, mask=mask, keywords=keywords).script()
    names = _Names()
    fills = "".join(f"        dict({names.of_fill(fill)}),\n" for fill in state.fills)
    lazy = f"    lazy=dict({names.of_lazy(state.lazy, call)}),\n" if state.lazy else ""
    data = f"layer_stack({call.layer_list()})" if channels else call.own_data()
    helpers = ["layer_mask"] * names.reads_layers + ["layer_stack"] * bool(channels)
    return _SCRIPT.format(
        helpers=", ".join([*helpers, "replay_fills"]),
        name=source.name,
        voxels="".join(f"{name} = {text}\n" for text, name in names.given.items()),
        data=data,
        fills=fills,
        lazy=lazy,
    )


class _Names:
    """Writes arguments, with one variable for each long value however often it is used."""

    def __init__(self) -> None:
        self.given: dict[str, str] = {}
        self.reads_layers = False

    def of_fill(self, fill: Fill) -> str:
        task = fill.task
        sets = {
            "gaps": task.gaps,
            "saturated": task.saturated,
            "erased": task.gaps.where(~fill.shown),
        }
        ignore = [f"ignore=[{', '.join(map(self._name, task.ignore))}]"] if task.ignore else []
        keywords = {**task.keywords, **({"margins": task.margins} if task.margins else {})}
        keywords = with_texture(keywords, fill.report.texture)
        shared = [
            f"{key}={self._shared(key, keywords.pop(key))}" for key in _LONG if key in keywords
        ]
        return ", ".join([*self._arguments(sets), *ignore, *written(keywords), *shared])

    def of_lazy(self, lazy: LazyFill, call: Call) -> str:
        sets = {"gaps": lazy.marks, "saturated": lazy.saturated, "erased": lazy.erased}
        layers = {"missing": None if lazy.marks else lazy.mask, "ignore": lazy.ignore}
        read = [
            f"{key}={Mask.of(call.source, choice).expression()}{'[None]' * bool(call.channels)}"
            for key, choice in layers.items()
            if choice
        ]
        self.reads_layers = bool(read)
        return ", ".join([*self._arguments(sets), *read, *written(lazy.keywords)])

    def _arguments(self, sets: Mapping[str, Voxels | None]) -> list[str]:
        return [f"{key}={self._name(voxels)}" for key, voxels in sets.items() if voxels]

    def _name(self, voxels: Voxels) -> str:
        return self._shared("voxels", voxels.packed)

    def _shared(self, kind: str, value: object) -> str:
        if (text := repr(value)) not in self.given:
            self.given[text] = f"{kind}_{sum(n.startswith(kind) for n in self.given.values()) + 1}"
        return self.given[text]


def _unpacked(packed: str | None) -> Voxels | None:
    return Voxels.unpack(packed) if packed else None


def _replay(
    data: Array,
    gaps: str,
    ignore: Sequence[str] = (),
    saturated: str | None = None,
    erased: str | None = None,
    margins: Shape | None = None,
    texture: bool = False,
    **keywords: object,
) -> Fill:
    unused = tuple(map(Voxels.unpack, ignore))
    task = Task(Voxels.unpack(gaps), unused, _unpacked(saturated), keywords, margins)
    fill = switched(data, solve(data, task, lambda _: None), texture, lambda _: None)
    return fill.without(Voxels.unpack(erased)) if erased else fill


def _replay_lazy(
    data: Array,
    gaps: str | None = None,
    saturated: str | None = None,
    erased: str | None = None,
    **given: object,
) -> LazyFill:
    keywords: Arguments = dict(given)
    if marks := _unpacked(gaps):
        keywords["missing"] = lazy_marks(marks, _unpacked(saturated))
    return LazyFill(api.complete(data, **keywords), keywords, marks=marks, erased=_unpacked(erased))
