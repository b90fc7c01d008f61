"""Measure what `find_defects` finds of defects put in, and what it flags on clean data.

    python benchmarks/defects.py [FOLDER] [--strength 8] [--spread local] [--speed]

FOLDER holds .npz files with the key "data". Without it, data that scikit-image and nibabel ship
are used. The detector gets no hint of the axes.
"""

import argparse
import time
from itertools import product
from pathlib import Path

import numpy as np
from scipy import ndimage

import tensorfill
from tensorfill.defects import KINDS

# The columns of the table, and the kinds that are searched for in each.
COLUMNS = {kind: [kind] for kind in KINDS}
COLUMNS |= {"clusters": ["dead", "hot"], "bands": ["stripes"], "faded": ["slices"]}
RING = np.array([[[1, 1, 1], [1, 0, 1], [1, 1, 1]]], bool)


def shipped():
    import nibabel
    from skimage import data

    series = nibabel.load(Path(nibabel.__file__).parent / "tests/data/example4d.nii.gz")
    yield "mri", np.asarray(series.dataobj)
    yield "astronaut", data.astronaut()
    yield "histology", data.immunohistochemistry()
    yield "cell", data.cell()
    scene, random = data.camera().astype(float), np.random.default_rng(0)
    pan = np.stack([scene[100 + t : 260 + t, 120 + 2 * t : 320 + 2 * t] for t in range(24)])
    yield "simulated pan", random.poisson(10 * pan + 20).astype(np.uint16)


def in_folder(folder):
    for path in sorted(folder.glob("*.npz")):
        yield path.stem, np.load(path)["data"]


class Subject:
    """A tensor as a stack of planes, to put defects in. A plane's colours share their defects."""

    def __init__(self, data, strength, spread):
        self.rgb = data.ndim > 2 and data.shape[-1] == 3
        # Of two adjacent axes, the image plane is the pair most nearly square among the long ones.
        pairs = [(axis, axis + 1) for axis in range(data.ndim - 1)]
        self.plane = max(pairs, key=lambda pair: self._squareness(data.shape, pair))
        moved = np.moveaxis(data.astype(np.float32), self.plane, (-2, -1))
        self.shape = moved.shape
        self.planes = moved.reshape(-1, *moved.shape[-2:])
        self.expected = ndimage.median_filter(self.planes, footprint=RING, mode="mirror")
        excess = self.planes - self.expected
        robust = 1.48 * np.median(np.abs(excess[excess != 0]))
        local = np.sqrt(np.abs(ndimage.uniform_filter(excess**2, (1, 7, 7))))
        spreads = {"local": np.maximum(local, robust), "global": excess.std(), "robust": robust}
        self.height = strength * np.broadcast_to(spreads[spread], excess.shape)
        self.colours = 3 if self.rgb else 1
        self.frames = len(self.planes) // self.colours

    @staticmethod
    def _squareness(shape, pair):
        short, long = sorted(shape[axis] for axis in pair)
        return short * (short / long) ** 2

    def frame(self, number):
        return slice(number * self.colours, (number + 1) * self.colours)

    def find(self, planes, kinds):
        data = np.moveaxis(planes.reshape(self.shape), (-2, -1), self.plane)
        found = tensorfill.find_defects(data, kinds)
        return np.moveaxis(found, self.plane, (-2, -1)).reshape(planes.shape)


def pixels(subject, random):
    """Hot pixels are offset; dead ones are stuck at a low value."""
    planes, height = subject.planes.copy(), subject.height
    hot, dead = random.random((2, 1, *planes.shape[1:])) < 0.002
    planes += hot * height
    stuck = np.minimum(np.median(subject.expected - height, axis=0), subject.planes.min())
    planes = np.where(dead & ~hot, stuck, planes)
    return planes, {"hot": hot, "dead": dead & ~hot}


def spikes(subject, random):
    marks = random.random(subject.planes.shape) < 0.001
    sign = random.choice([-1, 1], marks.shape)
    return subject.planes + marks * sign * subject.height, {"spikes": marks}


def stripes(subject, random):
    """Rows and columns 1 to 3 wide: offset either way, blank or noisy; some in every plane."""
    planes, marks = subject.planes.copy(), np.zeros(subject.planes.shape, bool)
    for number in range(max(6, subject.frames)):
        frames = slice(None) if number < 2 else subject.frame(random.integers(subject.frames))
        axis = 1 + number % 2
        start, width = random.integers(2, planes.shape[axis] - 5), random.integers(1, 4)
        at = (frames, *[slice(None)] * (axis - 1), slice(start, start + width))
        height = np.sqrt(np.mean(subject.height[at] ** 2))
        planes[at] = spoil(subject, planes[at], height, random.integers(4), random)
        marks[at] = True
    # A blank line across a blank background changes nothing.
    return planes, {"stripes": marks & (planes != subject.planes)}


def slices(subject, random):
    planes, marks = subject.planes.copy(), np.zeros(subject.planes.shape, bool)
    if subject.frames < 8:
        return None, {}
    for way, number in enumerate(
        random.choice(subject.frames, max(4, subject.frames // 10), False)
    ):
        at = subject.frame(number)
        height = np.sqrt(np.mean(subject.height[at] ** 2))
        planes[at] = spoil(subject, planes[at], height, way % 4, random)
        marks[at] = True
    return planes, {"slices": marks}


def clusters(subject, random):
    """Blocks of 2x2 to 8x8, stuck at the data's lowest or highest value, in the middle half."""
    planes, marks = subject.planes.copy(), np.zeros(subject.planes.shape, bool)
    spots = [np.linspace(size / 4, 3 * size / 4 - 8, 3).astype(int) for size in planes.shape[1:]]
    for number, (y, x) in enumerate(product(*spots)):
        side = random.integers(2, 9)
        at = np.s_[:, y : y + side, x : x + side]
        planes[at] = subject.planes.max() if number % 2 else min(0, subject.planes.min())
        marks[at] = True
    return planes, {"clusters": marks & (planes != subject.planes)}


def bands(subject, random):
    """7 to 24 lines, each in a frame of its own: offset either way, blank or noisy."""
    planes, marks = subject.planes.copy(), np.zeros(subject.planes.shape, bool)
    frames = random.permutation(subject.frames)[: max(8, subject.frames // 4)]
    for number, frame in enumerate(frames):
        axis, width = 1 + random.integers(2), random.integers(7, 25)
        start = random.integers(planes.shape[axis] - width)
        at = (subject.frame(frame), *[slice(None)] * (axis - 1), slice(start, start + width))
        height = np.sqrt(np.mean(subject.height[at] ** 2))
        planes[at] = spoil(subject, planes[at], height, (number + 2) % 4, random)
        marks[at] = True
    return planes, {"bands": marks & (planes != subject.planes)}


def faded(subject, random):
    """One frame in twenty loses a third of its signal."""
    planes, marks = subject.planes.copy(), np.zeros(subject.planes.shape, bool)
    if subject.frames < 8:
        return None, {}
    for number in random.choice(subject.frames, max(2, subject.frames // 20), False):
        planes[subject.frame(number)] *= 2 / 3
        marks[subject.frame(number)] = True
    return planes, {"faded": marks}


def spoil(subject, values, height, way, random):
    if way == 0:
        return min(0, subject.planes.min())
    return values + height * (random.standard_normal(values.shape), 1, -1)[way - 1]


def saturated(subject, random):
    ceiling = np.quantile(subject.planes, 0.995)
    return np.minimum(subject.planes, ceiling), {"saturated": subject.planes >= ceiling}


def measure(subject):
    """Return the share found of each kind."""
    shares = {}
    for damage in (pixels, spikes, stripes, slices, saturated, clusters, bands, faded):
        planes, truths = damage(subject, np.random.default_rng(1))
        if truths:
            kinds = [kind for column in truths for kind in COLUMNS[column]]
            found = subject.find(planes.astype(np.float32), kinds)
            for kind, marks in truths.items():
                shares[kind] = found[np.broadcast_to(marks, found.shape)].mean()
    return shares


def speed():
    """Print the processor's seconds for a million voxels of a simulated recording."""
    from skimage import data

    scene, random = data.camera().astype(float), np.random.default_rng(0)
    views = (scene[100 + t // 2 :][:240, t : t + 320] for t in range(190))
    film = np.array([random.poisson(10 * view + 20).astype(np.uint16) for view in views])
    for kinds in ("all", "slices", "dead,hot"):
        started = time.process_time()
        tensorfill.find_defects(film, kinds, axes="TYX")
        print(f"{kinds}: {(time.process_time() - started) / film.size * 1e6:.2f} s", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--strength", type=float, default=8.0)
    parser.add_argument("--spread", choices=["local", "global", "robust"], default="local")
    parser.add_argument("--speed", action="store_true", help="time a search, and do no more")
    arguments = parser.parse_args()
    if arguments.speed:
        speed()
        return
    print("| data |", " | ".join(COLUMNS), "| clean: flagged | clean: saturated |")
    print("|---" * (len(COLUMNS) + 3) + "|")
    for name, data in in_folder(arguments.folder) if arguments.folder else shipped():
        shares = measure(Subject(data, arguments.strength, arguments.spread))
        cells = [f"{shares[kind]:.1%}" if kind in shares else "" for kind in COLUMNS]
        labels = tensorfill.find_defects(data, labels=True)
        clipped = np.mean(labels == KINDS.index("saturated") + 1)
        flagged = np.mean(labels > 0) - clipped
        print(f"| {name} |", " | ".join(cells), f"| {flagged:.4%} | {clipped:.3%} |", flush=True)


if __name__ == "__main__":
    main()
