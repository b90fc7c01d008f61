"""Tiles leave no seam where things move, and know their own error."""

import numpy as np
import scipy.ndimage
from scenes import clouds, rmse

import tensorfill

SPEED = 28  # pixels a frame


def test_a_lost_frame_is_as_good_at_the_tiles_edges_as_solved_whole():
    noise = np.random.default_rng(0).standard_normal((64, 440))
    scene = sum(side * scipy.ndimage.gaussian_filter(noise, side) for side in (2, 6))
    video = np.stack([scene[:, SPEED * t : SPEED * t + 256] for t in range(7)]).astype(np.float32)
    errors = []
    for tile in (None, (7, 64, 128)):
        filled = tensorfill.complete(video, planes="T=3", axes="TYX", tile=tile).data
        errors.append(np.sqrt(np.mean((filled - video)[3, :, 112:160] ** 2)) / video.std())
    whole, tiled = errors
    assert tiled < 1.2 * whole + 0.02 < 0.2  # The mean of the two neighbours is off by over 1.


def test_shallow_tiles_of_a_clouded_series_expect_the_error_that_they_make():
    days = np.arange(48)[:, None, None]
    truth = clouds((1, 40, 40), 4) * np.sin(days / 5) + 0.3 * clouds((48, 40, 40), (2, 3, 3), 1)
    missing = clouds(truth.shape, (0, 5, 5), 2) > 0.3
    result = tensorfill.complete(truth, missing, axes="TYX", tile=(8, 40, 40), effort="quick")
    assert 0.6 < result.report.expected_rmse / rmse(result.data, truth, missing) < 1.6
