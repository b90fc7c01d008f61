"""Things that move across tiles leave no seam."""

import numpy as np
import scipy.ndimage

import tensorfill

SPEED = 28  # pixels a frame


def test_a_lost_frame_is_as_good_at_the_tiles_edges_as_solved_whole():
    noise = np.random.default_rng(0).standard_normal((64, 440))
    scene = sum(side * scipy.ndimage.gaussian_filter(noise, side) for side in (2, 6))
    film = np.stack([scene[:, SPEED * t : SPEED * t + 256] for t in range(7)]).astype(np.float32)
    errors = []
    for tile in (None, (7, 64, 128)):
        filled = tensorfill.complete(film, planes="T=3", axes="TYX", tile=tile).data
        errors.append(np.sqrt(np.mean((filled - film)[3, :, 112:160] ** 2)) / film.std())
    whole, tiled = errors
    assert tiled < 1.2 * whole + 0.02 < 0.2  # The mean of the two neighbours is off by over 1.
