"""The widget that finds broken voxels."""

from __future__ import annotations

from functools import partial

import numpy as np
from magicgui.widgets import CheckBox, FloatSlider
from napari import Viewer

from tensorfill.defects import KINDS
from tensorfill.errors import InputError
from tensorfill.results import ProgressCallback
from tensorfill.widgets.layers.blanks import blank, blocks
from tensorfill.widgets.layers.source import MADE_FOR
from tensorfill.widgets.parts.call import Call
from tensorfill.widgets.parts.controls import button, group, row, tip
from tensorfill.widgets.parts.outcome import Outcome
from tensorfill.widgets.parts.panel import Panel
from tensorfill.widgets.parts.tour import Tour
from tensorfill.widgets.parts.wording import voxels

_MEANINGS = {
    "dead": "Pixels that are too dark in every plane.",
    "hot": "Pixels that are too bright in every plane.",
    "spikes": "Single voxels, such as cosmic rays.",
    "stripes": "Bad rows or columns.",
    "slices": "Blank, dropped or corrupted frames and bands.",
    "saturated": "Voxels clipped at the top of the range.",
}
_COLUMNS = 2


class FindDefects(Panel):
    """Mark defects in a Labels layer, one label for each kind."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(
            napari_viewer, "Find", "Mark the defects in a new layer.", masks=False, ignoring=True
        )
        self.kinds = {
            kind: CheckBox(text=f"{label}  {kind}", value=True, tooltip=tip(_MEANINGS[kind]))
            for label, kind in enumerate(KINDS, 1)
        }
        boxes = list(self.kinds.values())
        rows = len(boxes) // _COLUMNS
        columns = [group(*boxes[start : start + rows]) for start in range(0, len(boxes), rows)]
        self.sensitivity = FloatSlider(
            label="Sensitivity",
            value=1.0,
            min=0.25,
            max=4.0,
            step=0.05,
            tooltip=tip("2 finds defects half as strong, and more that are not defects."),
        )
        self.pass_button = button(
            "Pass to Fill gaps", self._pass_on, "Open Fill gaps on the image and its defects."
        )
        self.previous_button = button("◂ Previous", partial(self._step, -1), "Go back one defect.")
        self.next_button = button("Next defect ▸", partial(self._step, 1), "Move the view to it.")
        self._tour: Tour | None = None
        results = [row(self.previous_button, self.next_button), self.pass_button]
        self.arrange(row(*columns), group(self.sensitivity), results=results)
        self._offer(False)

    def call(self) -> Call:
        kinds = [kind for kind, box in self.kinds.items() if box.value]
        if not kinds:
            raise InputError("Tick at least one kind of defect.")
        sensitivity = round(self.sensitivity.value, 2)
        return self.inputs.call("find_defects", kinds=kinds, sensitivity=sensitivity, labels=True)

    def work(self, call: Call, progress: ProgressCallback) -> Outcome:
        source = call.source
        found = source.without_colour(call.run(progress))
        # Stored, so that a lazy image's labels too can be corrected by hand.
        labels, counts = blank(source.grid, sparse=source.lazy), np.zeros(len(KINDS) + 1, int)
        watch = progress if source.lazy else lambda _: None
        for region, block in blocks(found, watch, "finding defects"):
            if block.any():
                labels[region] = block
                counts += np.bincount(block[block > 0], minlength=len(counts))
        report = dict(zip(KINDS, counts[1:].tolist(), strict=True))
        if not counts.any():
            return Outcome("No defects were found. A higher sensitivity finds weaker ones.")
        data, arguments, kind = source.labels(
            labels, "defects", report=report, script=call.script(), **{MADE_FOR: source.identity}
        )
        arguments["features"] = {"index": range(len(KINDS) + 1), "defect": ["none", *KINDS]}
        listed = "".join(f"{name}: {voxels(count)}\n" for name, count in report.items() if count)
        text = f"{listed}Correct the labels with the brush and the eraser if need be."
        return Outcome(text, [(data, arguments, kind)])

    def show_outcome(self, outcome: Outcome) -> None:
        self._offer(bool(outcome.layers))
        super().show_outcome(outcome)

    def clear_outcome(self) -> None:
        self._offer(False)
        super().clear_outcome()

    def _offer(self, has_defects: bool) -> None:
        self._tour = None
        for control in (self.previous_button, self.next_button, self.pass_button):
            control.enabled = has_defects

    def _step(self, direction: int) -> None:
        if not self.last_layers:  # it has been deleted
            self.clear_outcome()
            return
        self._tour = self._tour or Tour(self.viewer, self.last_layers[0])
        self.status.say(self._tour.step(direction))

    def _pass_on(self) -> None:
        fill = self.open_fill_gaps()
        for layer in self.last_layers:
            fill.inputs.follow(layer)
