"""Labels as people draw them: thin, shared by several objects, with slips, and with open ends."""

import numpy as np
import pytest
from label_shapes import ball, dice, disc, every, unknown_but

from tensorfill import FillWarning, complete_labels

PLANE = (48, 96)
LEFT, RIGHT = disc(PLANE, (24, 20), 9), disc(PLANE, (24, 70), 9)


@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize("wall", ["growing", "waving"])
def test_a_thin_membrane_moves_between_its_drawings(wall, masked):
    z, y, x = np.indices((17, 64, 64))
    off = (
        np.hypot(y - 32, x - 32) - 12 - z
        if wall == "growing"
        else y - 32.3 - (z - 4) * np.sin(x / 12)
    )
    truth, hidden = np.abs(off) <= 1, unknown_but(z.shape, [0, 8, 16])
    filled = complete_labels(truth & ~hidden, hidden if masked else None).data
    assert dice(filled[hidden], truth[hidden]) > 0.75
    assert (filled.sum(axis=(1, 2)) > 0.8 * truth.sum(axis=(1, 2))).all()


@pytest.mark.parametrize("axis", [0, 2])
@pytest.mark.parametrize(
    ("left", "right"),
    [
        ([0, 10, 20], [3, 11, 19]),
        ([0, 10, 20], [0, 5, 10, 15, 20]),
        ([0, 20], [4, 8, 12, 16]),
        ([0, 4, 8], [12, 16, 20]),
    ],
)
def test_objects_of_one_label_may_be_drawn_on_different_slices(left, right, axis):
    drawn, truth = np.zeros((2, 21, *PLANE), bool)
    for slices, shape in ((left, LEFT), (right, RIGHT)):
        drawn[slices] |= shape
        truth[slices[0] : slices[-1] + 1] |= shape
    with pytest.warns(FillWarning, match="several objects.*label 1"):
        filled = complete_labels(np.moveaxis(drawn, 0, axis), axis=axis).data
    assert np.array_equal(np.moveaxis(filled, axis, 0), truth)


@pytest.mark.filterwarnings("error::tensorfill.FillWarning")
def test_an_object_that_runs_in_circles_stays_one():
    angles = np.arange(33) * np.pi / 8
    truth = np.stack(
        [disc((70, 70), (35 + 24 * np.sin(a), 35 + 24 * np.cos(a)), 7) for a in angles]
    )
    assert dice(complete_labels(every(truth, range(0, 33, 2))).data, truth) > 0.9


@pytest.mark.parametrize(
    "slip", [(5, 45, 90), (5, 24, 20), (25, 45, 90), (5, slice(38, 46), slice(80, 88))]
)
def test_a_slip_of_the_brush_is_named_and_pulls_nothing(slip):
    truth = np.zeros((27, *PLANE), bool)
    truth[:21] = LEFT
    drawn = every(truth, [0, 10, 20])
    drawn[slip] = truth[slip] = True
    with pytest.warns(FillWarning, match=f"slip of the brush.*label 1 on slice {slip[0]}"):
        assert np.array_equal(complete_labels(drawn).data, truth)


BALLS = ball((40, 30, 80), (19, 15, 15), 12) + 2 * ball((40, 30, 80), (14, 15, 42), 9)
BALLS += 3 * ball(BALLS.shape, (20, 15, 68), 4.5)
DRAWN = every(BALLS, range(0, 40, 5))


def test_ends_are_rounded_if_every_object_was_drawn():
    rounded = complete_labels(DRAWN, every_object=True)
    with pytest.warns(FillWarning, match="one slice only.*label 3"):
        flat = complete_labels(DRAWN)
    assert (rounded.data != BALLS).sum() < 0.5 * (flat.data != BALLS).sum()
    assert 0.96 < np.count_nonzero(rounded.data) / np.count_nonzero(BALLS) < 1.04
    assert rounded.data[[9, 19], 15, [15, 68]].tolist() == [1, 3]
    assert np.array_equal(rounded.data[::5], DRAWN[::5])


def test_flat_ends_are_uncertain():
    drawn = DRAWN * (DRAWN < 3)
    result = complete_labels(drawn)
    assert not result.data[:10].any()
    assert result.uncertainty[:10][BALLS[:10] > 0].mean() > 0.3
    assert not result.uncertainty[:5].any()
    assert not result.uncertainty[~result.missing].any()


def test_a_small_label_that_fails_is_listed_first():
    random = np.random.default_rng(0)
    truth = np.stack([disc(PLANE, (24, 24), 20) * 5 for _ in range(21)]).astype(np.int8)
    for plane in truth:
        plane[disc(PLANE, random.uniform((18, 64), (30, 76)), 4)] = -2
    truth[:5, 2:6, 88:94] = 9
    result = complete_labels(every(truth, range(0, 21, 4)))
    worst, best, unknown = result.report.expected_dice_by_label
    assert result.report.expected_dice > 0.95
    assert best["dice"] > 0.98
    assert (worst["label"], best["label"], unknown) == (
        -2,
        5,
        {"label": 9, "dice": None},
    )
    assert worst["dice"] < 0.8
