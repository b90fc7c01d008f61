"""The flow against shifts that are known, and resampling against SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import clouds
from scipy import ndimage

from tensorfill import motion

SIDE = 128
SCENE = clouds((SIDE + 100,) * 2, 2) + clouds((SIDE + 100,) * 2, 6, seed=1)
INNER = np.s_[:, 44:-44, 44:-44]


def view(dy=0.0, dx=0.0):
    """The scene, with its content moved by so many pixels."""
    moved = ndimage.shift(SCENE, (dy, dx), order=3)
    return np.ascontiguousarray(moved[50:-50, 50:-50], np.float32)


def flow_between(first, second):
    return motion.find_flow(motion.Pyramid(first), motion.Pyramid(second))


def stray(flow, dy, dx):
    return np.hypot(flow[0] - dy, flow[1] - dx).mean()


@given(st.floats(-30, 30), st.floats(-30, 30))
def test_any_shift_is_found_to_a_fraction_of_a_pixel(dy, dx):
    assert stray(flow_between(view(), view(dy, dx))[INNER], dy, dx) < 0.1


def test_missing_pixels_do_not_drag_the_flow_to_rest():
    first, second = view(), view(3, -7)
    first[44:84, 44:84] = second[44:84, 44:84] = np.nan
    assert stray(flow_between(first, second)[INNER], 3, -7) < 0.2


def test_two_halves_move_apart():
    second = np.vstack([view(0, 5)[:64], view(0, -4)[64:]])
    flow = flow_between(view(), second)
    assert stray(flow[:, 10:50, 20:-20], 0, 5) < 0.2
    assert stray(flow[:, 78:118, 20:-20], 0, -4) < 0.2


def test_agreement_tells_motion_from_a_cut():
    others = view(2, 5), clouds((SIDE, SIDE), 2, seed=7).astype(np.float32)
    same, cut = (
        motion.agreement(flow_between(view(), other), flow_between(other, view()))
        for other in others
    )
    assert same > 0.9 > 0.3 > cut


def test_flows_chain_and_meet():
    planes = view(), view(2, 3), view(6, 1)
    steps = flow_between(*planes[:2]), flow_between(*planes[1:])
    whole = motion.chained(motion.chained(None, steps[0]), steps[1])
    assert stray(whole[INNER], 6, 1) < 0.1
    passing = motion.halfway(planes[0], planes[2], whole, 0.5)
    middle = motion.warp(planes[0], -0.5 * passing)
    assert np.abs(middle - view(3, 0.5))[INNER[1:]].mean() < 0.03


def test_linear_warping_is_scipys_and_nan_outside():
    flow = (3 * clouds((2, SIDE, SIDE), (0, 5, 5))).astype(np.float32)
    places = np.indices((SIDE, SIDE)) + flow
    warped = motion.warp(view(), flow, cubic=False)
    inside = ((places >= 0) & (places <= SIDE - 1)).all(axis=0)
    expected = ndimage.map_coordinates(view(), places, order=1)
    np.testing.assert_allclose(warped[inside], expected[inside], atol=1e-4)
    assert np.isnan(warped[((places < -0.51) | (places > SIDE - 0.49)).any(axis=0)]).all()


@pytest.mark.parametrize("step", [1, 3])
def test_blurring_is_a_binomial_mean_of_the_known_pixels(step):
    image = view()
    image[np.random.default_rng(0).random(image.shape) < 0.2] = np.nan
    taps, known = np.zeros(4 * step + 1), np.isfinite(image)
    taps[::step] = 1, 4, 6, 4, 1
    total, weight = (
        ndimage.correlate(part, np.outer(taps, taps), mode="constant")
        for part in (np.nan_to_num(image).astype(float), known.astype(float))
    )
    expected = np.where(known, total / weight, np.nan)
    np.testing.assert_allclose(motion.blurred(image, step), expected, atol=1e-5)


def test_spreading_keeps_what_is_known_and_stays_within_its_range():
    image = view()[None]
    image[:, 30:90, 20:100] = np.nan
    spread, known = motion.spread(image), np.isfinite(image)
    np.testing.assert_allclose(spread[known], image[known], atol=1e-6)
    assert np.nanmin(image) - 1e-6 <= spread.min() < spread.max() <= np.nanmax(image) + 1e-6
