"""Small images with structure to learn, for the tests of the local methods."""

import numpy as np
from scipy.ndimage import gaussian_filter


def clouds(shape, width=2.0, seed=0):
    """A smooth random field of deviation 1."""
    field = gaussian_filter(np.random.default_rng(seed).standard_normal(shape), width)
    return field / field.std()


def cells(shape, seed=0):
    """Bright bodies with sharp outlines, between 0 and 1."""
    return 1 / (1 + np.exp(-5 * clouds(shape, 3, seed)))


def spectra(side=32, bands=24, seed=0):
    """Three materials with jagged spectra, in a scene with fine texture."""
    random = np.random.default_rng(seed)
    shares = np.exp(clouds((side, side, 3), (1, 1, 0), seed))
    return shares @ random.uniform(0.2, 1, (3, bands))


def pan(frames=12, side=48, speed=2, seed=0):
    """A fine texture that slides along the last axis."""
    scene = clouds((side, side + speed * frames), 1, seed)
    return np.stack([scene[:, speed * t : speed * t + side] for t in range(frames)])


def scattered(shape, share, seed=1):
    return np.random.default_rng(seed).random(shape) < share


def marked(shape, *regions):
    missing = np.zeros(shape, bool)
    for region in regions:
        missing[region] = True
    return missing


def rmse(filled, truth, missing):
    return float(np.sqrt(np.mean(np.abs(np.asarray(filled) - truth)[missing] ** 2)))
