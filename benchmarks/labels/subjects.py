"""Segmentations whose every slice is known, and the tools that a user could pick instead."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy import ndimage

from tensorfill import samples
from tensorfill.labels.sample import cells


@dataclass(frozen=True)
class Subject:
    name: str
    truth: np.ndarray
    image: np.ndarray | None = None


def waves(shape, width, random):
    field = ndimage.gaussian_filter(random.standard_normal(shape), width)
    return field / field.std()


def tissue(random, shape=(37, 96, 96)) -> Subject:
    """Cells that fill the space, seen by their bright walls."""
    grid = np.stack([at + 1.5 * waves(shape, 4, random) for at in np.indices(shape)], axis=-1)
    seeds = random.uniform(0, 1, (30, 3)) * shape
    distances = np.stack([np.linalg.norm(grid - seed, axis=-1) for seed in seeds])
    nearest, second = np.sort(distances, axis=0)[:2]
    image = np.exp(-(((second - nearest) / 2.5) ** 2)) + random.normal(0, 0.15, shape)
    return Subject("tissue", (distances.argmin(axis=0) + 1).astype(np.uint8), image)


def sponge(random, shape=(49, 96, 96)) -> Subject:
    """One label that branches, merges and has holes. There is no image."""
    return Subject("sponge", (waves(shape, 6, random) > 0.6).astype(np.uint8))


def crawling(random, shape=(37, 128, 128)) -> Subject:
    """A time lapse of textured cells that wander, and change their shape."""
    truth, image = np.zeros(shape, np.uint8), np.zeros(shape)
    for label, start in enumerate([(36, 36), (36, 92), (92, 36), (92, 92)], 1):
        path = start + 9 * waves((shape[0], 2), (3, 0), random)
        body = waves((shape[0], 64, 64), (6, 5, 5), random)
        texture = 1 + 0.3 * waves((64, 64), 1.5, random)
        for frame, centre in enumerate(path):
            own = np.indices(shape[1:]) - centre[:, None, None]
            lumps, light = (
                ndimage.map_coordinates(plane, own + 32, order=1)
                for plane in (body[frame], texture)
            )
            inside = np.hypot(*own) < 14 + 2 * lumps
            truth[frame][inside], image[frame][inside] = label, light[inside]
    return Subject("crawling", truth, image + random.normal(0, 0.3, shape))


def brain() -> Subject:
    """A real MRI scan, cut by thresholds. The image would give that away, so it is left out."""
    scan = ndimage.gaussian_filter(samples.mri().truth.astype(float), 1.5)
    levels = np.quantile(scan[scan > scan.mean()], [0.02, 0.8])
    return Subject("brain", np.digitize(scan, levels).astype(np.uint8).transpose(1, 0, 2))


def all_subjects(folder: Path | None) -> Iterator[Subject]:
    """Yield the built-in subjects, or each .npz of a folder: `labels`, and perhaps `image`."""
    if folder is not None:
        for path in sorted(folder.glob("*.npz")):
            arrays = np.load(path)
            yield Subject(path.stem, arrays["labels"], arrays.get("image"))
        return
    random, (image, truth) = np.random.default_rng(0), cells(seed=1)
    yield from (Subject("cells", truth, image), tissue(random), sponge(random), crawling(random))
    yield brain()


def dice(ours: np.ndarray, truth: np.ndarray) -> float:
    """All labels pooled."""
    agreed = np.count_nonzero((ours == truth) & (truth != 0))
    return 2 * agreed / (np.count_nonzero(ours) + np.count_nonzero(truth))


def signed_distances(drawn: np.ndarray, slices: np.ndarray) -> np.ndarray:
    """Interpolate each label's signed distance linearly, as napari's plugins do."""
    filled = drawn.copy()
    for low, high in pairwise(slices):
        ids = np.intersect1d(drawn[low], drawn[high])
        masks = drawn[[low, high], None] == ids[:, None, None]
        depths = np.array([[_depth(mask) for mask in side] for side in masks])
        for index in range(low + 1, high):
            mixed = (high - index) * depths[0] + (index - low) * depths[1]
            filled[index] = ids[mixed.argmax(axis=0)]
    return filled


def _depth(mask: np.ndarray) -> np.ndarray:
    return ndimage.distance_transform_edt(mask) - ndimage.distance_transform_edt(~mask)


def itk_contours(drawn: np.ndarray, slices: np.ndarray) -> np.ndarray:
    """Morphological contour interpolation, as in 3D Slicer's "Fill between slices"."""
    import itk

    labels = itk.image_from_array(np.ascontiguousarray(drawn, np.int16))
    return itk.array_from_image(itk.morphological_contour_interpolator(labels, axis=2))
