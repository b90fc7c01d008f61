"""Unknown voxels in a dense segmentation."""

import numpy as np
from label_shapes import ball, dice

from tensorfill import complete_labels

SHAPE = (36, 36, 36)


def halves():
    return ball(SHAPE, (18, 18, 18), 14) * np.where(np.indices(SHAPE)[2] < 17, 3, 8)


def test_a_hole_continues_the_curve_of_the_surface_and_the_wall_between_labels():
    truth, missing = halves(), np.zeros(SHAPE, bool)
    missing[1:11, 10:26, 10:26] = True
    result = complete_labels(np.where(missing, 77, truth), missing)
    score = dice(result.data[missing], truth[missing])
    assert score > 0.93
    assert abs(result.report.expected_dice - score) < 0.08
    assert result.data[missing & ball(SHAPE, (18, 18, 18), 12)].all()
    assert result.uncertainty[result.data != truth].mean() > 3 * result.uncertainty[missing].mean()


def test_scattered_voxels_are_filled_and_a_masked_array_marks_them():
    truth, missing = halves(), np.random.default_rng(0).random(SHAPE) < 0.4
    result = complete_labels(np.ma.masked_array(truth, missing))
    assert np.array_equal(result.missing, missing)
    assert dice(result.data[missing], truth[missing]) > 0.975


def test_a_lost_slice_may_be_named_by_a_mask_that_leaves_out_axes():
    truth, lost = halves(), np.arange(36) == 9
    result = complete_labels(truth * ~lost[:, None], lost[:, None].reshape(1, 36, 1))
    assert dice(result.data[:, 9], truth[:, 9]) > 0.98
    assert result.report.filled == 36 * 36


def test_a_hole_in_the_background_or_within_one_label_is_certain():
    truth, missing = halves(), np.zeros(SHAPE, bool)
    missing[:3, :3, :3] = missing[16:20, 16:20, 22:26] = True
    result = complete_labels(truth * ~missing, missing)
    assert np.array_equal(result.data, truth)
    assert result.uncertainty.max() < 0.02
