import numpy as np
import pytest
import scipy.fft
import scipy.ndimage
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from scenes import clouds, marked, rmse, scattered

import tensorfill
from tensorfill.linalg.cosine import filtered
from tensorfill.solvers.local.boxes import clusters, dilated

MASKS = arrays.arrays(bool, arrays.array_shapes(min_dims=2, max_dims=3, max_side=14))


def laplacian(data, missing):
    """As a dense matrix, from the definition."""
    total, numbers = 0, np.eye(data.size).reshape(*data.shape, -1)
    for axis in range(data.ndim):
        weight = 1 / np.nanmean(np.diff(np.where(missing, np.nan, data), axis=axis) ** 2)
        differences = np.diff(numbers, axis=axis).reshape(-1, data.size)
        total = total + weight * differences.T @ differences
    return total


@pytest.mark.parametrize("order", [1, 1.5, 2])
def test_it_solves_the_normal_equations(order):
    data, missing = clouds((5, 7, 8), (0.5, 1, 2)), scattered((5, 7, 8), 0.4)
    values, vectors = np.linalg.eigh(laplacian(data, missing))
    matrix, gaps = (vectors * np.maximum(values, 0) ** order) @ vectors.T, missing.ravel()
    exact = np.linalg.solve(matrix[gaps][:, gaps], -matrix[gaps][:, ~gaps] @ data[~missing])
    found = tensorfill.complete(data, missing, method="smooth", order=order, tolerance=1e-10)
    np.testing.assert_allclose(found.data[missing], exact, atol=1e-7)


def test_every_other_slice_may_be_lost():
    truth = clouds((16, 20, 20), 3)
    missing = marked(truth.shape, np.s_[1::2])
    assert rmse(tensorfill.complete(truth, missing, method="smooth").data, truth, missing) < 0.15


@pytest.mark.parametrize("shape", [(3, 5), (4, 1, 6), (2, 450), (70, 50, 60)])
def test_the_cosine_filter_matches_scipy(shape):
    array, gain = np.random.default_rng(0).random((2, *shape))
    expected = scipy.fft.idctn(scipy.fft.dctn(array) * gain)
    np.testing.assert_allclose(filtered(array, gain), expected, atol=1e-12)


@given(MASKS, st.integers(1, 6))
def test_dilation_matches_scipy(marks, radius):
    expected = scipy.ndimage.maximum_filter(marks, 2 * radius + 1)
    np.testing.assert_array_equal(dilated(marks, radius), expected)


@given(MASKS.filter(np.any), st.integers(1, 3))
def test_clusters_hold_each_mark_once(marks, margin):
    covered = np.zeros(marks.shape, int)
    for box in clusters(marks, margin):
        covered[box] += 1
    assert covered.max() == covered[marks].min() == 1


@pytest.mark.filterwarnings("ignore::tensorfill.FillWarning")
@pytest.mark.parametrize("axes", ["YXC", "YXS", None])
@pytest.mark.parametrize("in_one_channel_too", [False, True])
def test_a_gap_in_all_channels_keeps_its_colour(axes, in_one_channel_too):
    picture = np.random.default_rng(0).normal([200, 120, 20], 5, (64, 64, 3))
    missing = np.zeros(picture.shape, bool)
    missing[12:52, 12:52] = True
    missing[8, 20:30, 1] = in_one_channel_too
    filled = tensorfill.complete(picture, missing, method="smooth", axes=axes).data
    np.testing.assert_allclose(filled[28:36, 28:36].mean((0, 1)), [200, 120, 20], atol=3)
