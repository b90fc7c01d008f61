"""The napari plugin: one file for each widget, the reader, the writer and the samples.

Start at `fill_gaps`. `repair/` is the healing brush behind it, `parts/` what all widgets are built
from, and `layers/` turns napari's layers into arrays and back. The functions here serve the scripts
that the widgets write.
"""

from tensorfill.widgets.layers.masks import layer_mask
from tensorfill.widgets.repair.script import layer_stack, replay_fills
from tensorfill.widgets.writer import layer_image

__all__ = ["layer_image", "layer_mask", "layer_stack", "replay_fills"]
