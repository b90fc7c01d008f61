"""The choice of an image, of what is missing in it, and of what to leave alone."""

from __future__ import annotations

import math
from weakref import WeakKeyDictionary

from magicgui.widgets import CheckBox, Container, LineEdit
from napari import Viewer
from napari.layers import Image, Labels, Layer, Shapes

from tensorfill.aliases import Shape
from tensorfill.errors import InputError
from tensorfill.inputs.marked import BORDER, OUTSIDE
from tensorfill.widgets.layers.channels import channels_of, stacked_axes
from tensorfill.widgets.layers.composite import MOST_CHANNELS, channel_axis
from tensorfill.widgets.layers.region import shown_axes
from tensorfill.widgets.layers.source import MADE_FOR, ROLE, Source, is_made_for
from tensorfill.widgets.parts.call import Call, Mask, MaskChoice
from tensorfill.widgets.parts.controls import LayerChoice, align_labels, group, tip

NAN, VALUE, NOTHING = "NaN", "a value", "nothing"

Choices = list[tuple[str, object]]


class InputForm(Container):
    """It follows the newest image. It chooses a mask only if that was made for the image.

    Parameters
    ----------
    masks, ignoring, channels
        Whether the widget takes a layer of gaps, regions to leave alone, and split channels.

    Attributes
    ----------
    rare
        For a widget that takes channels, the controls that it is to fold away.
    """

    def __init__(
        self, viewer: Viewer, *, masks: bool = True, ignoring: bool = False, channels: bool = False
    ) -> None:
        self._viewer, self._takes_masks = viewer, masks
        self._takes_ignored, self._takes_channels = ignoring, channels
        self._earlier: WeakKeyDictionary[Image, list[object]] = WeakKeyDictionary()
        self.image = LayerChoice(self._images, "Image", tip("It is never changed."))
        self.missing = LayerChoice(
            self._markers,
            "Missing",
            tip("A Labels or Shapes layer, or a value. NaN always counts as missing."),
        )
        self.which = LineEdit(label="Label", tooltip=tip("The one label that marks the gaps."))
        self.which.native.setPlaceholderText("all")
        self.marker = LineEdit(label="Value", value="0", tooltip=tip("The value of lost voxels."))
        self.ignore = LayerChoice(
            self._regions,
            "Leave alone",
            tip(
                "Voxels that are neither used nor filled, such as land in a sea map. The border is"
                " what is missing in every plane and reaches the image's edge. The outside is the"
                " border less the narrow gaps that open into it."
            ),
        )
        self.every_plane = CheckBox(
            text="Apply to every plane",
            tooltip=tip("What is marked on any plane is missing on all, as dust on a sensor is."),
        )
        self.together = CheckBox(
            value=True, tooltip=tip("One mask serves all channels, and each helps fill the others.")
        )
        self._per_image = [self.missing, self.which, self.marker, self.ignore]
        self._per_image += [self.every_plane, self.together]
        rare = [self.ignore] if channels else []
        usual = [box for box in self._per_image if not any(box is one for one in rare)]
        self.rare = group(*rare)
        super().__init__(widgets=[self.image, *usual])
        self.margins = (0, 0, 0, 0)
        align_labels(self)
        self._shown: Image | None = None
        self.image.changed.connect(self._on_image, priority=1)
        self.missing.changed.connect(self._on_mask, priority=1)
        self.ignore.changed.connect(self._on_rare)
        self._on_image()
        for layer in [*viewer.layers, viewer.layers.selection.active]:
            self.follow(layer)

    def follow(self, layer: Layer | None) -> None:
        """Choose an image that is none of our results, or a mask together with its image."""
        if isinstance(layer, Image) and ROLE not in layer.metadata:
            self.image.value = layer
        elif isinstance(layer, Labels | Shapes) and MADE_FOR in layer.metadata:
            self._follow_mask(layer)
        self.show_relevant()

    def reset_choices(self, *_: object) -> None:
        super().reset_choices()
        self.rare.reset_choices()

    def copy_from(self, other: InputForm) -> None:
        if other.image.value is None:
            return
        self.image.value = other.image.value
        for mine, theirs in zip(self._per_image, other._per_image, strict=True):
            if theirs is not other.ignore or other._takes_ignored:
                mine.value = theirs.value

    def layers(self) -> list[Layer]:
        """Return the layers that a run would read."""
        images = self.chosen_channels() if self.image.value is not None else []
        masks = (self.missing.value, self.ignore.value)
        return [*images, *(mask for mask in masks if isinstance(mask, Layer))]

    def chosen_image(self) -> Image:
        if self.image.value is None:
            raise InputError("Open an image first, or try File > Open Sample > tensorfill.")
        return self.image.value

    def chosen_channels(self) -> list[Image]:
        """Return the layers to fill together: the image, or all the channels that it is one of."""
        image = self.chosen_image()
        together = self._takes_channels and self.together.value
        return channels_of(image, self._viewer.layers) if together else [image]

    def call(self, function: str, **keywords: object) -> Call:
        """Describe a call of the API on the chosen layers."""
        layers, chosen = self.chosen_channels(), self.missing.value
        sources = tuple(map(Source.of, layers))
        source, channels = sources[0], sources if len(sources) > 1 else ()
        if axes := stacked_axes(source) if channels else source.axes:
            keywords["axes"] = axes
        along = source.coords.along.items()
        uneven = {a + bool(channels): c.positions for a, c in along if c.positions is not None}
        if uneven and function == "complete":
            keywords["coords"] = {axis: at.round(6).tolist() for axis, at in uneven.items()}
        marker = _number(self.marker.value) if chosen == VALUE else None
        if isinstance(chosen, Layer):  # a file's "no data" is no measurement, whatever is painted
            marker = layers[0].metadata.get("missing_value")
        if marker is not None and math.isfinite(marker):
            keywords["missing_value"] = marker
        mask, ignore = None, None
        if isinstance(chosen, Layer):
            label = _label(self.which.value) if isinstance(chosen, Labels) else None
            mask = Mask.of(source, MaskChoice(chosen, label, self.repeated_axes()))
        if isinstance(self.ignore.value, Layer):
            ignore = Mask.of(source, MaskChoice(self.ignore.value))
        elif self.ignore.value != NOTHING:
            keywords["ignore"] = self.ignore.value
        return Call(function, source, mask, keywords, ignore, channels)

    def repeated_axes(self) -> Shape:
        """Return the image's axes along which a mark on one plane applies to all."""
        image = self.chosen_image()
        if self.every_plane.value:
            return self.axes_across_planes()
        axis = channel_axis(image) if self._takes_channels and self.together.value else None
        return (axis,) if axis in self.axes_across_planes() else ()

    def axes_across_planes(self) -> Shape:
        image = self.chosen_image()
        return tuple(a for a in range(image.ndim) if a not in shown_axes(self._viewer, image))

    def is_grey(self) -> bool:
        """Tell whether the image is one layer with a few channels, as a microscope's file opens."""
        return 1 < self._inner_channels() <= MOST_CHANNELS

    def has_planes(self) -> bool:
        """Tell whether the image is more than one picture."""
        return self.image.value is not None and self.image.value.ndim - self.is_grey() > 2

    def show_relevant(self) -> None:
        """Show only the controls that matter for the chosen layers."""
        chosen, image = self.missing.value, self.image.value
        count = len(channels_of(image, self._viewer.layers)) if image is not None else 1
        if count == 1 and isinstance(chosen, Layer):
            count = self._inner_channels()
        self.which.visible = isinstance(chosen, Labels) and chosen.metadata.get(ROLE) != "mask"
        self.marker.visible = chosen == VALUE
        self.ignore.visible = self._takes_ignored
        self.every_plane.visible = isinstance(chosen, Layer) and self.has_planes()
        self.together.visible = self._takes_channels and count > 1
        self.together.text = f"All {count} channels together"

    def _inner_channels(self) -> int:
        """Count the channels along an axis of the image's one layer."""
        image = self.image.value
        axis = None if image is None else channel_axis(image)
        return 1 if axis is None else image.data.shape[axis]

    def _on_mask(self) -> None:
        """A stroke serves all of a few channels. A mask that came with the data does not."""
        mask = self.missing.value
        if isinstance(mask, Layer) and self._inner_channels() > 1:
            is_own = not (mask.source.path or MADE_FOR in mask.metadata or ROLE in mask.metadata)
            is_drawn = is_own or mask.metadata.get(ROLE) == "mask"
            self.together.value = is_drawn and self.is_grey()
        self.show_relevant()

    def _on_rare(self) -> None:
        self.changed.emit(self)

    def _on_image(self) -> None:
        """Keep the choices that were made for the last image, and bring back this one's."""
        if self._shown is not None:
            self._earlier[self._shown] = [box.value for box in self._per_image]
        self._shown = image = self.image.value
        marker = image.metadata.get("missing_value") if image is not None else None
        fresh = [NAN if marker is None else VALUE, "", str(marker or 0), NOTHING, False, True]
        earlier = self._earlier.get(image, fresh) if image is not None else fresh
        for box, value, default in zip(self._per_image, earlier, fresh, strict=True):
            is_gone = isinstance(value, Layer) and value not in self._viewer.layers
            box.value = default if is_gone else value
        if earlier is fresh and image is not None:
            for layer in filter(self._is_for_chosen_image, self._viewer.layers):
                self._follow_mask(layer)
        self.show_relevant()

    def _is_for_chosen_image(self, layer: Layer) -> bool:
        image = self.image.value
        channels = channels_of(image, self._viewer.layers) if image is not None else []
        if layer.metadata.get(ROLE) == "defects":  # they were found in one channel only
            channels = [image] if channels else []
        return any(is_made_for(layer, channel) for channel in channels)

    def _follow_mask(self, mask: Layer) -> None:
        if not self._is_for_chosen_image(mask):
            owners = [one for one in self.image.choices if is_made_for(mask, one)]
            if not owners:
                return
            self.image.value = owners[-1]
        box = self.ignore if mask.metadata.get(ROLE) == "ignore" else self.missing
        if mask in box.choices and box.value is not mask:
            box.value = mask
            if box is self.missing:
                self.which.value = ""
                if self._inner_channels() == 1:
                    self.together.value = mask.metadata.get(ROLE) != "defects"

    def _images(self) -> Choices:
        images = [layer for layer in self._viewer.layers if isinstance(layer, Image)]
        return [(one.name, one) for one in images if one.metadata.get(ROLE) != "uncertainty"]

    def _markers(self) -> Choices:
        return self._with_masks(
            {"Empty voxels (NaN)": NAN, "Voxels of one value": VALUE}, self._takes_masks
        )

    def _regions(self) -> Choices:
        fixed = {"Nothing": NOTHING, "The border": BORDER, "The outside": OUTSIDE}
        return self._with_masks(fixed, self._takes_ignored)

    def _with_masks(self, fixed: dict[str, str], wanted: bool) -> Choices:
        masks = [one for one in self._viewer.layers if wanted and isinstance(one, Labels | Shapes)]
        # The trailing space keeps a fixed choice apart from a layer of the same name.
        choices: Choices = [(f"{text} ", value) for text, value in fixed.items()]
        return choices + [(mask.name, mask) for mask in masks]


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
