"""Coordinates, from the user's values to the solvers' positions."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tensorfill
from tensorfill.in_memory.problems import make_problem
from tensorfill.in_memory.request import Request
from tensorfill.inputs.marked import Marked
from tensorfill.inputs.units import Units
from tensorfill.tiled.source import Source

DAYS = np.array([0, 2, 4, 10, 12])
DATES = np.datetime64("2020-01-01") + DAYS.astype("m8[D]")
STACK = np.random.default_rng(0).random((5, 6, 7))


def positions(data=STACK, coords=None, axes=None):
    return Marked.of(data, axes=axes, coords=coords).coords.positions(0)


def labelled(values, name="time"):
    return xr.DataArray(STACK, dims=(name, "y", "x"), coords={name: values})


@pytest.mark.parametrize(
    "values",
    [
        DAYS,
        DAYS.astype("u1")[::-1].max() - DAYS.astype("u1"),
        list(1e9 + 0.5 * DAYS),
        DATES,
        DATES.astype("M8[ns]"),
        DATES.tolist(),
        DATES.astype(str),
        DAYS.astype(str),
        [f"{date}T00:00:00Z" for date in DATES],
        pd.DatetimeIndex(DATES).tz_localize("Asia/Tokyo"),
        [datetime.timedelta(hours=int(n)) for n in DAYS],
        xr.DataArray(DATES.astype("M8[ns]")),
    ],
)
def test_numbers_and_dates_become_positions_in_steps(values):
    np.testing.assert_allclose(positions(coords={0: values}), DAYS / 2)


def test_coordinates_are_keyed_as_planes_are_or_by_an_xarrays_names():
    for coords in ({"T": DAYS}, {"t": DAYS}, {-3: DAYS}, DAYS):
        np.testing.assert_allclose(positions(coords=coords, axes="TYX"), DAYS / 2)
    np.testing.assert_allclose(positions(labelled(range(5), "depth"), {"depth": DAYS}), DAYS / 2)


def test_an_xarrays_own_count_unless_they_are_dropped():
    np.testing.assert_allclose(positions(labelled(DAYS)), DAYS / 2)
    assert positions(labelled(DAYS), {"T": None}) is None
    scenes = labelled(list("abcde"), "scene").assign_coords(taken=("scene", DATES.astype("M8[ns]")))
    np.testing.assert_allclose(positions(scenes), DAYS / 2)


def test_a_climate_models_calendar_is_understood():
    dates = xr.date_range("2001-02-25", periods=13, calendar="360_day", use_cftime=True)[DAYS]
    np.testing.assert_allclose(positions(labelled(dates)), DAYS / 2)


@pytest.mark.parametrize(
    "values",
    [np.float32(35 + np.arange(5) / 10), [9, 7, 5, 3, 1], list("abcde"), [1] * 5, [np.nan] * 5],
)
def test_own_coordinates_that_are_even_or_say_nothing_give_no_positions(values):
    assert positions(labelled(values)) is None


def test_longitudes_that_wrap_around_are_not_sorted():
    assert positions(labelled([350, 355, 0, 5, 10], "lon")) is None


def test_repeated_and_absent_values_get_the_obvious_reading():
    np.testing.assert_allclose(positions(labelled([0, 1, 1, 2, 5])), [0, 1, 1.01, 2, 5])
    np.testing.assert_allclose(positions(labelled([0, 1, 2, np.nan, 8])), [0, 1, 2, 5, 8])


@pytest.mark.parametrize(
    ("coords", "words"),
    [
        ({0: DAYS[:4]}, "each of its 5 planes"),
        ({0: 2.0}, "each of its 5 planes"),
        ({0: [0, 1, np.nan, 3, 4]}, "no value for plane 2"),
        ({0: [0, 1, None, 3, 4]}, "no value for plane 2"),
        ({0: np.ma.masked_equal(DAYS, 4)}, "no value for plane 2"),
        ({0: [*DATES[:4].tolist(), None]}, "no value for plane 4"),
        ({0: [3] * 5}, "does not tell the planes apart"),
        ({0: list("abcde")}, "numbers, dates or durations"),
        ({0: DAYS * 1j}, "numbers, dates or durations"),
        ({"W": DAYS}, "The coords name the axis 'W'"),
    ],
)
def test_bad_coordinates_are_refused(coords, words):
    with pytest.raises((tensorfill.InputError, tensorfill.InputTypeError), match=words):
        tensorfill.complete(STACK, coords=coords)


def test_positions_are_cropped_with_the_data():
    marked = Marked.of(STACK[None], coords={1: DAYS})
    region = np.s_[0:1, 1:5, 0:6, 0:7]
    source = pickle.loads(pickle.dumps(Source.of(marked)))
    for damaged in (marked.read()[region], source.read(region)):
        problem = make_problem(damaged, Request.parse("complete", "smooth", {}), Units())
        assert problem.cropped(np.s_[1:3, 0:6, 0:7]).positions[0].tolist() == [2, 5]


def test_shuffled_planes_are_filled_as_sorted_ones():
    gaps, order = np.random.default_rng(1).random(STACK.shape) < 0.2, [3, 0, 4, 2, 1]
    plain = tensorfill.complete(STACK, gaps, coords={0: DATES}, method="smooth")
    mixed = tensorfill.complete(
        STACK[order], gaps[order], coords={0: DATES[order]}, method="smooth"
    )
    np.testing.assert_array_equal(mixed.data, plain.data[order])
