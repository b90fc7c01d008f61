"""The compiled loops, against SciPy."""

import numpy as np
import pytest
from scipy import ndimage

from tensorfill.labels import kernels
from tensorfill.labels.boxes import Box
from tensorfill.labels.outlines import signed_distance, windows

SHAPES = [(1, 1, 30), (1, 17, 23), (6, 9, 11)]


def noise(*shape):
    return np.random.default_rng(0).uniform(1, 2, shape).astype(np.float32)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_sdf_is_the_exact_euclidean_distance(shape):
    mask, steps = ndimage.gaussian_filter(noise(*shape), 1) > 1.52, np.array([2.5, 1.0, 1.5])
    inside, outside = (ndimage.distance_transform_edt(side, steps) for side in (mask, ~mask))
    expected = np.where(mask, inside - 0.5, 0.5 - outside)
    np.testing.assert_allclose(signed_distance(mask, steps), expected, atol=1e-5)


@pytest.mark.parametrize("shape", SHAPES)
def test_windows_shift_and_blur_as_scipy_does(shape):
    field, box, moves = noise(*shape), Box.whole(shape), np.array([[0.3, -2.6, 4.2], [0, 1.5, -40]])
    moved = windows(field, box, box, moves)
    expected = [ndimage.shift(field, move, order=1, mode="nearest") for move in moves]
    np.testing.assert_allclose(moved, expected, atol=1e-5)
    kernels.blur(moved, np.array([[1, 2, 0.8]] * 2))
    expected = ndimage.gaussian_filter(expected, (0, 1, 2, 0.8), mode="nearest", truncate=2.5)
    np.testing.assert_allclose(moved, expected, atol=1e-5)


def test_resizing_leaves_the_wanted_area():
    fields = noise(3, 200)
    kernels.resize(fields, np.array([0.0, 1, 77]), np.full(3, 0.5), 1.0)
    assert (fields > 0).sum(axis=1).tolist() == [0, 1, 77]
