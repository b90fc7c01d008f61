"""The widget that completes a Labels layer: draw, fill, correct a slice, and fill again."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np
from magicgui.widgets import CheckBox, ComboBox
from napari import Viewer
from napari.layers import Image, Labels, Layer

from tensorfill.errors import Cancelled, InputError
from tensorfill.labels.annotation import Annotation
from tensorfill.labels.request import LabelRequest
from tensorfill.labels.run_lengths import unsigned
from tensorfill.labels.stack import Slice
from tensorfill.results import ProgressCallback, Report, Result
from tensorfill.tiled.labels import with_cached_reads
from tensorfill.widgets.layers import label_edits
from tensorfill.widgets.layers.blanks import read
from tensorfill.widgets.layers.label_edits import Change
from tensorfill.widgets.layers.source import ROLE, add_unselected, levels_of
from tensorfill.widgets.parts.controls import LayerChoice, align_labels, button, row, tip
from tensorfill.widgets.parts.job import Job
from tensorfill.widgets.parts.panel import Panel

Filled = tuple[Annotation, Result, Change, np.ndarray]

_MOST_VOXELS_TO_LOAD = 1 << 29
_INTRODUCTION = "Paint an object on every few slices, and press Fill."
# These outlive the widget, so that closing it does not turn what was filled into drawings.
_ANNOTATIONS: WeakKeyDictionary[Labels, Annotation] = WeakKeyDictionary()
_UNCERTAINTIES: WeakKeyDictionary[Labels, Image] = WeakKeyDictionary()


class FillLabels(Panel):
    """Fill a Labels layer in place, between the slices on which each label is drawn."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer, "Fill", "Fill anew from all that is drawn.", masks=False)
        self.layer = LayerChoice(self._label_layers, "Labels", tip("The layer that you draw on."))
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
        self.next_button = button(
            "Go to the most doubtful slice", self._go_to_next, "The slice most worth drawing next."
        )
        self.accept_button = button(
            "Accept this slice", self._accept, "Count the slice in view as drawn, as it is."
        )
        self.undo_button = button("Undo fill", self._undo, "Take back the last fill.")
        self._next: Slice | None = None
        self.inputs.insert(0, self.layer)
        self.inputs.extend([self.along, self.guided, self.only_selected])
        self.inputs.missing.visible = self.script_button.visible = False
        align_labels(self.inputs)
        steps = [self.next_button, row(self.accept_button, self.undo_button), self.show_uncertainty]
        self.arrange(results=steps)
        self.layer.changed.connect(self._on_other_layer)
        self.show_uncertainty.changed.connect(self._on_show_uncertainty)
        self.viewer.layers.selection.events.active.connect(self._follow_selection)
        self._follow_selection()
        self._on_other_layer()

    def _run(self) -> None:
        with self.explaining_mistakes():
            layer = self._chosen()
            work = partial(_fill, _ANNOTATIONS.get(layer, Annotation()), self._request(layer))
            self.start_job(work, partial(self._show_fill, layer))

    def _chosen(self) -> Labels:
        if self.layer.value is None:
            raise InputError("Add a Labels layer, and paint an object on every few slices.")
        return self.layer.value

    def _request(self, layer: Labels) -> LabelRequest:
        labels, image = levels_of(layer)[0], self.inputs.image.value
        if not label_edits.is_editable(layer) and np.prod(labels.shape) > _MOST_VOXELS_TO_LOAD:
            raise InputError("These labels are too large to load. Use 'tensorfill labels'.")
        guide = None
        if self.guided.value and image is not None:
            guide = label_edits.image_under(layer, image)
        request = LabelRequest.parse(labels, None, guide, self.along.value, np.abs(layer.scale))
        if not self.only_selected.value:
            return request
        return replace(
            request, only=unsigned(np.array(layer.selected_label).astype(labels.dtype)).item()
        )

    def _show_fill(self, layer: Labels, job: Job[Filled]) -> Iterator[None]:
        while not job.outcome.done():
            if layer not in self.viewer.layers:
                raise Cancelled(f"Cancelled, because “{layer.name}” was deleted.")
            yield
        annotation, result, change, drawn = job.outcome.result()
        if not label_edits.is_editable(layer):  # a file is never written to
            layer.visible = False
            layer = self.viewer.add_layer(label_edits.editable_copy(layer, drawn))
            self.layer.value = layer
        change.apply(layer)
        _ANNOTATIONS[layer] = annotation
        yield
        self._keep_uncertainty(layer, np.asarray(result.uncertainty))
        self.finish()
        place = result.report.next_slice
        self._suggest(Slice.from_report(place, drawn.shape) if place else None)
        self.say(self._summary(result.report, layer), "\n\n".join(result.report.warnings))

    def _summary(self, report: Report, layer: Labels) -> str:
        text = "Draw a third slice to learn how good the fill is."
        if report.expected_dice is not None:
            text = f"Expected Dice of the filled slices: {report.expected_dice:.3f}."
        if self._next is None:
            return ""
        name = f"{_axis_name(layer, self._next.axis)} = {self._next.index}"
        return (
            f"{text}\nThe most doubtful slice is at {name}. Correct or accept it, and fill again."
        )

    def _keep_uncertainty(self, layer: Labels, chances: np.ndarray) -> None:
        if (shown := _UNCERTAINTIES.get(layer)) in self.viewer.layers and shown is not None:
            shown.data = chances
            return
        _UNCERTAINTIES[layer] = shown = label_edits.uncertainty_layer(
            layer, chances, self.show_uncertainty.value
        )
        add_unselected(self.viewer, shown)

    def _suggest(self, place: Slice | None) -> None:
        self._next = place
        self.next_button.enabled = place is not None
        self.accept_button.enabled = self.undo_button.enabled = self.layer.value in set(
            _ANNOTATIONS
        )

    def _go_to_next(self) -> None:
        if self._next is not None and (layer := self.layer.value) is not None:
            label_edits.show_slice(self.viewer, layer, self._next)

    def _accept(self) -> None:
        with self.explaining_mistakes():
            layer = self._chosen()
            if not self.busy:
                voxel, axes = label_edits.slice_in_view(self.viewer, layer)
                _ANNOTATIONS[layer] = _ANNOTATIONS[layer].accept(layer.data, voxel, axes)
                self.say("This slice now counts as drawn. Fill again to use it.")

    def _undo(self) -> None:
        self.cancel()
        layer = self._chosen()
        earlier = _ANNOTATIONS[layer].undone(layer.data)
        if earlier is None:
            self.say("There is no fill to undo.")
            return
        Change.between(layer.data, earlier).apply(layer)
        if (shown := _UNCERTAINTIES.pop(layer, None)) in self.viewer.layers:
            self.viewer.layers.remove(shown)
        self._suggest(None)
        self.say("The last fill was undone.")

    def _on_show_uncertainty(self) -> None:
        if (
            self.layer.value is not None
            and (shown := _UNCERTAINTIES.get(self.layer.value)) is not None
        ):
            shown.visible = self.show_uncertainty.value

    def _on_other_layer(self) -> None:
        self.along.reset_choices()
        self._suggest(None)
        if not self.busy:
            self.say(_INTRODUCTION)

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


def _fill(annotation: Annotation, request: LabelRequest, progress: ProgressCallback) -> Filled:
    labels = np.array(read(request.labels))  # a copy, as the user may go on painting
    annotation, result = annotation.fill(
        with_cached_reads(replace(request, labels=labels)), progress
    )
    _ = result.uncertainty  # built here, away from the Qt thread
    return annotation, result, Change.between(labels, result.data), labels


def _axis_name(layer: Labels, axis: int) -> str:
    name = str(layer.axis_labels[axis])
    return f"axis {axis}" if name.removeprefix("axis ").lstrip("-").isdigit() else name
