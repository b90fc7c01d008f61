"""The widget that completes a Labels layer: draw, fill, correct a slice, fill again, and save."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from weakref import WeakKeyDictionary

import numpy as np
from magicgui.widgets import CheckBox, ComboBox
from napari import Viewer
from napari.layers import Image, Labels, Layer
from qtpy.QtWidgets import QFileDialog

from tensorfill.errors import Cancelled, InputError
from tensorfill.labels.annotation import Annotation
from tensorfill.labels.record import DrawingRecord
from tensorfill.labels.request import LabelRequest
from tensorfill.labels.run_lengths import unsigned
from tensorfill.labels.stack import Slice
from tensorfill.labels.summary import dice_rows
from tensorfill.results import ProgressCallback, Report, Result
from tensorfill.tiled.labels import with_cached_reads
from tensorfill.widgets.layers import label_edits
from tensorfill.widgets.layers.annotations import ANNOTATION, SliceSummary, annotation_of, record_of
from tensorfill.widgets.layers.blanks import read
from tensorfill.widgets.layers.label_edits import Change
from tensorfill.widgets.layers.scans import FILE
from tensorfill.widgets.layers.source import ROLE, Arguments, add_unselected, levels_of
from tensorfill.widgets.parts.controls import (
    Fold,
    LayerChoice,
    align_labels,
    button,
    group,
    row,
    tip,
)
from tensorfill.widgets.parts.job import Job
from tensorfill.widgets.parts.panel import Panel
from tensorfill.widgets.parts.slice_strip import SliceStrip
from tensorfill.widgets.repair.saving import file_filters, suggested_name
from tensorfill.widgets.writer import write_layers

Filled = tuple[Annotation, Result, Change, np.ndarray]

_INTRODUCTION = "Paint an object on every few slices, and press Fill."
_RESUMED = (
    "These labels were filled before. Correct a slice and press Fill: only its neighbours change."
)
_SAVED_AS = "saved as"  # in a layer's metadata
_UNCERTAINTIES: WeakKeyDictionary[Labels, Image] = WeakKeyDictionary()


class FillLabels(Panel):
    """Fill a Labels layer in place, between the slices on which each label is drawn."""

    def __init__(self, napari_viewer: Viewer) -> None:
        action = "Fill new labels, and the slices next to your corrections."
        super().__init__(napari_viewer, "Fill", action, masks=False)
        self.layer = LayerChoice(self._label_layers, "Labels", tip("The layer that you draw on."))
        self.every_object = CheckBox(
            text="I drew every object on these slices",
            tooltip=tip("An object then ends, rounded, before the next slice that lacks it."),
        )
        self.along = ComboBox(
            choices=lambda _: self._axes(), label="Along", tooltip=tip("The axis to fill along.")
        )
        self.guided = CheckBox(
            text="Follow the image",
            value=True,
            tooltip=tip("It is used as far as your drawn slices show that it helps."),
        )
        self.only_selected = CheckBox(
            text="Only the selected label", tooltip=tip("All others stay as they are.")
        )
        self.show_uncertainty = CheckBox(
            text="Show the uncertainty", tooltip=tip("The chance that each voxel's label is wrong.")
        )
        self.new_button = button("New labels", self._new, "Add an empty layer on the image.")
        self.next_button = button(
            "Go to the next slice to check", self._go_to_next, "The slice most worth drawing next."
        )
        self.accept_button = button(
            "Accept this slice", self._accept, "Count the slice in view as drawn, as it is."
        )
        self.undo_button = button("Undo fill", self._undo, "Take back the last fill.")
        self.refill_button = button(
            "Fill all again",
            partial(self._run, True),
            "Replace every estimate, from all that is drawn.",
        )
        self.save_button = button("Save…", self._ask_to_save, "Save with which slices are drawn.")
        self.strip, strip = SliceStrip(), group(labels=False)
        strip.native.layout().addWidget(self.strip)
        self._next: Slice | None = None
        self._slices: SliceSummary | None = None
        self._watched: Labels | None = None
        self.inputs.insert(0, self.layer)
        self.inputs.missing.visible = self.script_button.visible = False
        align_labels(self.inputs)
        more = Fold("More", group(self.along), self.guided, self.only_selected)
        steps = [self.next_button, row(self.accept_button, self.undo_button)]
        steps += [row(self.refill_button, self.save_button), self.show_uncertainty]
        self.arrange(self.every_object, more, strip, beside_run=[self.new_button], results=steps)
        self.layer.changed.connect(self._on_other_layer)
        self.show_uncertainty.changed.connect(self._on_show_uncertainty)
        self.strip.chosen.connect(self._go_to)
        self.viewer.layers.selection.events.active.connect(self._follow_selection)
        self.viewer.dims.events.point.connect(self._show_strip)
        self.viewer.dims.events.order.connect(self._show_strip)
        self._follow_selection()
        self._on_other_layer()

    def save(self, path: str) -> None:
        with self.explaining_mistakes():
            layer = self._chosen()
            write_layers(path, [layer.as_layer_data_tuple()])
            layer.metadata[_SAVED_AS] = str(path)
            self.say(f"Saved to {path}.")

    def _ask_to_save(self) -> None:
        with self.explaining_mistakes():
            layer, image = self._chosen(), self.inputs.image.value
            name = Path(suggested_name(image) if image is not None else "filled.ome.tif")
            name = name.with_name("labels".join(name.name.rsplit("filled", 1)))
            own = layer.metadata.get(_SAVED_AS) or (
                record_of(layer.metadata).axes and layer.source.path
            )
            path, _ = QFileDialog.getSaveFileName(
                self.native, "Save the labels", str(own or name), file_filters()
            )
            if path:
                self.save(path)

    def _new(self) -> None:
        with self.explaining_mistakes():
            layer = self.viewer.add_layer(label_edits.new_labels(self.inputs.chosen_image()))
            self.layer.value, layer.mode = layer, "paint"

    def _run(self, refill: bool = False) -> None:
        with self.explaining_mistakes():
            layer = self._chosen()
            if not self.busy:
                work = partial(_fill, dict(layer.metadata), self._request(layer), refill)
                self.start_job(work, partial(self._show_fill, layer))

    def _chosen(self) -> Labels:
        if self.layer.value is None:
            raise InputError("Add a Labels layer with New labels, and paint on every few slices.")
        return self.layer.value

    def _request(self, layer: Labels) -> LabelRequest:
        labels, image = levels_of(layer)[0], self.inputs.image.value
        if (
            not label_edits.is_in_memory(layer.data)
            and np.prod(labels.shape) > label_edits.MOST_VOXELS
        ):
            raise InputError("These labels are too large to load. Use 'tensorfill labels'.")
        guided = self.guided.value and image is not None
        request = LabelRequest.parse(
            labels,
            image=label_edits.image_under(layer, image) if guided else None,
            axis=self.along.value,
            spacing=np.abs(layer.scale),
            every_object=self.every_object.value,
        )
        selected = unsigned(np.array(layer.selected_label).astype(labels.dtype)).item()
        only = selected if self.only_selected.value else None
        return replace(request, only=only, apart=label_edits.separate_axes(layer))

    def _show_fill(self, layer: Labels, job: Job[Filled]) -> Iterator[None]:
        while not job.outcome.done():
            if layer not in self.viewer.layers:
                raise Cancelled(f"Cancelled, because “{layer.name}” was deleted.")
            yield
        annotation, result, change, drawn = job.outcome.result()
        if not label_edits.is_in_memory(layer.data):  # a file is never written to
            layer.visible = False
            layer = self.viewer.add_layer(label_edits.editable_copy(layer, drawn))
        change.apply(layer)
        layer.metadata.update({ANNOTATION: annotation, "report": result.report.to_dict()})
        self.layer.value = layer
        yield
        self._keep_uncertainty(layer, np.asarray(result.uncertainty))
        self.finish()
        self._next = annotation.states[-1].suggested
        self._show_state()
        self.say(self._summary(result.report, layer, change), "\n\n".join(result.report.warnings))

    def _summary(self, report: Report, layer: Labels, change: Change) -> str:
        if self._next is None:
            return ""
        count = len(np.unique(change.places[self._next.axis]))
        lines = [f"Changed {count} slice{'s' * (count != 1)}." if count else "Nothing new to fill."]
        if report.expected_dice is None:
            lines[0] += " Draw a third slice to learn how good the fill is."
        else:
            lines[0] += f" Expected Dice: {report.expected_dice:.3f}."
            names = getattr(layer.metadata.get(FILE), "label_names", None)
            lines += [f"    {name}: {figure}" for name, figure in dice_rows(report, names)]
        name = f"{_axis_name(layer, self._next.axis)} = {self._next.index}"
        return "\n".join([*lines, f"Check {name} next: correct or accept it."])

    def _keep_uncertainty(self, layer: Labels, chances: np.ndarray) -> None:
        if (shown := _UNCERTAINTIES.get(layer)) in self.viewer.layers and shown is not None:
            shown.data = chances
            return
        shown = label_edits.uncertainty_layer(layer, chances, self.show_uncertainty.value)
        _UNCERTAINTIES[layer] = shown
        add_unselected(self.viewer, shown)

    def _record(self) -> DrawingRecord:
        with self.explaining_mistakes():
            return record_of({} if self.layer.value is None else self.layer.value.metadata)
        return DrawingRecord()

    def _show_state(self) -> None:
        self.next_button.enabled = self._next is not None
        self.accept_button.enabled = self.refill_button.enabled = bool(self._record().axes)
        self.save_button.enabled = self.layer.value is not None
        self.undo_button.enabled = (
            self.save_button.enabled and ANNOTATION in self.layer.value.metadata
        )
        self._slices = None
        self._show_strip()

    def _strip_place(self) -> Slice | None:
        """Return the slice in view, across the last axis that has a slider."""
        layer = self.layer.value
        if layer not in self.viewer.layers or layer.ndim > self.viewer.dims.ndim:
            return None
        shape, plane = layer.data.shape, label_edits.plane_in_view(self.viewer, layer)
        axes = [axis for axis, size in enumerate(shape) if size > 1 and axis not in plane]
        if self._next is not None and self._next.axis in axes:
            axes = [self._next.axis]
        voxel = label_edits.slice_in_view(self.viewer, layer)[0]
        return Slice.through(voxel, axes[-1], shape) if axes else None

    def _show_strip(self) -> None:
        layer, place = self.layer.value, self._strip_place()
        self.strip.setVisible(place is not None)
        if place is None:
            return
        plane = label_edits.plane_in_view(self.viewer, layer)
        if self._slices is None or self._slices.plane != plane:
            shown = _UNCERTAINTIES.get(layer)
            self._slices = SliceSummary(
                layer, plane, self._record(), None if shown is None else shown.data
            )
        voxel = label_edits.slice_in_view(self.viewer, layer)[0]
        self.strip.show_slices(*self._slices.line(voxel, place.axis), place.index)

    def _on_paint(self) -> None:
        if not self.busy and self._strip_place() is not None:
            self.strip.drawn[self.strip.current] = True  # a view of the summary
            self.strip.update()

    def _go_to(self, index: int) -> None:
        if (place := self._strip_place()) is not None:
            there = Slice(place.axis, ((place.axis, index),))
            label_edits.show_slice(self.viewer, self.layer.value, there)

    def _go_to_next(self) -> None:
        if self._next is not None and (layer := self.layer.value) is not None:
            label_edits.show_slice(self.viewer, layer, self._next)

    def _accept(self) -> None:
        with self.explaining_mistakes():
            layer = self._chosen()
            if not label_edits.is_in_memory(layer.data):
                raise InputError("These labels are read from a store. Press Fill to get a copy.")
            if not self.busy:
                voxel, axes = label_edits.slice_in_view(self.viewer, layer)
                annotation = annotation_of(layer.metadata, layer.data.dtype)
                layer.metadata[ANNOTATION] = annotation.accept(layer.data, voxel, axes)
                self._show_state()
                self.say("This slice now counts as drawn. Fill finds the next one to check.")

    def _undo(self) -> None:
        self.cancel()
        layer = self._chosen()
        if (undone := layer.metadata[ANNOTATION].undone(layer.data)) is None:
            self.say("There is no fill to undo.")
            return
        layer.metadata[ANNOTATION], earlier = undone
        layer.metadata.pop("report", None)
        Change.between(layer.data, earlier).apply(layer)
        if (shown := _UNCERTAINTIES.pop(layer, None)) in self.viewer.layers:
            self.viewer.layers.remove(shown)
        self._next = None
        self._show_state()
        self.say("The last fill was undone.")

    def _on_show_uncertainty(self) -> None:
        if (
            self.layer.value is not None
            and (shown := _UNCERTAINTIES.get(self.layer.value)) is not None
        ):
            shown.visible = self.show_uncertainty.value

    def _on_other_layer(self) -> None:
        if self._watched is not None:
            self._watched.events.paint.disconnect(self._on_paint)
        self._watched, self._next, record = self.layer.value, None, self._record()
        if self._watched is not None:
            self._watched.events.paint.connect(self._on_paint)
        if record.axes:
            self.every_object.value = record.every_object
        if not self.busy:
            self.say(_RESUMED if record.axes else _INTRODUCTION)
        self.along.reset_choices()
        self._show_state()

    def _follow_selection(self) -> None:
        active = self.viewer.layers.selection.active
        self.layer.reset_choices()
        if not self.busy and active in self.layer.choices:
            self.layer.value = active

    def _label_layers(self) -> list[tuple[str, Layer]]:
        layers = [layer for layer in self.viewer.layers if isinstance(layer, Labels)]
        return [(layer.name, layer) for layer in layers if ROLE not in layer.metadata]

    def _axes(self) -> list[tuple[str, int | None]]:
        layer = self.layer.value
        axes = range(0 if layer is None else layer.ndim)
        return [("As drawn", None), *((_axis_name(layer, axis), axis) for axis in axes)]


def _fill(
    metadata: Arguments, request: LabelRequest, refill: bool, progress: ProgressCallback
) -> Filled:
    labels = np.array(read(request.labels))  # a copy, as the user may go on painting
    request = with_cached_reads(replace(request, labels=labels))
    annotation, result = annotation_of(metadata, labels.dtype).fill(request, progress, refill)
    return annotation, result, Change.between(labels, result.data), labels


def _axis_name(layer: Labels, axis: int) -> str:
    name = str(layer.axis_labels[axis])
    return f"axis {axis}" if name.removeprefix("axis ").lstrip("-").isdigit() else name
