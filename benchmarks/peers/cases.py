"""Images that installed packages ship, each under every kind of damage that suits it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import skimage.data

from tensorfill import samples


@dataclass(frozen=True)
class Case:
    """A float32 stack of planes (plane, Y, X) with a peak of 1, and its gaps."""

    name: str
    truth: np.ndarray
    missing: np.ndarray

    @property
    def damaged(self) -> np.ndarray:
        return np.where(self.missing, np.float32(0), self.truth)

    def psnr(self, filled: np.ndarray) -> float:
        """Over the gaps alone."""
        errors = (np.clip(filled, 0, 1) - self.truth)[self.missing]
        return float(-10 * np.log10(np.mean(errors.astype(float) ** 2)))


def subjects() -> Iterator[tuple[str, np.ndarray]]:
    yield "MRI", samples.mri().truth
    yield "histology", np.moveaxis(samples.microscopy().truth, -1, 0)
    yield "cell", skimage.data.cell()[None, 250:506, 290:546]
    yield "bricks", skimage.data.brick()[None, :256, :256]
    yield "faces", skimage.data.lfw_subset()[:100]
    yield "spectra (generated)", samples.hyperspectral().truth
    yield "video (generated)", samples.video().truth


def damages(shape: tuple[int, ...]) -> Iterator[tuple[str, np.ndarray]]:
    random = np.random.default_rng(0)
    yield "80% lost", random.random(shape) < 0.8
    # The colours of a picture share their damage.
    planes, height, width = (1 if shape[0] <= 3 else shape[0]), *shape[1:]
    starts = random.random((planes, height, 1)) < 0.06
    yield "lines", starts | np.roll(starts, 1, axis=1)
    z, y, x = np.indices((planes, height, width))
    holes = np.zeros(z.shape, bool)
    for plane, row, column in random.uniform(0.15, 0.85, (16, 3)) * z.shape:
        radius = random.uniform(3, min(9, width / 5))
        holes |= (abs(z - int(plane)) <= 1) & (np.hypot(y - row, x - column) < radius)
    yield "holes", holes
    if planes > 1:
        yield "slices", np.isin(z, random.choice(planes - 2, planes // 8, replace=False) + 1)


def all_cases() -> Iterator[Case]:
    for name, image in subjects():
        truth = np.ascontiguousarray(image / image.max(), np.float32)
        for kind, missing in damages(truth.shape):
            yield Case(f"{name}, {kind}", truth, np.broadcast_to(missing, truth.shape).copy())
