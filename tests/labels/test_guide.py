"""Following the image, and knowing how good the result is."""

import numpy as np
import pytest
from label_shapes import ball, dice, every, unknown_but
from scipy.ndimage import gaussian_filter, map_coordinates

from tensorfill import complete_labels
from tensorfill.labels.sample import cells

IMAGE, TRUTH = cells((25, 72, 72), 4)
SLICES = range(0, 25, 6)
MISSING = unknown_but(TRUTH.shape, SLICES)


def error(result):
    return 1 - dice(result.data[MISSING], TRUTH[MISSING])


@pytest.fixture(scope="module")
def unguided():
    return complete_labels(TRUTH, MISSING)


def test_a_telling_image_removes_errors_whatever_its_channels_and_gaps(unguided):
    colours = np.stack([0 * IMAGE, 255 - IMAGE], axis=-1) * 1e-6
    colours[3, :9] = np.nan
    result = complete_labels(TRUTH, MISSING, image=colours)
    assert error(result) < 0.7 * error(unguided)
    assert abs(1 - result.report.expected_dice - error(result)) < 0.02


def test_the_dice_is_pinned_with_the_shapes_alone_and_with_the_network(unguided):
    """They are 0.9814 and 0.9879. Without the network, the image gives 0.9796."""
    assert 1 - error(unguided) > 0.980
    assert 1 - error(complete_labels(TRUTH, MISSING, image=IMAGE)) > 0.9865


def test_the_dice_is_pinned_where_only_the_optical_flow_helps():
    """It is 0.983. Without the flow it is 0.954, and without the image 0.891."""
    random = np.random.default_rng(0)
    texture = gaussian_filter(random.normal(size=(64, 64)), 1.5)
    warps = 40 * gaussian_filter(random.normal(size=(13, 2, 64, 64)), (0, 0, 8, 8), mode="wrap")
    image, inside = (
        np.stack([map_coordinates(plane, np.indices((64, 64)) + warp, order=1) for warp in warps])
        for plane in (texture, 1.0 * ball((64, 64), (32, 32), 14))
    )
    truth, missing = inside > 0.5, unknown_but(inside.shape, range(0, 13, 3))
    assert dice(complete_labels(truth, missing, image=image).data[missing], truth[missing]) > 0.979


@pytest.mark.parametrize("deviation", [0, 1])
def test_an_image_that_tells_nothing_does_no_harm(unguided, deviation):
    noise = np.random.default_rng(0).normal(5, deviation, TRUTH.shape)
    assert error(complete_labels(TRUTH, MISSING, image=noise)) < 1.03 * error(unguided)


def test_the_uncertainty_foretells_how_many_voxels_are_wrong_and_which(unguided):
    wrong, chances = unguided.data != TRUTH, unguided.uncertainty
    assert 0.6 < chances.sum() / wrong.sum() < 1.6
    assert wrong[chances > 0.3].mean() > 20 * wrong[MISSING & (chances < 0.02)].mean()
    assert abs(1 - unguided.report.expected_dice - error(unguided)) < 0.03


def test_the_suggested_slice_is_where_the_shape_changes():
    truth = np.stack([ball((40, 40), (20, 20), 8)] * 31)
    truth[20:] = ball((40, 40), (20, 20), 17) & (np.arange(40) > 14)
    place = complete_labels(every(truth, [0, 14, 22, 30])).report.next_slice
    assert place == {"axis": 0, "index": 18, "volume": []}


def test_two_like_slices_suffice_to_follow_a_bulge_that_only_the_image_shows():
    truth = np.stack([ball((48, 48), (24, 24), 10 + 3 * np.sin(np.pi * z / 8)) for z in range(9)])
    image = truth + np.random.default_rng(0).normal(0, 0.1, truth.shape)
    drawn = every(truth, [0, 8])
    assert dice(complete_labels(drawn).data, truth) < 0.86
    assert dice(complete_labels(drawn, image=image).data, truth) > 0.97


def test_an_object_that_swerves_between_drawn_frames_is_carried_by_the_motion():
    texture = gaussian_filter(np.random.default_rng(0).normal(size=(64, 64)), 1.5)
    swerves = [0, 2, 4, 2, 0, -2, -4, -2, 0, 2, 4, 2, 0]
    truth, image = (
        np.stack([np.roll(plane, step, axis=1) for step in swerves])
        for plane in (ball((64, 64), (32, 32), 12), texture)
    )
    drawn = every(truth, [0, 3, 6, 9, 12])
    assert dice(complete_labels(drawn, image=image).data, truth) > 0.99
    assert dice(complete_labels(drawn).data, truth) < 0.97
