"""One call of the API, which a widget can either run or write out as a script."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from napari.layers import Labels, Shapes

from tensorfill import api
from tensorfill.results import ProgressCallback
from tensorfill.widgets.layers.masks import MaskMaker, mask_maker
from tensorfill.widgets.layers.source import Source, paths_of

_SCRIPT = """\
import napari
import tensorfill
{helpers}
layers = napari.current_viewer().layers
image = layers[{name!r}]
{mask}{result} = tensorfill.{function}(
{arguments})
{ending}
"""
_RESULTS = {
    "complete": ("result", "print(result.report)  # the filled array is result.data"),
    "complete_file": ("report", "print(report)"),
    "separate": ("parts", "print(parts.report)  # the arrays are parts.low_rank and parts.sparse"),
    "find_defects": ("defects", "print((defects > 0).sum(), 'voxels')"),
    "compare": ("table", "print(table)"),
}


@dataclass(frozen=True)
class Mask:
    """A mask layer, and how to read it."""

    name: str
    keywords: dict[str, Any]
    make: MaskMaker
    paths: tuple[str, ...]

    @classmethod
    def of(
        cls, source: Source, layer: Labels | Shapes, label: int | None, repeat: tuple[int, ...]
    ) -> Mask:
        given = {"label": label, "repeat": repeat}
        keywords = {key: value for key, value in given.items() if value not in (None, ())}
        paths = paths_of(layer) if isinstance(layer, Labels) else ()
        return cls(layer.name, keywords, mask_maker(source, layer, label, repeat), paths)


@dataclass(frozen=True)
class Call:
    """A function of `tensorfill`, with its input. The keywords are plain Python values."""

    function: str
    source: Source
    mask: Mask | None
    keywords: dict[str, Any]

    @property
    def _mask_keyword(self) -> str:
        return "mask" if self.function == "complete_file" else "missing"

    def run(self, progress: ProgressCallback, data: Any = None) -> Any:
        """Call the function on the source's data, or on `data` in their place."""
        mask = {self._mask_keyword: self.mask.make(progress)} if self.mask else {}
        data = self.source.data if data is None else data
        return getattr(api, self.function)(data, **mask, **self.keywords, progress=progress)

    def script(self) -> str:
        """Return Python for napari's console. Users' text appears only inside literals."""
        helpers, mask = [], ""
        arguments = ["image.data[0]" if self.source.multiscale else "image.data"]
        if self.function == "complete_file":
            helpers.append("layer_image")
            arguments = ["layer_image(image)"]
        if self.mask:
            helpers.append("layer_mask")
            given = ["image", f"layers[{self.mask.name!r}]", *_written(self.mask.keywords)]
            mask = f"missing = layer_mask({', '.join(given)})\n"
            arguments.append(f"{self._mask_keyword}=missing")
        result, ending = _RESULTS[self.function]
        return _SCRIPT.format(
            helpers=f"from tensorfill.widgets import {', '.join(helpers)}\n" if helpers else "",
            name=self.source.name,
            mask=mask,
            result=result,
            function=self.function,
            arguments="".join(f"    {item},\n" for item in arguments + _written(self.keywords)),
            ending=ending,
        )


def _written(keywords: dict[str, Any]) -> list[str]:
    return [f"{key}={value!r}" for key, value in keywords.items()]
