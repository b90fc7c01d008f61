"""The widget that adds planes between the measured ones."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from magicgui.widgets import CheckBox, ComboBox, SpinBox
from napari import Viewer

from tensorfill.errors import InputError
from tensorfill.formats.conversion import factor
from tensorfill.formats.resampling import with_planes
from tensorfill.results import ProgressCallback
from tensorfill.runs.joint_grid import ISOTROPIC, Grid
from tensorfill.runs.opening import open_input
from tensorfill.widgets.layers.source import Source
from tensorfill.widgets.layers.tiles import keeping_tiles
from tensorfill.widgets.parts.call import Call
from tensorfill.widgets.parts.controls import align_labels, group, tip
from tensorfill.widgets.parts.method_form import MethodForm
from tensorfill.widgets.parts.outcome import Outcome
from tensorfill.widgets.parts.panel import Panel
from tensorfill.widgets.writer import source_image


class Resample(Panel):
    """Make a stack isotropic, or raise a series' frame rate."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer, "Resample", "Add a layer with more planes.", ignoring=True)
        self.axis = ComboBox(
            label="Axis", choices=self._axes, tooltip=tip("Where planes are added.")
        )
        self.factor = SpinBox(
            label="Factor", value=2, min=2, max=64, tooltip=tip("Divide each interval by this.")
        )
        self.isotropic = CheckBox(
            text="Isotropic", tooltip=tip("As close as the pixels are, by the layer's scale.")
        )
        self.method_form = MethodForm("complete", "auto")
        form = group(self.axis, self.factor, self.isotropic)
        align_labels(form)
        self.arrange(form, self.method_form)
        self.isotropic.changed.connect(self._show_factor)
        self.inputs.image.changed.connect(self._on_image)
        self._on_image()

    def call(self) -> Call:
        source, axis = Source.of(self.inputs.chosen_image()), self.axis.value
        image = source_image(source)
        keywords = {
            "axis": axis,
            "factor": ISOTROPIC if self.isotropic.value else self.factor.value,
        }
        if self.isotropic.value:
            sizes = zip(image.scale or (), image.units or [None] * len(image.shape), strict=False)
            unit = image.units[axis] if image.units else None
            keywords["spacing"] = tuple(float(size * factor(own, unit)) for size, own in sizes)
            if len(set(keywords["spacing"])) < 2:
                raise InputError(
                    "By its scale, this layer is isotropic. Set that, or give a factor."
                )
        if source.coords.positions(axis) is not None:
            places = source.coords.along[axis].values
            listed = places.astype(str if places.dtype.kind == "M" else float).tolist()
            keywords["coords"] = {axis: listed}
        return self.inputs.call("resample", **keywords, **self.method_form.keywords())

    def work(self, call: Call, progress: ProgressCallback) -> Outcome:
        with keeping_tiles():
            result = call.run(progress)
        axis, report = call.keywords["axis"], result.report
        source = _on_new_planes(call.source, axis, call.keywords["factor"])
        record = {"report": report.to_dict(), "script": call.script()}
        if source.file is not None:
            source = replace(source, file=source.file.with_fill(result.data, result.missing, None))
        layers = [
            source.image(result.data, "resampled", **record),
            source.overview(result.missing, "estimates", **record),
        ]
        if (errors := result.uncertainty) is not None:
            layers.append(source.uncertainty(source.without_colour(errors)))
            layers[-1][1]["contrast_limits"] = (0.0, 3 * (report.expected_rmse or 1.0))
        text = f"{call.source.grid[axis]:,} planes have become {result.data.shape[axis]:,}."
        if report.expected_rmse is not None:
            text += f" The error to expect in the new ones is {report.expected_rmse:.3g}."
        if not call.source.lazy:
            return Outcome(text, layers, report.warnings)
        text += "\nTiles are solved as they come into view."
        return Outcome(text, layers, report.warnings, source.levels)

    def _run(self) -> None:
        with self.explaining_mistakes():  # No running estimate: it would not fit the image.
            self.start(partial(self.work, self.call()))

    def _axes(self, _: object = None) -> list[tuple[str, int]]:
        if (layer := self.inputs.image.value) is None:
            return []
        sizes = zip(layer.axis_labels, layer.data.shape, strict=False)
        return [(f"{name} ({size:,})", n) for n, (name, size) in enumerate(sizes) if size > 1]

    def _on_image(self) -> None:
        """Choose the last axis before the image's plane, which is Z where there is one."""
        self.axis.reset_choices()
        if self.axis.choices:
            self.axis.value = self.axis.choices[max(len(self.axis.choices) - 3, 0)]

    def _show_factor(self) -> None:
        self.factor.enabled = not self.isotropic.value


def _on_new_planes(source: Source, axis: int, by: int | str) -> Source:
    """Return the frame for the result's layers, with the nearest planes as its data."""
    opened = open_input(source_image(source))
    if source.coords.positions(axis) is not None:
        opened = replace(opened, marked=replace(opened.marked, coords=source.coords))
    planes = Grid(axis, by).planes(opened)
    file, scale = with_planes(opened.image, planes), np.array(source.placement["scale"])
    scale[axis] *= planes.stride
    placement = {**source.placement, "scale": tuple(scale)}
    return replace(
        source, levels=[file.data], multiscale=False, placement=placement, file=file, joined=None
    )
