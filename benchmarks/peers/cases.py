"""Images that installed packages ship, each under every kind of damage that suits it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.ndimage
import skimage.data

from tensorfill import samples

SIDE, FRAMES = 512, 12  # of the full-size films


@dataclass(frozen=True)
class Case:
    """A float32 stack of planes (plane, Y, X) with a peak of 1, and its gaps."""

    name: str
    truth: np.ndarray
    missing: np.ndarray

    @property
    def is_full_size(self) -> bool:
        return min(self.truth.shape[1:]) >= SIDE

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


def film(background: np.ndarray, foreground: np.ndarray, seed: int) -> np.ndarray:
    """A real picture that drifts, shakes and stretches, while part of another crosses it."""
    random, grid = np.random.default_rng(seed), np.indices((SIDE, SIDE), np.float32)
    bend = scipy.ndimage.gaussian_filter(random.normal(size=grid.shape), (0, 50, 50), mode="wrap")
    frames = []
    for time in range(FRAMES):
        drift = np.array([150 + 3.3 * time, 150 + 7.4 * time]) + random.normal(0, 0.4, 2)
        places = grid + drift[:, None, None] + (time - FRAMES / 2) * bend / bend.std()
        own = grid + np.array([20 - 2.2 * time, -50 + 0.4 * time**2])[:, None, None]
        cover = np.clip(110 - np.hypot(*(own - SIDE / 2)), 0, 1)
        behind = scipy.ndimage.map_coordinates(background, places, mode="reflect")
        frames.append(behind + cover * (scipy.ndimage.map_coordinates(foreground, own) - behind))
    return np.clip(random.normal(frames, 1.5), 0, None)


def films() -> Iterator[tuple[str, np.ndarray]]:
    tissue = skimage.data.immunohistochemistry().mean(-1)
    yield "retina film", film(skimage.data.retina()[..., 1] * 1.5, tissue, 0)
    yield "garage film", film(skimage.data.stereo_motorcycle()[0].mean(-1), tissue, 1)


def large_damages() -> Iterator[tuple[str, np.ndarray]]:
    random = np.random.default_rng(0)
    t, y, x = np.ogrid[:FRAMES, :SIDE, :SIDE]
    yield "slices", np.isin(t, (3, 7, 8))
    blobs, bands, dust = np.zeros((3, FRAMES, SIDE, SIDE), bool)
    for frame, row, column in random.uniform(0.15, 0.85, (10, 3)) * blobs.shape:
        blobs |= (t == int(frame)) & (np.hypot(y - row, x - column) < random.uniform(20, 40))
        bands |= (t == int(frame)) & (abs(y - row) < random.uniform(1, 7))
        dust |= np.hypot(y - row, x - column) < random.uniform(6, 14)
    yield from (("blobs", blobs), ("bands", bands), ("dust", dust))


def all_cases() -> Iterator[Case]:
    for name, image in (*subjects(), *films()):
        truth = np.ascontiguousarray(image / image.max(), np.float32)
        for kind, missing in large_damages() if truth.shape[-1] == SIDE else damages(truth.shape):
            yield Case(f"{name}, {kind}", truth, np.broadcast_to(missing, truth.shape).copy())
