"""The widget that fills what is missing."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
from magicgui.types import FileDialogMode
from magicgui.widgets import CheckBox, FileEdit
from napari import Viewer
from napari.layers import Layer

from tensorfill import api, formats
from tensorfill.errors import InputError
from tensorfill.inputs.masks import find_missing
from tensorfill.results import ProgressCallback, Report
from tensorfill.widgets.layers.blanks import Region, blank, read
from tensorfill.widgets.layers.region import region_in_view
from tensorfill.widgets.layers.source import ROLE, Source
from tensorfill.widgets.layers.tiles import keeping_tiles, with_overview
from tensorfill.widgets.parts.call import Call
from tensorfill.widgets.parts.controls import Fold, button, tip
from tensorfill.widgets.parts.method_form import MethodForm
from tensorfill.widgets.parts.outcome import Outcome, expected_error
from tensorfill.widgets.parts.panel import Panel
from tensorfill.widgets.reader import stored_result
from tensorfill.widgets.writer import source_image

_NOTHING_MISSING = (
    "Nothing is missing. Press New mask and paint over the damage, choose a mask or a value"
    " under Missing, or use Find defects."
)


class FillGaps(Panel):
    """Fill what a mask, a value or NaN marks in an image."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer, "Fill", "Fill the gaps, as a new layer.")
        self.mask_button = button(
            "New mask", self._new_mask, "Add an empty Labels layer to paint the damage on."
        )
        self.preview_button = button("Preview", self._preview, "Fill only the region in view.")
        self.method_form = MethodForm("complete", "auto")
        self.target = FileEdit(
            mode=FileDialogMode.OPTIONAL_FILE,
            filter="zarr stores (*.zarr)",
            tooltip=tip("NAME.ome.zarr or NAME.zarr. Fill again to resume an interrupted run."),
        )
        self.target.line_edit.native.setPlaceholderText("filled.ome.zarr")
        self.target.choose_btn.text = "Choose…"
        self.overwrite = CheckBox(text="Overwrite", tooltip=tip("Replace an existing store."))
        self.store_form = Fold("Save to zarr: no", self.target, self.overwrite)
        self.target.changed.connect(self._show_target)
        controls = self.mask_button, self.method_form, self.store_form
        self.arrange(*controls, beside_run=[self.preview_button])

    def call(self) -> Call:
        keywords = self.method_form.keywords()
        if not (target := self.target.line_edit.value.strip()):
            return self.inputs.call("complete", **keywords)
        target = target if "://" in target else str(Path(target).expanduser().absolute())
        if not formats.is_zarr_target(target):
            raise InputError("End the store's name in .ome.zarr or .zarr, or leave it empty.")
        overwrite = {"overwrite": True} if self.overwrite.value else {}
        return self.inputs.call("complete_file", target=target, **overwrite, **keywords)

    def work(self, call: Call, progress: ProgressCallback) -> Outcome:
        if call.function == "complete_file":
            return _fill_store(call, progress)
        if call.source.lazy:
            return _fill_lazily(call, progress)
        result = call.run(progress)
        if not result.report.filled:
            raise InputError(_NOTHING_MISSING)
        return _outcome(call, result.data, result.missing, result.report)

    def show_outcome(self, outcome: Outcome) -> None:
        previews = [layer for layer in self.viewer.layers if layer.metadata.get(ROLE) == "preview"]
        previewed = outcome.layers[0][1]["metadata"][ROLE] == "preview"
        for layer in previews[: -1 if previewed else None]:
            self.viewer.layers.remove(layer)
        if previewed:
            previews[-1].name = outcome.layers[0][1]["name"]
        super().show_outcome(outcome)

    def _show_target(self) -> None:
        self.store_form.retitle(f"Save to zarr: {'yes' if self.target.line_edit.value else 'no'}")

    def _new_mask(self) -> None:
        with self.explaining_mistakes():
            source = Source.of(self.inputs.chosen_image())
            layer = Layer.create(*source.labels(blank(source.grid, sparse=source.lazy), "mask"))
            self.viewer.add_layer(layer)
            layer.mode = "paint"
            self.say("Paint over the damage, then press Fill.")

    def _preview(self) -> None:
        with self.explaining_mistakes():
            call = self.inputs.call("complete", **self.method_form.keywords())
            region = region_in_view(self.viewer, self.inputs.chosen_image())
            self.start(partial(_fill_region, call, region), call.source.crop(region))


def _outcome(call: Call, data: Any, missing: Any, report: Report, *more: str) -> Outcome:
    record = {"report": report.to_dict(), "script": call.script()}
    layers = [call.source.image(data, "filled", **record)]
    lines = [] if report.filled is None else [f"Voxels filled: {report.filled:,}."]
    lines += [*more, expected_error(report)]
    if missing is not None:
        layers.append(call.source.overview(missing, "estimates", **record))
        lines.append("Show the “estimates” layer to see which voxels were filled.")
    return Outcome("\n".join(lines), layers, report.warnings)


def _fill_lazily(call: Call, progress: ProgressCallback) -> Outcome:
    with keeping_tiles():
        result = call.run(progress)
    note = "Tiles are filled as they come into view."
    outcome = _outcome(call, result.data, result.missing, result.report, note)
    layers = [with_overview(layer, progress) for layer in outcome.layers]
    return replace(outcome, layers=layers, stand_ins=call.source.levels)


def _fill_store(call: Call, progress: ProgressCallback) -> Outcome:
    image, target = source_image(call.source), call.keywords["target"]
    if call.mask:  # the run may get only a copy of it
        formats.check_target(target, image, overwrite=True, sources=call.mask.paths)
    report = call.run(progress, image)
    levels, missing = stored_result(target, image)
    if missing is None:  # a plain zarr array has no place for labels
        missing = _gaps(call, progress)
    outcome = _outcome(call, levels[0], missing, report, f"Saved to {target}.")
    (_, arguments, kind), estimates = outcome.layers
    several = len(levels) > 1
    filled = levels if several else levels[0], {**arguments, "multiscale": several}, kind
    return replace(outcome, layers=[filled, with_overview(estimates, progress)])


def _gaps(call: Call, progress: ProgressCallback) -> Any:
    data = da.asarray(call.source.data)
    value = call.keywords.get("missing_value")
    found = data.map_blocks(find_missing, None, value, dtype=bool)
    return found | da.asarray(call.mask.make(progress)).astype(bool) if call.mask else found


def _fill_region(call: Call, region: Region, progress: ProgressCallback) -> Outcome:
    source, mask = call.source.crop(region), call.mask.make(progress) if call.mask else None
    if mask is not None:
        sizes = zip(region, mask.shape, strict=False)
        mask = read(mask[tuple(part if size > 1 else slice(None) for part, size in sizes)])
    data = read(call.source.data[region])
    if find_missing(data, mask, call.keywords.get("missing_value")).all():
        raise InputError("Everything in view is missing. Zoom out, to take in some measured data.")
    result = api.complete(data, mask, **call.keywords, progress=progress)
    if not result.report.filled:
        raise InputError("Nothing is missing in view. Move to some damage, or paint over it.")
    layer = source.image(result.data, "preview", report=result.report.to_dict())
    text = f"Voxels previewed: {result.report.filled:,}.\n{expected_error(result.report)}"
    return Outcome(text, [layer], result.report.warnings)
