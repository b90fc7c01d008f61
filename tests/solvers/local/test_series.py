"""The methods for series: their Gaussian processes, the cycle, and the other channels."""

import numpy as np
import pytest
from scenes import clouds, rmse

import tensorfill
from tensorfill.solvers.local.courses import kalman
from tensorfill.solvers.local.courses.cube import interpolated
from tensorfill.solvers.local.courses.kernels import Courses, find_cycle

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::tensorfill.FillWarning")


@pytest.mark.parametrize("seed", range(4))
def test_the_filter_agrees_with_dense_algebra(seed):
    random = np.random.default_rng(seed)
    times, kernel = np.cumsum(random.exponential(size=20)), random.uniform(0.05, 1.5, (3, 3))
    values, noise = random.normal(size=20), random.uniform(0.01, 1, 20)
    noise[random.choice(20, 5, replace=False)] = np.inf
    lags, known = np.abs(times[:, None] - times), np.isfinite(noise)
    dense = kernel[0, 0] * (1 + kernel[0, 1] * lags) * np.exp(-kernel[0, 1] * lags)
    dense += sum(size * np.exp(-rate * lags) * np.cos(f * lags) for size, rate, f in kernel[1:])
    given = times, kernel[None], values[None], noise[None]

    (means,), (variances,) = kalman.left_out(*given)
    for date in range(20):
        others = known & (np.arange(20) != date)
        weights = np.linalg.solve((dense + np.diag(noise))[others][:, others], dense[others, date])
        assert means[date] == pytest.approx(weights @ values[others])
        assert variances[date] == pytest.approx(dense[date, date] - weights @ dense[others, date])
    matrix = (dense + np.diag(noise))[known][:, known]
    misfit = values[known] @ np.linalg.solve(matrix, values[known]) + np.linalg.slogdet(matrix)[1]
    assert kalman.misfits(*given)[0] == pytest.approx(misfit)


def test_each_date_is_interpolated_from_the_others_in_real_time():
    times = np.array([0.0, 1, 5, 6, 10])
    course = np.array([0, 1, np.nan, 3, 7], np.float32)
    np.testing.assert_allclose(interpolated(course[:, None], times)[:, 0], [1, 0.5, 2.6, 13 / 3, 3])


@pytest.mark.parametrize("period", [7.0, 23.0, None])
def test_a_cycle_is_found_beneath_a_stronger_harmonic_and_not_in_a_random_walk(period):
    random = np.random.default_rng(0)
    times = np.cumsum(random.uniform(0.3, 1.7, 150))
    values = np.cumsum(random.normal(0, 0.15, 150)) + random.normal(0, 0.2, 150)
    if period:
        values += 0.6 * np.sin(2 * np.pi * times / period) + np.sin(4 * np.pi * times / period)
    found = find_cycle(Courses(times, values[None], np.zeros((1, 150))))
    assert found == pytest.approx(2 * np.pi / period if period else 0, rel=0.02)


def seasons(dates=72, side=12):
    """Each pixel greens at its own time of year. Some dates are clouded, a few of them whole."""
    random = np.random.default_rng(0)
    days = np.sort(random.choice(1800, dates, replace=False))
    angles = 2 * np.pi * days[:, None, None] / 365 + 0.5 * clouds((side, side))
    truth = np.exp(1.5 * np.cos(angles)) + random.normal(0, 0.05, angles.shape)
    gaps = clouds(truth.shape, (0, 2, 2), seed=1) + random.normal(0, 1.6, (dates, 1, 1)) > 0.3
    return truth, gaps, days


def test_a_clouded_series_is_filled_by_its_season_with_an_honest_error():
    truth, gaps, days = seasons()
    result = tensorfill.complete(truth, gaps, axes="TYX", coords={"T": days})
    error = rmse(result.data, truth, gaps)
    assert error < 0.12
    assert 0.6 < result.report.expected_rmse / error < 1.6
    assert {step["method"] for step in result.report.plan["steps"]} == {"inpaint", "series"}


def test_stations_by_date_are_filled_whichever_axis_holds_the_dates():
    truth, gaps, days = seasons(side=4)
    truth, gaps = (array.reshape(len(days), -1).T for array in (truth, gaps))
    filled = tensorfill.complete(truth, gaps, axes="QT", coords={"T": days}, method="series").data
    assert rmse(filled, truth, gaps) < 0.2


@pytest.mark.parametrize("method", ["series", "regression"])
@pytest.mark.parametrize("shape", [(2, 3), (1, 9), (3, 2, 2), (30, 3, 3, 2), (2, 4, 2, 5, 5)])
def test_tiny_and_constant_arrays_are_filled(method, shape):
    gaps = np.random.default_rng(0).random(shape) < 0.4
    gaps.flat[:2] = False, True
    filled = tensorfill.complete(np.full(shape, 7.0), gaps, method=method).data
    np.testing.assert_allclose(filled, 7, atol=1e-3)


def two_contrasts():
    """The second is no monotonic function of the first, and neither lasts from plane to plane."""
    first = clouds((10, 24, 24), (0, 1.5, 1.5))
    truth = np.stack([first, np.abs(first) + clouds((24, 24), seed=1)])
    gaps = np.zeros(truth.shape, bool)
    gaps[1, 4] = True
    return truth, gaps


@pytest.mark.parametrize("options", [{"method": "regression"}, {"effort": "quick"}])
def test_a_plane_lost_from_one_channel_is_filled_from_the_other(options):
    truth, gaps = two_contrasts()
    filled = tensorfill.complete(truth, gaps, axes="CTYX", **options).data
    assert rmse(filled, truth, gaps) < 0.08  # The planes beside it err by 0.7.
