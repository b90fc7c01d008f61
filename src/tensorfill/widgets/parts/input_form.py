"""The choice of an image, and of what is missing in it."""

from __future__ import annotations

import math
from typing import Any

from magicgui.widgets import CheckBox, Container, LineEdit
from napari import Viewer
from napari.layers import Image, Labels, Layer, Shapes

from tensorfill.errors import InputError
from tensorfill.widgets.layers.masks import fits
from tensorfill.widgets.layers.source import ROLE, Source
from tensorfill.widgets.parts.call import Call, Mask
from tensorfill.widgets.parts.controls import LayerChoice, align_labels, tip

NAN, VALUE = "NaN", "a value"
_MASK_ROLES = (None, "mask", "defects")  # None: a layer that is none of our results


class InputForm(Container):
    """It follows the newest layers, so that a sample or a fresh mask needs no choosing."""

    def __init__(self, viewer: Viewer, *, masks: bool = True) -> None:
        self._viewer, self._takes_masks = viewer, masks
        self.image = LayerChoice(self._images, label="Image", tooltip=tip("It is never changed."))
        self.missing = LayerChoice(
            self._markers,
            label="Missing",
            tooltip=tip("A Labels or Shapes layer, or a value. NaN always counts as missing."),
        )
        self.which = LineEdit(label="Label", tooltip=tip("The one label that marks the gaps."))
        self.which.native.setPlaceholderText("all")
        self.marker = LineEdit(label="Value", value="0", tooltip=tip("The value of lost voxels."))
        self.every_plane = CheckBox(
            text="Apply to every plane",
            tooltip=tip("What is marked on any plane is missing on all, as dust on a sensor is."),
        )
        widgets = [self.image, self.missing, self.which, self.marker, self.every_plane]
        super().__init__(widgets=widgets)
        self.margins = (0, 0, 0, 0)
        align_labels(self)
        self.missing.changed.connect(self._show_relevant)
        self.image.changed.connect(self._show_relevant)
        for layer in [*viewer.layers, viewer.layers.selection.active]:
            self.follow(layer)
        self._show_relevant()

    def follow(self, layer: Layer | None) -> None:
        """Choose a layer if it looks like the next thing to work on."""
        role = layer.metadata.get(ROLE) if layer else None
        if isinstance(layer, Image) and role is None:
            self.image.value = layer
            mask = self.missing.value
            if isinstance(mask, Labels) and not fits(mask.data.shape, Source.of(layer).grid):
                self.missing.value = NAN
            if (marker := layer.metadata.get("missing_value")) is not None:
                self.missing.value, self.marker.value = VALUE, str(marker)
        elif isinstance(layer, Labels | Shapes) and role in _MASK_ROLES and self._takes_masks:
            self.missing.value, self.which.value = layer, ""

    def copy_from(self, other: InputForm) -> None:
        for mine, theirs in zip(self, other, strict=True):
            if theirs.value is not None:
                mine.value = theirs.value

    def layers(self) -> list[Layer]:
        """Return the layers that a run would read."""
        return [box.value for box in (self.image, self.missing) if isinstance(box.value, Layer)]

    def chosen_image(self) -> Image:
        if self.image.value is None:
            raise InputError("Open an image first, or try File > Open Sample > tensorfill.")
        return self.image.value

    def call(self, function: str, **keywords: Any) -> Call:
        """Describe a call of the API on the chosen layers."""
        source, chosen = Source.of(self.chosen_image()), self.missing.value
        if source.axes:
            keywords["axes"] = source.axes
        if chosen == VALUE and math.isfinite(marker := _number(self.marker.value)):
            keywords["missing_value"] = marker
        if not isinstance(chosen, Layer):
            return Call(function, source, None, keywords)
        label = _label(self.which.value) if isinstance(chosen, Labels) else None
        repeat = self._axes_across_planes() if self.every_plane.value else ()
        return Call(function, source, Mask.of(source, chosen, label, repeat), keywords)

    def _axes_across_planes(self) -> tuple[int, ...]:
        dims, ndim = self._viewer.dims, self.image.value.ndim
        order = [axis - dims.ndim + ndim for axis in dims.order if axis >= dims.ndim - ndim]
        return tuple(sorted(order[:-2]))

    def _images(self) -> list[tuple[str, Any]]:
        return [(layer.name, layer) for layer in self._viewer.layers if isinstance(layer, Image)]

    def _markers(self) -> list[tuple[str, Any]]:
        masks = [layer for layer in self._viewer.layers if isinstance(layer, Labels | Shapes)]
        # The trailing space keeps these two apart from a layer of the same name.
        fixed = [("NaN only ", NAN), ("A value ", VALUE)]
        return fixed + [(layer.name, layer) for layer in masks if self._takes_masks]

    def _show_relevant(self) -> None:
        chosen, image = self.missing.value, self.image.value
        self.which.visible = isinstance(chosen, Labels)
        self.marker.visible = chosen == VALUE
        self.every_plane.visible = isinstance(chosen, Layer) and bool(image and image.ndim > 2)


def _label(text: str) -> int | None:
    if text.strip().lower() in ("", "all"):
        return None
    try:
        return int(text)
    except ValueError:
        raise InputError(f"“{text}” is no label. Type its number, or nothing for all.") from None


def _number(text: str) -> float:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    raise InputError(f"“{text}” is not a number. Type the value of the lost voxels, such as 0.")
