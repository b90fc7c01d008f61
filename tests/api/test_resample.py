"""New planes lie where they are said to. A field that is linear in space and time shows that."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

import tensorfill
from tensorfill.inputs.new_planes import NewPlanes

pytestmark = pytest.mark.filterwarnings("ignore::tensorfill.FillWarning")
SMOOTH = {"method": "smooth"}
PLANE = np.random.default_rng(0).random((10, 12))
DAYS = np.array([0, 3, 4, 10, 12, 18])
START = np.datetime64("2020-01-01", "ns")


def ramp(places):
    return (np.reshape(places, (-1, 1, 1)) + PLANE).astype("f4")


def series(days=DAYS):
    coords = {"time": START + days.astype("m8[D]"), "day": ("time", days), "x": np.arange(12)}
    return xr.DataArray(ramp(days), coords, ("time", "y", "x"), "ndvi", {"units": "1"})


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    measured=st.lists(st.integers(0, 20), min_size=2, max_size=8).filter(lambda a: len(set(a)) > 1),
    wanted=st.lists(st.integers(-4, 44), min_size=1, max_size=8),
)
def test_the_joint_grid_has_each_plane_once_and_in_order(measured, wanted):
    measured, wanted = np.array(measured, float), np.array(wanted) / 2
    planes = NewPlanes.of(0, measured, wanted)
    assert len(set(np.sign(np.diff(planes.places))) - {0}) == 1
    np.testing.assert_array_equal(planes.places[planes.kept], wanted)
    np.testing.assert_array_equal(planes.is_new, ~np.isin(planes.places, measured))
    assert sorted(planes.nearest[~planes.is_new]) == list(range(len(measured)))
    distances = np.abs(planes.places[:, None] - measured)
    np.testing.assert_array_equal(
        np.abs(measured[planes.nearest] - planes.places), distances.min(1)
    )


@pytest.mark.parametrize("kind", [np.asarray, lambda a: da.from_array(a, 4), zarr.array])
def test_a_factor_keeps_the_measured_planes_and_fills_their_gaps(kind):
    stack, gaps = ramp(np.arange(6)), np.zeros((6, 10), bool)
    gaps[2, 3] = True
    result = tensorfill.resample(
        kind(stack), 0, factor=3, missing=kind(gaps), validate=True, **SMOOTH
    )
    data, missing = np.asarray(result.data), np.asarray(result.missing)
    assert (data.shape, data.dtype) == ((16, 10, 12), stack.dtype)
    assert isinstance(result.data, np.ndarray) == (kind is np.asarray)
    np.testing.assert_array_equal(data[::3][~gaps], stack[~gaps])
    np.testing.assert_array_equal(missing[::3].any(axis=2), gaps)
    assert missing[np.arange(16) % 3 > 0].all()
    np.testing.assert_allclose(data.mean(axis=(1, 2)), np.arange(16) / 3 + PLANE.mean(), atol=0.12)
    np.testing.assert_array_equal(np.asarray(result.uncertainty) > 0, missing)


def test_isotropic_steps_need_not_divide_the_measured_ones():
    stack = ramp(np.arange(5) * 2.5)
    result = tensorfill.resample(
        stack, 0, factor="isotropic", spacing=(1, 0.4, 0.4), validate=True, **SMOOTH
    )
    assert len(result.data) == 11
    np.testing.assert_array_equal(result.data[::5], stack[::2])
    assert result.report.filled == result.missing.sum() == 8 * PLANE.size
    errors = result.uncertainty[result.missing]
    assert result.report.expected_rmse == pytest.approx(np.sqrt(np.mean(errors**2)))


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1), [3, 0, 5, 1, 2, 4]])
def test_a_series_goes_onto_a_regular_calendar(order):
    result = tensorfill.resample(series()[order], "time", step="2D", **SMOOTH)
    data = result.data.sortby("time")
    xr.testing.assert_allclose(
        data.coords.to_dataset(), series(np.arange(0, 19, 2)).coords.to_dataset()
    )
    assert (data.name, data.attrs) == ("ndvi", {"units": "1"})
    np.testing.assert_array_equal(data[[0, 2, 5, 6, 9]], series()[[0, 2, 3, 4, 5]])
    assert result.missing.time.equals(result.data.time)
    assert "units" not in result.missing.attrs


def test_dates_beyond_the_ends_are_warned_of():
    at = ["2019-12-30", "2020-01-04", "2020-01-08"]
    result = tensorfill.resample(series(), "T", at=at, **SMOOTH)
    np.testing.assert_array_equal(result.data.time, np.array(at, "M8[ns]"))
    assert result.missing.all(["y", "x"]).values.tolist() == [True, False, True]
    assert "1 new planes lie beyond" in result.report.warnings[0]


def test_a_models_own_calendar():
    months = xr.date_range("2000-01-01", periods=6, freq="MS", calendar="360_day", use_cftime=True)
    halves = xr.date_range("2000-01-16", periods=4, freq="15D", calendar="360_day", use_cftime=True)
    result = tensorfill.resample(series().assign_coords(time=months), "T", at=halves, **SMOOTH)
    assert list(result.data.time.values) == list(halves)
    np.testing.assert_array_equal(result.data[1::2], series()[1:3])


def test_no_plane_is_made_up_across_a_long_pause():
    data = tensorfill.resample(series(), "T", step="1D", max_gap="3D", **SMOOTH).data
    assert data.day[data.notnull().all(["y", "x"])].values.tolist() == [
        0,
        1,
        2,
        3,
        4,
        10,
        11,
        12,
        18,
    ]
    assert data[5:10].isnull().all()


def test_what_is_ignored_stays_so_in_the_new_planes():
    land = np.broadcast_to(PLANE < 0.1, (6, 10, 12))
    stack = np.ma.array(ramp(np.arange(6)), mask=land)
    result = tensorfill.resample(stack, 0, factor=1.5, ignore=land, **SMOOTH)
    np.testing.assert_array_equal(result.data.mask, np.broadcast_to(land[0], (8, 10, 12)))


def test_a_dataset_keeps_what_does_not_lie_along_the_axis():
    dataset = (
        series().to_dataset().assign(height=(("y", "x"), PLANE), ship=("time", list("aabbcc")))
    )
    result = tensorfill.resample(dataset, "T", factor=2, **SMOOTH)
    xr.testing.assert_equal(result.data.isel(time=slice(None, None, 2)), dataset.drop_vars("ship"))
    assert result.data.day[1] == 1.5
    assert "left out: ship" in result.report.warnings[-1]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({}, "one of factor, step and at"),
        ({"factor": 2, "step": 1}, "one of factor, step and at"),
        ({"factor": 0.5}, "1 or more"),
        ({"factor": "twice"}, "a number or 'isotropic'"),
        ({"factor": 1e9}, "is the most"),
        ({"factor": "isotropic"}, "Give the voxel's size"),
        ({"factor": "isotropic", "spacing": (1, 2, 2)}, "the finest already"),
        ({"factor": 2, "spacing": (1, 2)}, "3 numbers above 0"),
        ({"factor": 2, "coords": {0: [0, 1, 1, 2, 3, 4]}}, "share a coordinate"),
        ({"step": "1D"}, "no dates or times"),
        ({"step": 0}, "above 0"),
        ({"at": ["2020-01-01"]}, "at holds dates"),
        ({"at": [7, 8]}, "lies beyond"),
        ({"at": [1, np.nan]}, "none of which is absent"),
    ],
)
def test_bad_grids_are_refused(arguments, cause):
    with pytest.raises((tensorfill.InputError, tensorfill.InputTypeError), match=cause):
        tensorfill.resample(ramp(DAYS), 0, **arguments)
