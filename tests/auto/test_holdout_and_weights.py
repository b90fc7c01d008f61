import numpy as np
import pytest
import scipy.ndimage
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from scenes import marked, scattered

from tensorfill.auto.experts import patch
from tensorfill.auto.gating.weights import (
    best_weights,
    hedged_weights,
    tempered_weights,
    worthwhile,
)
from tensorfill.auto.holdout import hide, kinds
from tensorfill.auto.kinds import Census
from tensorfill.auto.settings import Effort
from tensorfill.solvers.local.planes.roles import Roles
from tensorfill.solvers.method import Problem

SHAPE = (24, 40, 40)


def hidden_for(missing, seed=0):
    return hide(Problem(np.zeros(missing.shape), missing), np.random.default_rng(seed))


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
    errors = np.column_stack([shared, 1.1 * shared])
    few, many = (
        hedged_weights(errors, np.ones(3200), np.arange(3200) % folds, random) for folds in (3, 32)
    )
    assert 0.25 < few[1] < 0.5
    assert many[1] < 0.01


def test_a_candidate_must_earn_its_price():
    random = np.random.default_rng(0)
    first, second = random.standard_normal((2, 3200))
    held_out = (
        np.column_stack([first, 1.2 * second, 3 * first]),
        np.ones(3200),
        np.arange(3200) % 32,
    )
    chosen, weights, gain = worthwhile(*held_out, [0.1, 0.1], 2, random)
    assert chosen == [0]
    assert weights[0] == pytest.approx(1 / (1 + 1.2**2), abs=0.03)
    assert gain == pytest.approx(10 * np.log10(1 + 1 / 1.2**2), abs=0.2)
    assert worthwhile(*held_out, [3.0, 0.1], 2, random)[0] == []


@pytest.mark.parametrize("bands", [20, 36, 60, 90, 150, 300])
def test_a_patch_spans_the_spectrum_whatever_its_length(bands):
    offered = patch.Shapes(np.zeros((40, 40, bands), bool), (0, 1)).first()
    assert any(options.shape[2] == bands for options in offered)


def test_copies_lie_among_as_much_detail_as_the_gap():
    data = np.random.default_rng(0).standard_normal((40, 200))
    data[:, 60:] *= 0.01
    missing = marked(data.shape, np.s_[15:21, 45:51])
    hidden = hide(Problem(data * ~missing, missing), np.random.default_rng(0), most=200)
    assert hidden[:, :60].sum() > 0.8 * hidden.sum() > 0


@pytest.mark.parametrize("seed", range(4))
def test_a_run_of_lost_planes_is_imitated_by_a_run_between_measured_planes(seed):
    missing = marked((12, 8, 8), 4, 8, 9)
    lost = (missing | hidden_for(missing, seed)).all(axis=(1, 2))
    assert lost.sum() > 3
    assert not lost[[0, -1]].any()
    assert set(np.bincount(scipy.ndimage.label(lost)[0])[1:]) <= {1, 2}


def test_each_kind_of_gap_is_told_apart():
    plane, dead, blob = (marked(SHAPE, r) for r in (5, np.s_[:, 3:5, 7], np.s_[9:11, 20:28, 20:28]))
    missing = plane | dead | blob
    found = kinds(missing, missing, (1, 2))
    np.testing.assert_array_equal(found, [plane, dead & ~plane, blob])


def test_one_gap_that_holds_all_the_error_neither_decides_alone_nor_is_passed_over():
    squares = np.repeat(np.arange(10), 50)
    errors = np.where(squares == 0, 30, 1).astype(np.float32)[:, None]
    loss = tempered_weights(errors, np.ones(500), squares) * errors[:, 0] ** 2
    assert 1 / 3 < loss[:50].sum() / loss.sum() < 0.55


def test_a_long_run_asks_more_of_each_step():
    missing = marked((100,) * 3, np.s_[:3])
    problem = Problem(np.zeros(missing.shape), missing)
    short, long = (
        Effort.of([problem], Roles((0, 1)), Census(size), "full") for size in (10**6, 10**12)
    )
    options = patch.screening((5, 5, 5))
    assert 2 * patch.EXPERT.price(options, short) < patch.EXPERT.price(options, long) < 0.3
    assert (
        patch.final(options, long, 1, True).samples < patch.final(options, short, 1, True).samples
    )
