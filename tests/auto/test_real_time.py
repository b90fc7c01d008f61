"""Lost planes at their true positions, between thick slices, and in one channel."""

import numpy as np
import pytest
import xarray as xr
from scenes import clouds, marked, rmse, spectra

import tensorfill
from tensorfill.auto import holdout
from tensorfill.solvers.method import Problem

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::tensorfill.FillWarning")


def panned(shifts, seed=0):
    scene = clouds((40, 40 + max(shifts)), 2, seed)
    return np.stack([scene[:, shift : shift + 40] for shift in shifts])


@pytest.mark.parametrize("tile", [None, (5, 16, 16)])
def test_the_last_plane_before_a_long_pause_follows_the_ramp(tile):
    days = np.r_[0:10, 60:64]
    ramp = days[:, None, None] + np.random.default_rng(0).random((16, 16))
    cube = xr.DataArray(ramp.copy(), dims=("time", "y", "x"), coords={"time": days})
    cube[9] = np.nan
    filled = tensorfill.complete(cube, effort="quick", tile=tile).data
    assert np.abs(filled.values[9] - ramp[9]).mean() < 0.1


def test_things_have_moved_as_far_as_the_time_says():
    times = [0, 2, 3, 8, 10]
    truth = panned(times)
    gaps = marked(truth.shape, 2)
    timed, counted = (
        rmse(tensorfill.complete(truth, gaps, method="flow", coords=coords).data, truth, gaps)
        for coords in ({0: times}, None)
    )
    assert timed < counted / 4


def test_even_coordinates_change_nothing():
    truth = clouds((6, 12, 12))
    plain, dated = (
        tensorfill.complete(truth, planes={0: 2}, coords=coords, effort="quick")
        for coords in (None, {0: np.datetime64("2020-01-01") + 16 * np.arange(6)})
    )
    np.testing.assert_array_equal(dated.data, plain.data)


def test_a_held_out_plane_has_neighbours_as_far_apart_as_the_real_gap():
    positions = np.cumsum([1.0] * 3 + [9] * 2 + [1] * 12 + [9] * 2 + [1] * 3)
    missing = marked((22, 4, 4), 3)
    problem = Problem(np.ones(missing.shape), missing, positions={0: positions})
    hidden = holdout.hide(problem, np.random.default_rng(0), most=1)
    assert np.flatnonzero(hidden.any(axis=(1, 2))).tolist() == [17]


def test_the_error_between_thick_slices_is_scaled_from_the_wider_spacing():
    truth = clouds((49, 32, 32), 4)
    gaps = np.arange(49)[:, None, None] % 4 > np.zeros(truth.shape)
    result = tensorfill.complete(truth, gaps, axes="ZYX")
    error = rmse(result.data, truth, gaps)
    assert error < 0.06
    assert 0.6 < result.report.expected_rmse / error < 1.6


def test_a_channel_lost_from_a_plane_moves_as_the_other_channel_does():
    jerks = [0, 1, 5, 6, 8]
    truth = np.stack([panned(jerks), panned(jerks, seed=1)])
    gaps = marked(truth.shape, (1, 2))
    filled = tensorfill.complete(truth, gaps, axes="CTYX", method="flow").data
    assert rmse(filled, truth, gaps) < 0.15


def test_a_channel_that_was_never_measured_gets_a_warning_and_a_large_error():
    y, x = np.mgrid[:24, :24]
    truth = np.stack([200 + 10 * np.sin(x / 9), 100 + 10 * np.cos(y / 9), 20 + 0 * x], -1)
    result = tensorfill.complete(truth, planes="C=2", axes="YXC", effort="quick")
    assert any("A channel has no measured value" in line for line in result.report.warnings)
    assert result.report.expected_rmse > rmse(result.data, truth, result.missing) / 2


def test_held_out_bands_do_not_make_a_spectrum_a_clouded_series():
    cube = spectra(32, 40).transpose(2, 0, 1)
    missing = np.zeros(cube.shape, bool)
    for number in range(4):
        missing[10 * number : 10 * number + 5, 6 * number + 2 : 6 * number + 8] = True
    plan = tensorfill.complete(cube, missing, effort="quick").report.plan
    assert "eof" in [step["method"] for step in plan["steps"]]
