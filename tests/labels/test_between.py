"""Labels between drawn slices, against shapes whose every slice is known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from label_shapes import ball, dice, disc, every, unknown_but
from scipy import ndimage

import tensorfill
from tensorfill import complete_labels


@pytest.mark.parametrize("axis", [0, 1, 2])
@pytest.mark.parametrize("named", [False, True])
def test_a_ball_is_filled_along_whichever_axis_it_is_drawn_on(axis, named):
    truth = ball((32, 34, 36), (16, 17, 18), 13).astype(np.uint8) * 5
    slices = [5, 8, 14, 21, 27]
    drawn = every(truth, slices, axis)
    result = complete_labels(drawn, axis=axis - 3 if named else None)
    inner = np.take(np.arange(truth.size).reshape(truth.shape), range(5, 28), axis)
    assert dice(result.data.ravel()[inner], truth.ravel()[inner]) > 0.975
    assert np.count_nonzero(result.data) == np.count_nonzero(result.data.ravel()[inner])
    assert result.report.next_slice["axis"] == axis
    assert result.report.next_slice["index"] not in slices


@pytest.mark.parametrize("masked", [False, True])
def test_a_prism_keeps_its_corners_holes_and_thin_lines(masked):
    truth = np.zeros((17, 24, 24), np.int16)
    truth[:, 3:12, 3:15] = -4
    truth[:, 6, 6] = 0
    truth[:, 18, 2:20] = 9
    missing = unknown_but(truth.shape, [0, 7, 16]) if masked else None
    result = complete_labels(every(truth, [0, 7, 16]), missing)
    assert np.array_equal(result.data, truth)
    assert result.report.expected_dice == 1


def test_an_object_that_moves_past_itself_is_carried_along():
    truth = np.stack([disc((30, 80), (15, 10 + 9 * t), 5) for t in range(7)])
    assert np.array_equal(complete_labels(every(truth, [0, 6])).data, truth)


def test_pieces_of_one_label_move_each_in_their_own_way():
    truth = np.stack(
        [
            disc((60, 50), (10, 10 + 3 * t), 5) | disc((60, 50), (48, 40 - 3 * t), 6)
            for t in range(6)
        ]
    )
    assert dice(complete_labels(every(truth, [0, 5])).data, truth) > 0.99


def test_a_trunk_branches_without_coming_apart():
    truth = np.stack(
        [disc((24, 50), (12, 25 - z), 6) | disc((24, 50), (12, 25 + z), 6) for z in range(13)]
    )
    filled = complete_labels(every(truth, [0, 4, 8, 12])).data
    assert dice(filled, truth) > 0.95
    assert ndimage.label(filled)[1] == 1


def test_an_object_ends_within_the_gap_before_a_slice_known_to_be_empty():
    truth = ball((25, 30, 30), (12, 15, 15), 9.5)
    missing = unknown_but(truth.shape, range(0, 25, 6))
    filled = complete_labels(truth, missing).data
    assert dice(filled[missing], truth[missing]) > 0.95
    assert filled[5].any()
    assert not filled[1].any()


def test_slices_past_the_last_known_one_continue_it():
    truth = np.stack([disc((20, 20), (10, 10), 6)] * 9)
    result = complete_labels(truth, unknown_but(truth.shape, [2, 5]))
    assert np.array_equal(result.data, truth)
    assert result.uncertainty[8].sum() > result.uncertainty[6].sum()


def test_each_label_has_its_own_slices_and_axis():
    first, second = ball((30, 30, 60), (15, 15, 14), 11), ball((30, 30, 60), (15, 15, 44), 11)
    drawn = every(first, [5, 10, 19, 25]) + 2 * every(second, [5, 12, 18, 25], axis=1)
    filled = complete_labels(drawn).data
    assert dice(filled == 1, first) > 0.96
    assert dice(filled == 2, second) > 0.96


def test_a_label_drawn_on_crossing_planes_is_filled():
    truth = ball((40, 40, 40), (20, 20, 20), 17)
    drawn = every(truth, [5, 12, 20, 28, 35]) | every(truth, [12, 26], axis=1)
    assert dice(complete_labels(drawn).data, truth) > 0.96


@pytest.mark.parametrize("masked", [False, True])
def test_cells_that_touch_leave_no_crack(masked):
    seeds = np.random.default_rng(1).uniform(0, 40, (9, 2))
    moves = np.random.default_rng(2).normal(0, 0.5, (9, 2))
    grid = np.indices((40, 40)).transpose(1, 2, 0)[:, :, None]
    truth = np.stack([((grid - seeds - z * moves) ** 2).sum(-1).argmin(-1) + 1 for z in range(11)])
    missing = unknown_but(truth.shape, [0, 5, 10]) if masked else None
    filled = complete_labels(every(truth, [0, 5, 10]), missing).data
    assert filled.all()
    assert dice(filled, truth) > 0.96


def test_another_label_in_the_way_is_kept():
    drawn = every(np.stack([disc((20, 20), (10, 10), 7)] * 7).astype(np.uint8), [0, 6])
    drawn[3, 8:12, 8:12] = 2
    with pytest.warns(tensorfill.FillWarning, match="one slice only.*label 2"):
        result = complete_labels(drawn)
    assert np.array_equal(result.data[3], np.where(drawn[3], 2, drawn[0]))
    assert not result.missing[3, 9, 9]


def test_a_finished_label_in_two_parts_is_not_bridged():
    finished = ball((20, 20, 50), (10, 10, 10), 7.2) | ball((20, 20, 50), (10, 10, 38), 7.2)
    with pytest.warns(tensorfill.FillWarning, match="Nothing was filled"):
        assert np.array_equal(complete_labels(finished).data, finished)


def test_rows_of_a_plane_are_slices_too():
    truth = disc((41, 41), (20, 20), 18)
    assert dice(complete_labels(every(truth, range(4, 37, 4))).data[4:37], truth[4:37]) > 0.98


def test_a_series_is_filled_along_time_or_within_each_volume():
    truth = np.stack([ball((17, 20, 40), (8, 10, 10 + 4 * t), 7) for t in range(5)])
    assert np.array_equal(complete_labels(every(truth, [0, 4])).data, truth)
    drawn = np.stack([every(truth[t], [2, 5 + t % 2, 9, 14]) for t in range(5)])
    result = complete_labels(drawn[:, None])
    assert dice(result.data[:, 0], truth) > 0.95
    assert (result.report.next_slice["axis"], len(result.report.next_slice["volume"])) == (2, 1)


def test_lost_volumes_and_lost_slices_are_filled_in_one_call():
    truth = np.stack([ball((17, 20, 40), (8, 10, 10 + 4 * t), 7) for t in range(5)])
    missing = np.zeros(truth.shape, bool)
    missing[2] = missing[1, 5:8] = missing[3, 10] = missing[3, 4:7, 4:9, 16:21] = True
    filled = complete_labels(truth ^ missing, missing).data
    assert dice(filled[missing], truth[missing]) > 0.96


def test_spacing_makes_distances_physical():
    cone = np.stack([disc((64, 64), (32, 32), 6 + 3 * z) for z in range(9)])[:, ::4]
    drawn = every(cone, [0, 8])
    told, untold = (complete_labels(drawn, spacing=s).data for s in ((1, 4, 1), None))
    assert dice(told, cone) > dice(untold, cone)


@pytest.mark.parametrize("dtype", ["?", "u1", "i1", ">u2", "i4", "i8", "u8"])
def test_any_integer_type_and_id_comes_back(dtype):
    ids = (
        [True, True]
        if dtype == "?"
        else [np.iinfo(dtype).max, np.iinfo(dtype).min or np.iinfo(dtype).max - 1]
    )
    truth = np.zeros((5, 10, 20), dtype)
    truth[:, 2:8, 2:8], truth[:, 2:8, 8:15] = ids
    drawn = np.asfortranarray(every(truth, [0, 4]))
    drawn.flags.writeable = False
    filled = complete_labels(drawn).data
    assert filled.dtype == truth.dtype
    assert np.array_equal(filled, truth)


@pytest.mark.filterwarnings("ignore::tensorfill.FillWarning")
@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.lists(st.integers(1, 7), min_size=2, max_size=5), st.integers(0, 10**6), st.integers(0, 3)
)
def test_whatever_is_drawn_stays_and_no_id_is_invented(shape, seed, kind):
    random = np.random.default_rng(seed)
    labels = random.choice([0, 0, 3, 8], shape)
    axis = int(random.integers(len(shape)))
    gone = ~every(np.ones(shape, bool), np.flatnonzero(random.random(shape[axis]) < 0.6), axis)
    missing = [None, gone, random.random(shape) < 0.3, gone | (random.random(shape) < 0.1)][kind]
    labels[gone if missing is None else missing] = 0 if missing is None else 99
    image = random.random(shape) if seed % 3 == 0 else None
    try:
        result = complete_labels(labels, missing, image=image)
    except tensorfill.InputError:
        return
    assert np.array_equal(result.data[~result.missing], labels[~result.missing])
    assert np.array_equal(result.missing, result.missing & (labels == 0) if kind == 0 else missing)
    assert set(np.unique(result.data)) <= {0, 3, 8}
    assert not result.uncertainty[~result.missing].any()
    assert 0 <= result.uncertainty.min() <= result.uncertainty.max() <= 0.5
    assert result.report.to_json()
