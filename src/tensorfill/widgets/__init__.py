"""The napari plugin. The two functions here serve the scripts that its widgets write."""

from tensorfill.widgets.layers.masks import layer_mask
from tensorfill.widgets.writer import layer_image

__all__ = ["layer_image", "layer_mask"]
