"""The widget that splits an image into a low-rank and a sparse part."""

from __future__ import annotations

from napari import Viewer

from tensorfill.results import ProgressCallback
from tensorfill.widgets.layers.tiles import keeping_tiles, with_overview
from tensorfill.widgets.parts.call import Call
from tensorfill.widgets.parts.method_form import MethodForm
from tensorfill.widgets.parts.outcome import Outcome
from tensorfill.widgets.parts.panel import Panel

_EXPLANATION = (
    "“low rank” is the background or the clean data, and “sparse” the foreground or the outliers."
    " They add up to the image."
)


class Separate(Panel):
    """Split an image into background and foreground, or clean data and outliers."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer, "Separate", "Add a low-rank and a sparse layer.")
        self.method_form = MethodForm("separate", "pstnn")
        self.arrange(self.method_form)

    def call(self) -> Call:
        return self.inputs.call("separate", **self.method_form.keywords())

    def work(self, call: Call, progress: ProgressCallback) -> Outcome:
        source = call.source
        with keeping_tiles():
            parts = call.run(progress)
        record = {"report": parts.report.to_dict(), "script": call.script()}
        low_rank = source.image(parts.low_rank, "low rank", estimates=parts.missing, **record)
        sparse = source.image(parts.sparse, "sparse", estimates=parts.missing, **record)
        # The sparse part has both signs: the source's contrast, moved to have zero in its middle.
        darkest, brightest = source.look["contrast_limits"]
        sparse[1]["contrast_limits"] = ((darkest - brightest) / 2, (brightest - darkest) / 2)
        layers = [low_rank, sparse]
        if call.mask or "missing_value" in call.keywords or source.lazy or parts.missing.any():
            layers.append(source.overview(parts.missing, "estimates", **record))
        if not source.lazy:
            return Outcome(_EXPLANATION, layers, parts.report.warnings)
        layers = [with_overview(layer, progress) for layer in layers]
        text = f"{_EXPLANATION}\nTiles are solved as they come into view."
        return Outcome(text, layers, parts.report.warnings, source.levels)
