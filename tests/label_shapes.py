"""Simple solids, and ways to hide their slices, for the tests of `complete_labels`."""

import numpy as np


def ball(shape, centre, radius):
    return sum((at - c) ** 2 for at, c in zip(np.indices(shape), centre, strict=True)) < radius**2


disc = ball


def every(truth, slices, axis=0):
    """Keep only some slices."""
    drawn = np.zeros_like(truth)
    chosen = (*[slice(None)] * axis, list(slices))
    drawn[chosen] = truth[chosen]
    return drawn


def unknown_but(shape, slices):
    return ~every(np.ones(shape, bool), slices)


def dice(ours, truth):
    shared = np.count_nonzero((ours == truth) & (truth != 0))
    return 2 * shared / (np.count_nonzero(ours) + np.count_nonzero(truth))
