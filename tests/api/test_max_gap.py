"""Long gaps stay open. Plain loops say which those are."""

import datetime
from itertools import groupby

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import tensorfill
from tensorfill.inputs.marked import Marked
from tensorfill.inputs.max_gap import parse_max_gap, too_long

pytestmark = pytest.mark.filterwarnings("ignore::tensorfill.FillWarning")
RANDOM = np.random.default_rng(0)
SHAPE = (14, 6, 5)
GAPS = RANDOM.random(SHAPE) < 0.55
DATA = np.where(GAPS, np.nan, RANDOM.random(SHAPE))
DATES = np.datetime64("2020-01-01", "ns") + np.cumsum(RANDOM.integers(1, 5, 14)).astype("m8[D]")
CUBE = xr.DataArray(DATA, {"time": DATES}, ("time", "y", "x"))


def runs_longer_than(planes, gaps=GAPS, axis=0):
    def line(marks):
        runs = [list(run) for _, run in groupby(marks)]
        return [mark and len(run) > planes for run in runs for mark in run]

    return np.apply_along_axis(line, axis, gaps)


def days_across(gaps):
    """As xarray has it: from the measurement before to the one after, or to the series' end."""
    before = [max(DATES[: n + 1][~gaps[: n + 1]], default=DATES[0]) for n in range(14)]
    after = [min(DATES[n:][~gaps[n:]], default=DATES[-1]) for n in range(14)]
    return np.subtract(after, before) / np.timedelta64(1, "D")


def found(data, max_gap, span):
    marked = Marked.of(data)
    limits = parse_max_gap(max_gap, marked, data.dims)
    return too_long(marked.read().__getitem__, limits, (span, slice(0, 6), slice(0, 5)))


@settings(max_examples=40, deadline=None, derandomize=True)
@given(limit=st.integers(0, 15), ends=st.sets(st.integers(0, 14), min_size=2, max_size=2))
def test_any_region_finds_the_runs_of_the_whole(limit, ends):
    span, order = slice(*sorted(ends)), np.random.default_rng(limit).permutation(14)
    expected = runs_longer_than(limit)
    np.testing.assert_array_equal(found(CUBE, {"T": limit}, span), expected[span])
    np.testing.assert_array_equal(found(CUBE[order], limit, span), expected[order][span])
    left = np.apply_along_axis(days_across, 0, GAPS) > limit
    np.testing.assert_array_equal(found(CUBE, {"time": f"{limit}D"}, span), left[span])
    np.testing.assert_array_equal(found(CUBE[::-1], f"{limit}D", span), left[::-1][span])


@pytest.mark.parametrize("way", ["whole", "by tiles", "lazy"])
def test_long_gaps_are_left_as_they_were(way):
    data = np.nan_to_num(DATA, nan=7)
    data = da.from_array(data, (3, 6, 5)) if way == "lazy" else data
    tile = None if way == "whole" else (7, 6, 5)
    result = tensorfill.complete(
        data, GAPS, axes="TYX", max_gap="T=2 X=3", method="smooth", tile=tile
    )
    long = runs_longer_than(2) | runs_longer_than(3, axis=2)
    np.testing.assert_array_equal(np.asarray(result.data) == 7, long)
    np.testing.assert_array_equal(result.missing, GAPS & ~long)


@pytest.mark.parametrize("same", ["144h", "6 days", np.timedelta64(6, "D"), datetime.timedelta(6)])
def test_a_duration_has_many_spellings(same):
    span = slice(0, 14)
    np.testing.assert_array_equal(found(CUBE, same, span), found(CUBE, "6D", span))


def test_times_that_are_numbers_count_in_their_unit():
    hours = (DATES - DATES[0]) / np.timedelta64(1, "h")
    cube = CUBE.assign_coords(time=("time", hours, {"units": "hours since 2020-01-01"}))
    result = tensorfill.complete(cube, max_gap="6D", method="smooth")
    np.testing.assert_array_equal(result.data.isnull(), found(CUBE, "6D", slice(0, 14)))


@pytest.mark.parametrize(
    ("max_gap", "cause"),
    [
        *((bad, "whole number of planes") for bad in (-1, 1.5, True, "1M", "1MS", [2])),
        ({"T": "3D"}, "no dates or times"),
        ({"Z": 2}, "name the axis 'Z'"),
    ],
)
def test_bad_limits_are_refused(max_gap, cause):
    with pytest.raises(tensorfill.InputError, match=cause):
        tensorfill.complete(DATA, axes="TYX", max_gap=max_gap)


def test_in_a_file_defects_count_towards_a_gap(tmp_path):
    stack = np.random.default_rng(0).normal(100, 2, (16, 24, 24))
    stack[3] = stack[8] = np.nan
    stack[9] = 0
    tensorfill.complete_file(
        stack, tmp_path / "out.npy", axes="TYX", detect="slices", max_gap=1, method="smooth"
    )
    filled = np.load(tmp_path / "out.npy")
    assert np.isfinite(filled[3]).all()
    np.testing.assert_array_equal(filled[4:], stack[4:])
