"""Segment lost planes after each kind of fill, and compare with the same segmentation of the truth.

    python benchmarks/texture.py [FILE.npz ...]

Each file holds a stack of grey planes under the key "data". Without files, two generated stacks and
two of the package's samples are used. Each stack loses one plane, and a run of two.

Objects are what lies above Otsu's threshold of the measured planes, after a Gaussian blur of one
pixel, in pieces of at least 20 pixels. "Dice" compares these pixels with the truth's. "Matched" is
the F1 score of the objects, of which two match if their intersection is over half their union.
"""

import argparse
from pathlib import Path

import numpy as np
from scipy import ndimage, spatial
from skimage.filters import threshold_otsu

import tensorfill
from tensorfill import samples

SMALLEST = 20
SHAPE = (10, 192, 192)


def sections(random):
    """Cells between dark membranes, cut into thick sections that are each a little distorted."""
    count, *plane = SHAPE
    centres = spatial.KDTree(random.uniform(-20, 212, (420, 3)) * (0.35, 1, 1))
    planes = []
    for depth in range(count):
        bend = ndimage.gaussian_filter(random.normal(size=(2, *plane)), (0, 14, 14), mode="wrap")
        places = [np.full(plane, 20.0 + 2 * depth), *(np.indices(plane) + 2 * bend / bend.std())]
        near, far = centres.query(np.stack(places, -1), 2)[0].transpose(2, 0, 1)
        planes.append(170 - 120 * np.exp(-(((far - near) / 2.5) ** 2)))
    grain = ndimage.gaussian_filter(random.normal(size=SHAPE), (0, 0.8, 0.8))
    return np.clip(planes + 16 * grain / grain.std(), 0, 255).astype(np.uint8)


def particles(random):
    """Bright spots that wander at random, counted in photons."""
    count, *plane = SHAPE
    paths = random.uniform(0, plane, (60, 2)) + random.normal(0, 2, (count, 60, 2)).cumsum(axis=0)
    grid = np.stack(np.indices(plane), -1)
    distances = np.array([spatial.KDTree(spots).query(grid)[0] for spots in paths])
    return random.poisson(10 + 40 * np.exp(-((distances / 4.5) ** 2))).astype(np.uint16)


def shipped():
    random = np.random.default_rng(0)
    yield "generated sections", sections(random)
    yield "generated particles", particles(random)
    yield "tissue in simulated motion", samples.timelapse().truth
    yield "MRI", samples.mri().truth[4:16]


def objects(plane, threshold):
    labels, _ = ndimage.label(ndimage.gaussian_filter(plane.astype(float), 1) > threshold)
    return ndimage.label((np.bincount(labels.ravel()) >= SMALLEST)[labels] & (labels > 0))[0]


def matches(found, true):
    overlap = np.zeros((found.max() + 1, true.max() + 1))
    np.add.at(overlap, (found, true), 1)
    union = overlap.sum(axis=0) + overlap.sum(axis=1)[:, None] - overlap
    return np.count_nonzero((overlap > union / 2)[1:, 1:])


def fills(truth, lost):
    missing = np.zeros(truth.shape, bool)
    missing[lost] = True
    damaged = np.where(missing, 0, truth).astype(truth.dtype)
    measured = np.setdiff1d(np.arange(len(truth)), lost)
    yield "copy of the neighbour", damaged[[measured[abs(measured - n).argmin()] for n in lost]]
    yield "linear interpolation", samples.interpolated(damaged, missing, 0)[lost]
    for name, texture in (("plain", False), ("textured", True)):
        yield name, tensorfill.complete(damaged, missing, axes="ZYX", texture=texture).data[lost]


def rows(truth):
    lost = [len(truth) // 4, 2 * len(truth) // 3, 2 * len(truth) // 3 + 1]
    smooth = ndimage.gaussian_filter(np.delete(truth, lost, 0).astype(float), (0, 1, 1))
    threshold = threshold_otsu(smooth.ravel())
    true = np.array([objects(plane, threshold) for plane in truth[lost]])
    wanted = true.max(axis=(1, 2)).sum()
    for name, planes in fills(truth, lost):
        found = np.array([objects(plane, threshold) for plane in planes])
        count = found.max(axis=(1, 2)).sum()
        both = np.count_nonzero((found > 0) & (true > 0))
        dice = 2 * both / (np.count_nonzero(found) + np.count_nonzero(true))
        matched = 2 * sum(map(matches, found, true)) / (count + wanted)
        error = np.sqrt(np.mean((planes - truth[lost].astype(float)) ** 2))
        yield f"{name} | {count} of {wanted} | {matched:.2f} | {dice:.3f} | {error:.3g}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path)
    files = parser.parse_args().files
    print("| stack | fill | objects | matched | Dice | error |\n|---|---|---|---|---|---|")
    for name, truth in [(path.stem, np.load(path)["data"]) for path in files] or shipped():
        for number, row in enumerate(rows(truth)):
            print(f"| {'' if number else name} | {row} |", flush=True)


if __name__ == "__main__":
    main()
