"""The sample for Fill labels, in File > Open Sample."""

from __future__ import annotations

import numpy as np

from tensorfill.labels.sample import cells
from tensorfill.widgets.layers.source import NewLayer

_STEP = 6


def layers() -> list[NewLayer]:
    image, truth = cells()
    drawn = np.zeros_like(truth)
    drawn[::_STEP] = truth[::_STEP]
    axes = {"axis_labels": ("z", "y", "x")}
    return [
        (image, {"name": "cells", **axes}, "image"),
        (drawn, {"name": "cells drawn", "opacity": 0.45, **axes}, "labels"),
    ]
