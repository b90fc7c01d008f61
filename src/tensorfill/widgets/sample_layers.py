"""The entries of File > Open Sample: a damaged image, and its damage as a Labels layer."""

from __future__ import annotations

import uuid
from functools import partial

import numpy as np

from tensorfill import formats, samples
from tensorfill.widgets.layers.source import IDENTITY, MADE_FOR, NewLayer
from tensorfill.widgets.reader import placement


def _layers(name: str) -> list[NewLayer]:
    sample: samples.Sample = getattr(samples, name.lower())()
    rgb = sample.axes.endswith("S")
    damage = (sample.missing.any(-1) if rgb else sample.missing).astype(np.uint8)
    image = formats.Image(sample.truth, sample.axes, sample.scale, units=sample.units)
    place = placement(image, damage.ndim)
    identity = uuid.uuid4().hex
    own = {"name": name, "rgb": rgb, "metadata": {"credit": sample.credit, IDENTITY: identity}}
    return [
        (sample.damaged, {**place, **own}, "image"),
        (damage, {**place, "name": f"{name} damage", "metadata": {MADE_FOR: identity}}, "labels"),
    ]


mri = partial(_layers, "MRI")
microscopy = partial(_layers, "microscopy")
hyperspectral = partial(_layers, "hyperspectral")
video = partial(_layers, "video")
