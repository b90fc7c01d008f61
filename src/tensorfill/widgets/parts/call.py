"""One call of the API, which a widget can either run or write out as a script."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from napari.layers import Labels, Shapes

from tensorfill import api
from tensorfill.aliases import Array, Region
from tensorfill.results import ProgressCallback
from tensorfill.widgets.layers.blanks import in_memory
from tensorfill.widgets.layers.channels import stacked
from tensorfill.widgets.layers.masks import (
    SATURATED,
    EmptyMask,
    MaskMaker,
    aligned,
    keeps_kinds,
    mask_maker,
    plain_labels,
)
from tensorfill.widgets.layers.source import Arguments, Source, paths_of
from tensorfill.widgets.layers.voxels import Voxels

_SCRIPT = """\
import napari
import tensorfill
{helpers}
layers = napari.current_viewer().layers
{definitions}{result} = tensorfill.{function}(
{arguments})
{ending}
"""
_RESULTS = {
    "complete": ("result", "print(result.report)  # the filled array is result.data"),
    "resample": ("result", "print(result.report)  # the new array is result.data"),
    "complete_file": ("report", "print(report)"),
    "separate": ("parts", "print(parts.report)  # the arrays are parts.low_rank and parts.sparse"),
    "find_defects": ("defects", "print((defects > 0).sum(), 'voxels')"),
    "compare": ("table", "print(table)"),
}


@dataclass(frozen=True)
class MaskChoice:
    """A mask layer, with the label and the repeated axes that the user chose for it."""

    layer: Labels | Shapes
    label: int | None = None
    repeat: tuple[int, ...] = ()


@dataclass(frozen=True)
class Mask:
    """A mask layer, in a form that a worker can read without touching the layer."""

    choice: MaskChoice
    name: str
    paths: tuple[str, ...]
    has_kinds: bool
    _source: Source
    _make: MaskMaker
    _labels: Array | None  # if every label marks its own voxel, they are read with no copy

    @classmethod
    def of(cls, source: Source, choice: MaskChoice) -> Mask:
        layer = choice.layer
        paths = paths_of(layer) if isinstance(layer, Labels) else ()
        make = mask_maker(source, layer, choice.label, choice.repeat)
        labels = plain_labels(source, layer) if choice.label is None and not choice.repeat else None
        return cls(
            choice, layer.name, paths, keeps_kinds(layer, choice.repeat), source, make, labels
        )

    def make(self, progress: ProgressCallback) -> Array:
        """Return the marks as an array that broadcasts to the source's data."""
        return aligned(self._make(progress), self._source)

    def voxels(self, progress: ProgressCallback, *, saturated: bool = False) -> Voxels | None:
        """Return the marks as a set, or None if that would mean reading a lazy mask whole."""
        if self._labels is not None and (found := self._found(self._labels, progress, saturated)):
            return found
        marks = self._make(progress)  # which says why, if there are none
        is_lazy = self._source.lazy and not in_memory(marks)
        return None if is_lazy else self._found(marks, progress, saturated)

    def _found(self, marks: Array, progress: ProgressCallback, saturated: bool) -> Voxels:
        source = self._source
        shape = (1,) * (len(source.grid) - marks.ndim) + tuple(marks.shape) + (1,) * source.rgb
        found = Voxels.of(marks, progress, lambda b: b == SATURATED if saturated else b != 0)
        return Voxels(shape, found.flat)

    def expression(self) -> str:
        """Return Python that gives the marks, in a script that has `image` and `layers`."""
        given = {"label": self.choice.label, "repeat": self.choice.repeat}
        keywords = {key: value for key, value in given.items() if value not in (None, ())}
        return f"layer_mask({', '.join(['image', f'layers[{self.name!r}]', *written(keywords)])})"


@dataclass(frozen=True)
class Call:
    """A function of `tensorfill`, with its input.

    Attributes
    ----------
    keywords
        Plain Python values.
    ignore
        The layer of regions to leave alone.
    channels
        The layers to stack along a first axis, if the image is split into channels.
    """

    function: str
    source: Source
    mask: Mask | None
    keywords: Arguments
    ignore: Mask | None = None
    channels: tuple[Source, ...] = ()

    @property
    def sources(self) -> tuple[Source, ...]:
        return self.channels or (self.source,)

    @property
    def masks(self) -> dict[str, Mask]:
        keyword = "mask" if self.function == "complete_file" else "missing"
        both = {keyword: self.mask, "ignore": self.ignore}
        return {key: mask for key, mask in both.items() if mask}

    def data(self) -> Array:
        return stacked([source.data for source in self.sources])

    def make_masks(self, progress: ProgressCallback) -> Arguments:
        """Read the masks, by their keywords. Only that of the gaps has to mark something."""
        made = {}
        for keyword, mask in self.masks.items():
            with suppress(*([] if mask is self.mask else [EmptyMask])):
                made[keyword] = mask.make(progress)[None] if self.channels else mask.make(progress)
        return made

    def run(self, progress: ProgressCallback, data: object = None) -> Any:
        """Call the function on the source's data, or on `data` in their place."""
        function, masks = getattr(api, self.function), self.make_masks(progress)
        data = self.data() if data is None else data
        return function(data, **masks, **self.keywords, progress=progress)

    def script(self) -> str:
        """Return Python for napari's console. Users' text appears only inside literals."""
        helpers, lines = [], [f"image = layers[{self.source.name!r}]"]
        data = self.own_data()
        if self.channels or self.function == "complete_file":
            helpers.append("layer_image" if self.function == "complete_file" else "layer_stack")
            data = f"{helpers[0]}({'*channels' if self.channels else 'image'})"
        if self.channels:
            lines.append(f"channels = [{self.layer_list()}]")
        arguments = [data]
        for keyword, mask in self.masks.items():
            variable = "missing" if mask is self.mask else keyword
            lines.append(f"{variable} = {mask.expression()}{'[None]' if self.channels else ''}")
            arguments.append(f"{keyword}={variable}")
        helpers += ["layer_mask"] if self.masks else []
        result, ending = _RESULTS[self.function]
        return _SCRIPT.format(
            helpers=f"from tensorfill.widgets import {', '.join(sorted(helpers))}\n"
            * bool(helpers),
            definitions="".join(f"{line}\n" for line in lines),
            result=result,
            function=self.function,
            arguments="".join(f"    {item},\n" for item in arguments + written(self.keywords)),
            ending=ending,
        )

    def layer_list(self) -> str:
        """Return Python that gives the image's layers, in a script that has `layers`."""
        return ", ".join(f"layers[{source.name!r}]" for source in self.sources)

    def own_data(self) -> str:
        """Return Python that gives the array of a script's `image`."""
        return "image.data[0]" if self.source.multiscale else "image.data"


def within(keywords: Arguments, region: Region) -> Arguments:
    """Return the API's arguments for a region of the data that they were given for."""
    if "coords" not in keywords:
        return keywords
    cut = {a: at[region[a]] if a < len(region) else at for a, at in keywords["coords"].items()}
    return {**keywords, "coords": cut}


def written(keywords: Arguments) -> list[str]:
    return [f"{key}={value!r}" for key, value in keywords.items()]
