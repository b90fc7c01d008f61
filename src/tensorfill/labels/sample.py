"""A generated stack of cells with their true labels, to try `complete_labels` on."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import gaussian_filter

from tensorfill.aliases import Shape


def cells(
    shape: Shape = (49, 128, 128), count: int = 14, seed: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Return a noisy uint8 image and its labels: lumpy, tilted cells, of which some touch."""
    random = np.random.default_rng(seed)

    def waves(width: float) -> np.ndarray:
        field = gaussian_filter(random.standard_normal(shape, np.float32), width)
        return field / field.std()

    grid = np.stack([at + 2 * waves(5) for at in np.indices(shape, np.float32)], axis=-1)
    nearest, labels = np.ones(shape, np.float32), np.zeros(shape, np.uint8)
    centres: list[np.ndarray] = []
    for label in range(1, count + 1):
        # The best of a few random places keeps the cells apart.
        places = random.uniform(0.15, 0.85, (12, 3)) * shape
        room = [min((float(np.linalg.norm(p - c)) for c in centres), default=0) for p in places]
        centres.append(places[np.argmax(room)])
        axes = np.linalg.qr(random.standard_normal((3, 3)))[0] / random.uniform(11, 22, 3)
        distance = (((grid - centres[-1]) @ axes) ** 2).sum(axis=-1)
        labels[distance < nearest] = label
        nearest = np.minimum(nearest, distance)
    brightness = np.append(30, random.uniform(80, 170, count))[labels]
    image = gaussian_filter(brightness * (1 + 0.12 * waves(1.5)), 1.0) + random.normal(0, 10, shape)
    return image.clip(0, 255).astype(np.uint8), labels
