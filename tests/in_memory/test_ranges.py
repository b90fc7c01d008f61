"""Data whose values have a range of their own: positive ones, and angles."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import tensorfill


@pytest.mark.parametrize("dtype", ["f4", "u2"])
@pytest.mark.parametrize(("lowest", "sign"), [(1, 1), (0, 0)])
def test_estimates_are_positive_if_all_the_data_are(dtype, lowest, sign):
    valley = np.maximum(4 * np.abs(np.arange(21) - 10) - 16, lowest) * np.ones((4, 1))
    gaps = np.abs(np.arange(21) - 10) < 4
    filled = tensorfill.complete(valley.astype(dtype), gaps[None], method="smooth", order=2).data
    assert np.sign(filled[:, gaps].min()) == sign


def warnings_for(data):
    gaps = np.zeros(data.shape, bool)
    gaps[10:13, 10:13] = True
    return tensorfill.complete(data, gaps, method="smooth").report.warnings


def field():
    values = gaussian_filter(np.random.default_rng(0).normal(size=(40, 40)), 4)
    return (values - values.mean()) / values.std()


@pytest.mark.parametrize("angles", [20 * field() % 360, np.angle(np.exp(2j * field()))])
def test_angles_that_wrap_around_get_a_warning(angles):
    with pytest.warns(tensorfill.FillWarning, match="angles"):
        warnings_for(angles)


def test_other_values_that_span_360_get_none():
    assert not warnings_for(360 * (field() - field().min()) / np.ptp(field()))
    assert not warnings_for(np.random.default_rng(0).uniform(0, 360, (40, 40)))
