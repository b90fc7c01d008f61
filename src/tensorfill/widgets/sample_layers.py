"""The entries of File > Open Sample: a damaged image, and its damage as a Labels layer."""

from __future__ import annotations

import uuid
from collections.abc import Callable
from functools import partial

import numpy as np

from tensorfill import formats, samples
from tensorfill.widgets.layers.source import IDENTITY, MADE_FOR, ROLE, NewLayer
from tensorfill.widgets.reader import placement


def _layers(name: str, make: Callable[[], samples.Sample]) -> list[NewLayer]:
    sample, identity = make(), uuid.uuid4().hex
    rgb = sample.axes.endswith("S")
    damage = (sample.missing.any(-1) if rgb else sample.missing).astype(np.uint8)
    image = formats.Image(sample.truth, sample.axes, sample.scale, units=sample.units)
    place = placement(image, damage.ndim)
    own = {"name": name, "rgb": rgb, "metadata": {"credit": sample.credit, IDENTITY: identity}}
    layers: list[NewLayer] = [(sample.damaged, {**place, **own}, "image")]
    if sample.ignore is not None:
        own = {"name": f"{name} land", "metadata": {MADE_FOR: identity, ROLE: "ignore"}}
        layers.append((sample.ignore.astype(np.uint8), {**place, **own}, "labels"))
    own = {"name": f"{name} damage", "metadata": {MADE_FOR: identity}}
    return [*layers, (damage, {**place, **own}, "labels")]


timelapse = partial(_layers, "time-lapse", partial(samples.timelapse, colour=True))
mri = partial(_layers, "MRI", samples.mri)
microscopy = partial(_layers, "microscopy", samples.microscopy)
hyperspectral = partial(_layers, "hyperspectral", samples.hyperspectral)
video = partial(_layers, "video", samples.video)
sea = partial(_layers, "sea", samples.sea)
