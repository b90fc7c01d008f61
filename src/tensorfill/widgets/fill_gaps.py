"""The widget that fills what is missing: its controls, and what each of them sets going."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from magicgui.widgets import CheckBox
from napari import Viewer
from napari.layers import Labels, Layer
from napari.utils import CyclicLabelColormap
from qtpy.QtWidgets import QFileDialog

from tensorfill.errors import InputError
from tensorfill.results import ProgressCallback
from tensorfill.widgets.fill_preview import fill_region
from tensorfill.widgets.fill_store import StoreForm, fill_store
from tensorfill.widgets.layers.blanks import blank
from tensorfill.widgets.layers.composite import split_channels
from tensorfill.widgets.layers.region import plane_in_view, region_in_view
from tensorfill.widgets.layers.source import MADE_FOR, ROLE, Arguments, Source
from tensorfill.widgets.layers.voxels import Voxels
from tensorfill.widgets.parts.call import Call
from tensorfill.widgets.parts.controls import button, group, row, tip
from tensorfill.widgets.parts.method_form import MethodForm
from tensorfill.widgets.parts.outcome import Outcome
from tensorfill.widgets.parts.panel import Panel
from tensorfill.widgets.repair.brush import ready_to_paint
from tensorfill.widgets.repair.healer import Healer
from tensorfill.widgets.repair.keys import FILL_KEY, FLIP_KEY, Keys
from tensorfill.widgets.repair.pressing import with_texture
from tensorfill.widgets.repair.saving import file_filters, save_repair, suggested_name

if TYPE_CHECKING:
    from napari.utils.events import Event

# Cyan shows on dark and on stained images. A direct colormap would make napari compile for seconds.
_BRUSH_COLOURS = ["transparent", "#00e5ff"]


class FillGaps(Panel):
    """Fill what a mask, a value or NaN marks in an image, in one result that improves in place."""

    def __init__(self, napari_viewer: Viewer) -> None:
        tooltip = f"Fill what is marked and not yet filled ({FILL_KEY})."
        super().__init__(napari_viewer, "Fill", tooltip, ignoring=True, channels=True)
        self.method_form, self.store_form = MethodForm("complete", "auto"), StoreForm()
        self.target, self.overwrite = self.store_form.target, self.store_form.overwrite
        self.healer = healer = Healer(self, self._call_in_place)
        self.mask_button = button(
            "New mask", self._new_mask, "Add an empty Labels layer to paint the damage on."
        )
        self.as_you_paint = CheckBox(
            text="Fill as I paint", tooltip=tip("Fill each stroke as soon as it ends.")
        )
        self.slice_button = button(
            "This slice is bad", self._fill_slice, "Mark the whole plane in view, and fill it."
        )
        self.colours_button = button(
            "Show the channels in colour", self._split, "Make a layer of each, to see all at once."
        )
        self.preview_button = button(
            "Preview the view", self._preview, "Fill only the region in view."
        )
        self.undo_button = button(
            "Undo", healer.undo, "Take back the last stroke or fill (Ctrl-Z)."
        )
        self.redo_button = button("Redo", healer.redo, "Do it again (Ctrl-Shift-Z).")
        self.refill_button = button(
            "Solve all again",
            partial(self._fill, anew=True),
            "Solve all of this mask again, with the method that is chosen now.",
        )
        self.show_before = CheckBox(
            text="Show before", tooltip=tip(f"Flip between the image and its repair ({FLIP_KEY}).")
        )
        self.show_uncertainty = CheckBox(
            text="Show uncertainty",
            tooltip=tip("The error to expect at each filled voxel: blue is small, yellow large."),
        )
        self.texture = CheckBox(
            text="Add texture",
            tooltip=tip(
                "Borrow detail and grain from measured voxels, so that the fill looks like the"
                " data: for viewing, segmenting and tracking. Measure intensities without it."
            ),
        )
        self.keep_button = button(
            "Set this result aside",
            healer.keep,
            "Keep it as a hidden layer, and start another from the image.",
        )
        self.save_button = button(
            "Save…", self._ask_to_save, "Write the result to a file, with its report."
        )
        self._with_result = group(
            row(self.show_before, self.show_uncertainty),
            row(self.undo_button, self.redo_button, self.save_button),
            labels=False,
        )
        self.arrange(
            self.colours_button,
            row(self.as_you_paint, self.slice_button),
            beside_run=[self.mask_button],
            results=[self.texture, self._with_result],
            folded=[
                self.inputs.rare,
                self.method_form,
                self.store_form,
                row(self.preview_button, self.refill_button),
                self.keep_button,
            ],
        )
        self._keys = Keys(self.viewer, self._run, self._flip, healer.undo, healer.redo)
        self.show_before.changed.connect(healer.show_source)
        self.show_uncertainty.changed.connect(healer.show_uncertainty)
        self.texture.changed.connect(healer.show_texture)
        self.store_form.target.changed.connect(self._show_state)
        self.as_you_paint.changed.connect(self._fill_as_painted)
        self.inputs.changed.connect(healer.look)
        self.viewer.layers.selection.events.active.connect(self._on_selected)
        healer.changed.connect(self._show_state)
        healer.look()
        self._show_state()

    def call(self) -> Call:
        if not self.store_form.is_used:
            return self.inputs.call("complete", **self._keywords())
        return self.inputs.call("complete_file", **self.store_form.keywords(), **self._keywords())

    def work(self, call: Call, progress: ProgressCallback) -> Outcome:
        return fill_store(call, progress)

    def script(self) -> str:
        repair = self.healer.repair
        if self.store_form.is_used or repair is None or repair.state.is_empty:
            return super().script()
        return repair.script()

    def save(self, path: str) -> None:
        """Write the result that is on show."""
        with self.explaining_mistakes():
            if (repair := self.healer.repair) is None or repair.state.is_empty:
                raise InputError("There is no result to save yet. Press Fill first.")
            sources = [Source.of(image) for image in repair.images]
            self.start(partial(save_repair, path, sources, repair.subject, repair.state))

    def cancel(self, reason: str = "Cancelled.") -> None:
        was_busy = self.busy
        super().cancel(reason)
        if was_busy:
            self.healer.after_cancel()
            self.say(reason)  # removing its layers may have changed the image, and cleared this

    def show_outcome(self, outcome: Outcome) -> None:
        if any(layer.metadata[ROLE] == "filled" for layer in self.last_layers):
            earlier = self.healer.repair.display.filled if self.healer.repair else []
            for layer in [*self.inputs.chosen_channels(), *earlier]:
                layer.visible = False  # it would shine through a store's additive channels
        if self.last_layers:
            ready_to_paint(
                self.viewer, self.inputs.missing.value, self.last_layers[0], restyle=True
            )
        super().show_outcome(outcome)
        self.healer.look()

    def close(self) -> None:
        super().close()
        self._let_go()

    def _keywords(self) -> Arguments:
        return with_texture(self.method_form.keywords(), self.texture.value)

    def _call_in_place(self) -> Call:
        """It has no texture, which the healer adds so that it can take it away again."""
        return self.inputs.call("complete", **self.method_form.keywords())

    def _run(self) -> None:
        if self.store_form.is_used and not self.busy:
            self._remove_previews()
            super()._run()
        else:
            self._fill()

    def _fill(self, *, anew: bool = False) -> None:
        if not self.busy:
            self._remove_previews()
            self.healer.fill(anew=anew)

    def _flip(self) -> None:
        self._show_state()  # the user may have clicked the layers' eyes
        self.show_before.value = self.show_before.enabled and not self.show_before.value

    def _new_mask(self) -> None:
        with self.explaining_mistakes():
            source = Source.of(self.inputs.chosen_channels()[0])
            marks = blank(source.grid, sparse=source.lazy)
            _, arguments, kind = source.labels(marks, "mask", **{MADE_FOR: source.identity})
            colours = CyclicLabelColormap(colors=_BRUSH_COLOURS)
            layer = Layer.create(marks, {**arguments, "colormap": colours}, kind)
            self.viewer.add_layer(layer)
            layer.mode = "paint"
            then = "" if self.as_you_paint.value else f", then press Fill or {FILL_KEY}"
            self.say(f"Paint over the damage{then}.")

    def _fill_slice(self) -> None:
        with self.explaining_mistakes():
            inputs = self.inputs
            inputs.chosen_image()
            mask = inputs.missing.value
            is_ours = isinstance(mask, Labels) and mask.metadata.get(ROLE) == "mask"
            if inputs.every_plane.value or not is_ours:
                self._new_mask()
                mask, inputs.every_plane.value = inputs.missing.value, False
            plane = Voxels.box(tuple(mask.data.shape), plane_in_view(self.viewer, mask))
            mask.data_setitem(tuple(along.astype(np.int32) for along in plane.coordinates), 1)
            self._remove_previews()
            self.healer.fill(with_stroke=True)

    def _split(self) -> None:
        for layer in split_channels(self.viewer, self.inputs.chosen_image()):
            self.inputs.follow(layer)

    def _fill_as_painted(self, wanted: bool) -> None:
        self.healer.is_automatic = wanted
        if wanted and not isinstance(self.inputs.missing.value, Labels):
            self._new_mask()
        elif wanted:
            self.say("Each stroke is now filled as it ends.")

    def _preview(self) -> None:
        with self.explaining_mistakes():
            call = self.inputs.call("complete", **self._keywords())
            region = region_in_view(self.viewer, self.inputs.chosen_image())
            self._remove_previews()
            self.start(partial(fill_region, call, region))
            self._show_state()

    def _remove_previews(self) -> None:
        for layer in [one for one in self.viewer.layers if one.metadata.get(ROLE) == "preview"]:
            self.viewer.layers.remove(layer)

    def _ask_to_save(self) -> None:
        name = suggested_name(self.inputs.chosen_image())
        path, _ = QFileDialog.getSaveFileName(self.native, "Save the result", name, file_filters())
        if path:
            self.save(path)

    def _show_state(self) -> None:
        repair, free = self.healer.repair, not self.busy
        has_result = repair is not None and not repair.state.is_empty
        errors = repair.display.uncertainty if repair else None
        for control in (self.refill_button, self.keep_button, self.save_button):
            control.enabled = has_result and free
        self.undo_button.enabled, self.redo_button.enabled = self.healer.can_undo_and_redo()
        self._with_result.visible = errors is not None or any(self.healer.can_undo_and_redo())
        self.preview_button.enabled = self.slice_button.enabled = self.colours_button.enabled = free
        self.colours_button.visible = self.inputs.is_grey() and errors is None
        self.slice_button.visible = self.inputs.has_planes()
        self.show_before.enabled = self.show_uncertainty.enabled = errors is not None
        with self.show_before.changed.blocked(), self.show_uncertainty.changed.blocked():
            self.show_before.value = bool(errors is not None and repair and repair.shows_source)
            self.show_uncertainty.value = errors is not None and errors.visible
        self.texture.visible = errors is not None or self.store_form.is_used or self.texture.value
        self.texture.enabled = free
        if repair is not None and has_result and free and not self.store_form.is_used:
            with self.texture.changed.blocked():
                self.texture.value = self.healer.is_textured = repair.state.is_textured
        self._keys.serve(self.healer.masks)

    def _on_selected(self, event: Event) -> None:
        """Whoever selects a mask means to paint on it."""
        if not self.busy and event.value is not None and event.value.metadata.get(ROLE) == "mask":
            self.inputs.follow(event.value)

    def _on_removed(self, event: Event) -> None:
        super()._on_removed(event)
        self.healer.look()

    def _on_new_parent(self) -> None:
        super()._on_new_parent()
        if self.native.parent() is None:
            self._let_go()

    def _let_go(self) -> None:
        self.viewer.layers.selection.events.active.disconnect(self._on_selected)
        self.healer.stop()
        self._keys.release()
