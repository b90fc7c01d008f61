"""The CF conventions, alike in NetCDF, zarr and HDF5."""

import cftime
import h5py
import numpy as np
import pytest
import xarray as xr

import tensorfill
from tensorfill.formats import open_image, times

pytestmark = pytest.mark.filterwarnings("ignore:.*(onsolidated|specification)")
DATES = np.datetime64("2020-02-27T06:30", "ns") + np.array([0, 1, 5, 40], "m8[D]")
CODES = {"flag_values": np.uint8([251, 253, 254]), "flag_meanings": "lake cloud land_mask"}


def saved(dataset, path):
    if path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            for name, variable in dataset.items():
                file.create_dataset(name, data=variable.values).attrs.update(variable.attrs)
    elif path.suffix == ".nc":
        dataset.to_netcdf(path)
    else:
        dataset.to_zarr(path, zarr_format=int(path.stem[-1]))
    return path


@pytest.mark.parametrize("name", ["a.nc", "v2.zarr", "v3.zarr"])
def test_coordinates_are_those_that_xarray_wrote(tmp_path, name):
    depth = ("depth", [0, 5, 50.0], {"units": "m"})
    places = {"time": DATES, "depth": depth, "lat": [3.0, 2.5], "lon": [7.0, 8.0]}
    dataset = xr.Dataset({"v": (tuple(places), np.ones((4, 3, 2, 2)))}, places)
    path = saved(dataset, tmp_path / name)
    for image in map(open_image, [path] if name == "a.nc" else [path, path / "v"]):
        assert (image.axes, image.coords.keys()) == ("TZYX", {0, 1})
        np.testing.assert_array_equal(image.coords[0], DATES)
        assert (image.coords[1].tolist(), image.units[1]) == ([0, 5, 50], "meter")
        assert (image.affine @ [1, 1, 0, 1])[:2].tolist() == [8, 2.5]


@pytest.mark.parametrize("name", ["a.nc", "v3.zarr"])
def test_times_may_be_an_auxiliary_coordinate(tmp_path, name):
    dataset = xr.Dataset({"v": (("scene", "y", "x"), np.ones((4, 3, 3)))}, {"t": ("scene", DATES)})
    image = open_image(saved(dataset, tmp_path / name))
    assert image.axes == "TYX"
    np.testing.assert_array_equal(image.coords[0], DATES)


@pytest.mark.parametrize(
    ("units", "calendar", "number"),
    [
        ("hours since 1-1-1 00:00:0.0", "standard", 17_700_000.5),
        ("days since 1500-02-01", "gregorian", 190_000.25),
        ("days since 0001-01-01", "proleptic_gregorian", 737_000),
        ("seconds since 1992-10-8 15:15:42.5 -06:00", None, 12.25),
        ("Minutes since 2000-01-01T12:00:00Z", "standard", -90),
        ("milliseconds since 1970-01-01 00:00:00 UTC", None, 1_600_000_000_123),
    ],
)
def test_times_are_those_that_cftime_reads(units, calendar, number):
    date, absent = times.decode(np.array([number, np.nan]), units, calendar)
    theirs = cftime.num2date(number, units.lower().replace("1t", "1 "), calendar or "standard")
    assert date == np.datetime64(theirs.isoformat())
    assert np.isnat(absent)


@pytest.mark.parametrize(
    ("units", "calendar"),
    [("days since 2000-01-01", "360_day"), ("months since 1960-01-01", None), ("days", None)],
)
def test_times_that_are_no_dates_stay_numbers(units, calendar):
    assert times.decode(np.arange(3), units, calendar) is None


def sea_ice(**attributes):
    ice = np.full((3, 8, 8), 50, "u1")
    ice[:, :2], ice[1, 5, 5] = 254, 253
    return xr.Dataset({"ice": (("time", "y", "x"), ice, {**CODES, **attributes})})


@pytest.mark.parametrize("name", ["a.nc", "v3.zarr", "a.h5"])
@pytest.mark.parametrize("quantity", [{"units": "%"}, {"valid_range": np.uint8([0, 100])}])
def test_a_quantitys_codes_are_kept_but_those_for_gaps(tmp_path, name, quantity):
    source, target = saved(sea_ice(**quantity), tmp_path / name), tmp_path / "b.nc"
    report = tensorfill.complete_file(source, target, method="smooth")
    assert any("254 'land_mask'" in line for line in report.warnings)
    with xr.open_dataset(target, decode_cf=False) as result:
        (ice,) = result.data_vars.values()
        assert (ice[:, :2] == 254).all()
        assert (ice[:, 2:] == 50).all()


def test_signed_codes_of_unsigned_bytes_are_found(tmp_path):
    dataset = sea_ice(_Unsigned="true", units="%", flag_values=np.int8([-5, -3, -2]))
    image = open_image(saved(dataset.astype("i1"), tmp_path / "a.nc"))
    assert (image.ignore.sum().compute(), image.missing.sum().compute()) == (48, 1)


def test_classes_are_not_codes(tmp_path):
    image = open_image(saved(sea_ice(units="1"), tmp_path / "a.nc"))
    assert (image.ignore, image.missing, image.warnings) == (None, None, ())
