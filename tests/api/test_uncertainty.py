"""`Result.uncertainty`: the error to expect at each voxel."""

import pickle
from dataclasses import dataclass

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from scenes import clouds, scattered

import tensorfill
from tensorfill.in_memory.request import METHODS
from tensorfill.solvers.method import Iterate, Method

SHAPE = (4, 24, 32)
TRUTH = 50 + 10 * clouds(SHAPE)
GAPS = scattered(SHAPE, 0.15)


def rms(values):
    return np.sqrt(np.mean(np.square(values, dtype=float)))


@dataclass(frozen=True)
class NoOptions:
    tolerance = 0.0
    max_iterations = 1


def doubt_by_height(problem, options):
    estimate = np.full_like(problem.data, problem.data[~problem.missing].mean())
    rows = np.arange(problem.data.shape[1])[:, None]
    yield Iterate(estimate, 0.0, uncertainty=np.broadcast_to(1.0 + rows, estimate.shape))


@pytest.fixture
def doubter(monkeypatch):
    """A method whose uncertainty is, in its own units, one more than the row's number."""
    method = Method("doubter", "", NoOptions, doubt_by_height, uses_neighbours=True)
    monkeypatch.setitem(METHODS["complete"], "doubter", method)
    return {"method": "doubter"}


def test_a_solvers_uncertainty_comes_in_the_datas_units_and_sets_the_expected_error(doubter):
    result = tensorfill.complete(TRUTH, GAPS, **doubter)
    assert result.uncertainty.dtype == np.float32
    rows = 1 + np.arange(SHAPE[1])[:, None]
    np.testing.assert_allclose(result.uncertainty, GAPS * rows * rms(TRUTH[~GAPS]), rtol=1e-5)
    assert rms(result.uncertainty[GAPS]) == pytest.approx(result.report.expected_rmse)


def test_a_hold_out_gives_every_gap_the_expected_error():
    result = tensorfill.complete(TRUTH, GAPS, method="smooth", validate=True)
    np.testing.assert_allclose(result.uncertainty, GAPS * result.report.expected_rmse, rtol=1e-6)


def test_it_is_none_without_an_expected_error_and_zero_without_gaps():
    assert tensorfill.complete(TRUTH, GAPS, method="smooth").uncertainty is None
    np.testing.assert_array_equal(tensorfill.complete(TRUTH).uncertainty, np.zeros(SHAPE))


def test_it_keeps_coordinates_and_survives_pickling(doubter):
    data = xr.DataArray(TRUTH, {"z": [1, 2, 4, 8]}, ("z", "y", "x"))
    result = pickle.loads(pickle.dumps(tensorfill.complete(data, GAPS, **doubter)))
    assert result.uncertainty.z.values.tolist() == [1, 2, 4, 8]
    assert result.uncertainty is result.uncertainty


def test_tiles_blend_it_like_the_values_lazily_or_now(doubter):
    options = {"tile": (4, 24, 10), "validate": True, **doubter}
    now = tensorfill.complete(TRUTH, GAPS, **options)
    by_row = now.uncertainty / (1 + np.arange(SHAPE[1])[:, None])
    np.testing.assert_allclose(by_row, GAPS * by_row.max(), rtol=1e-5)
    assert rms(now.uncertainty[GAPS]) == pytest.approx(now.report.expected_rmse)
    lazy = tensorfill.complete(da.from_array(TRUTH), GAPS, **options).uncertainty
    assert isinstance(lazy, da.Array)
    np.testing.assert_allclose(lazy.compute(), now.uncertainty, rtol=0.05)


@pytest.mark.filterwarnings("ignore::tensorfill.FillWarning")
def test_a_coarse_fill_is_less_certain_than_the_rest():
    data = 50 + 10 * clouds((90, 12))
    missing = scattered(data.shape, 0.1)
    missing[25:65] = True
    result = tensorfill.complete(data, missing, method="smooth", validate=True, tile=(15, 12))
    assert result.uncertainty[45].min() > 1.5 * result.uncertainty[:10].max()
