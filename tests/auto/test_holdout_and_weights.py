import numpy as np
import pytest
import scipy.ndimage
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from scenes import marked, scattered

from tensorfill.auto.difficulty import relative_difficulty
from tensorfill.auto.effort import Effort, glance
from tensorfill.auto.entrants import Entrants
from tensorfill.auto.holdout import hide
from tensorfill.auto.trial import Trial
from tensorfill.auto.weights import Blends, best_weights, error_products
from tensorfill.solvers.method import Problem

SHAPE = (24, 40, 40)


def hidden_for(missing, seed=0):
    return hide(missing, np.random.default_rng(seed))


@given(arrays.arrays(bool, arrays.array_shapes(min_dims=2, max_dims=4, min_side=2, max_side=6)))
def test_some_but_not_all_observed_entries_are_hidden(missing):
    missing.flat[:2] = False
    hidden = hidden_for(missing)
    assert hidden.any()
    assert not (hidden & missing).any()
    assert (~hidden & ~missing).any()


@pytest.mark.parametrize("seed", range(8))
def test_inner_slices_are_imitated_by_inner_slices(seed):
    hidden = hidden_for(marked(SHAPE, 2, 21), seed)
    slices = np.flatnonzero(hidden.all(axis=(1, 2)))
    assert hidden.sum() == len(slices) * 40 * 40
    assert len(slices) >= 3
    assert not {0, 1, 3, 20, 22, 23} & set(slices)


def test_the_first_slice_is_imitated_by_one_that_must_be_extrapolated():
    assert np.flatnonzero(hidden_for(marked(SHAPE, 0)).any(axis=(1, 2))).tolist() == [23]


def test_dead_pixels_are_imitated_through_every_plane():
    hidden = hidden_for(np.broadcast_to(scattered(SHAPE[1:], 0.05), SHAPE))
    assert hidden.any()
    assert (hidden == hidden[0]).all()


def test_a_blob_is_copied_whole_several_times():
    labels, count = scipy.ndimage.label(hidden_for(marked(SHAPE, np.s_[10:12, 15:20, 18:24])))
    assert count >= 4
    assert {labels[box].shape for box in scipy.ndimage.find_objects(labels)} == {(2, 5, 6)}


@given(st.integers(1, 5), st.integers(0, 1000))
def test_the_best_weights_match_a_generic_optimiser(count, seed):
    random = np.random.default_rng(seed)
    errors = random.standard_normal((count, 30)) * random.uniform(0.2, 2, (count, 1))
    errors += random.standard_normal(30)
    products = errors @ errors.T
    generic = scipy.optimize.minimize(
        lambda w: w @ products @ w,
        np.full(count, 1 / count),
        bounds=[(0, 1)] * count,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        tol=1e-12,
    )
    np.testing.assert_allclose(best_weights(products), generic.x, atol=1e-4)


def test_a_narrow_win_on_few_gaps_is_hedged_and_one_on_many_is_not():
    random = np.random.default_rng(0)
    shared = random.standard_normal(3200)
    errors = [shared, 1.1 * shared]
    few, many = (
        Blends(error_products(errors, np.arange(3200) % folds), random).weights([0, 1])
        for folds in (3, 32)
    )
    assert 0.25 < few[1] < 0.5
    assert many[1] < 0.01


def test_a_candidate_must_earn_its_price():
    random = np.random.default_rng(0)
    first, second = random.standard_normal((2, 3200))
    blends = Blends(error_products([first, 1.2 * second, 3 * first], np.arange(3200) % 32), random)
    assert blends.worthwhile([0.1, 0.1, 0.1], most=3) == [0, 1]
    assert blends.worthwhile([0.1, 3.0, 0.1], most=3) == [0]


@pytest.mark.parametrize("bands", [20, 36, 60, 90, 150, 300])
def test_a_patch_spans_the_spectrum_whatever_its_length(bands):
    offered = Entrants(np.zeros((40, 40, bands), bool), (0, 1)).first()
    assert any(options.shape[2] == bands for options in offered)


@pytest.mark.parametrize(("real", "expected"), [(10, 0.5), (50, 2)])
def test_gaps_among_more_detail_than_their_copies_are_expected_to_be_harder(real, expected):
    data = np.random.default_rng(0).standard_normal((1, 400, 64))
    data[..., 32:] *= 2
    missing, hidden = (
        marked(data.shape, np.s_[..., real]),
        marked(data.shape, np.s_[..., 60 - real]),
    )
    stack = Problem(data * ~(missing | hidden), missing | hidden)
    window = Problem(stack.data[0], stack.missing[0])
    trial = Trial(stack, [window], np.flatnonzero(hidden), data[hidden])
    assert relative_difficulty(trial, stack.data) == pytest.approx(expected, rel=0.1)


def test_a_long_run_asks_more_of_each_step():
    short, long = (Effort.of(3e4, 10**6, 0.1, whole) for whole in (10**6, 10**12))
    options = glance((5, 5, 5))
    assert 2 * short.price(options) < long.price(options) < 0.3
    assert long.final(options, 1, False).samples < short.final(options, 1, False).samples
