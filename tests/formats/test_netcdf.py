import subprocess
import sys
from unittest.mock import ANY

import dask.array as da
import netCDF4
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import netcdf_file

import tensorfill
from tensorfill.formats import Image, lazy, open_image, reports, write_image
from tensorfill.formats.packing import Packing

DIMENSIONS = ("time", "lat", "lon")
SEA = 20 + np.add.outer(np.add.outer(np.arange(4), np.arange(6) / 7), np.arange(8) / 3)
CLOUD = (1, slice(2, 4), slice(3, 6))


def save(path, stored, kind="NETCDF4", options=None, **attributes):
    """Write numbers as they are into a file like a satellite product."""
    with netCDF4.Dataset(path, "w", format=kind) as file:
        file.title = "Méditerranée"
        steps = {"time": (100, 2), "lat": (36, -0.25), "lon": (-5, 0.5)}
        units = {"time": "days since 2017-01-01", "lat": "degrees_north", "lon": "degrees_east"}
        for name, size in zip(DIMENSIONS, stored.shape, strict=True):
            file.createDimension(name, None if name == "time" else size)
            positions = file.createVariable(name, "f4", (name,))
            positions[:], positions.units = (
                steps[name][0] + steps[name][1] * np.arange(size),
                units[name],
            )
        file.createVariable("sea", "i1", DIMENSIONS[1:])[:] = 1
        fill = attributes.pop("_FillValue", None)
        sst = file.createVariable("sst", stored.dtype, DIMENSIONS, fill_value=fill, **options or {})
        sst[:] = stored
        sst.setncatts(attributes)
    return path


def stored(path, name="sst"):
    with netCDF4.Dataset(path) as file:
        file.set_auto_maskandscale(False)
        return file[name][:]


def values(path, name="sst"):
    with netCDF4.Dataset(path) as file:
        return file[name][:]


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF4"])
def test_a_packed_product_comes_back_with_only_its_gaps_changed(tmp_path, kind):
    packed = np.rint((SEA - 25) / 0.001).astype("i2")
    packed[CLOUD], packed[2, 2, 2], packed[3, 3, 3] = -32768, 30001, -999
    source = save(
        tmp_path / "in.nc", packed, kind, _FillValue=-32768, missing_value=np.int16(-999),
        scale_factor=np.float32(0.001), add_offset=np.float32(25), valid_max=np.int16(30000),
    )  # fmt: skip
    gaps = values(source).mask
    report = tensorfill.complete_file(source, target := tmp_path / "out.nc", method="smooth")
    assert not report.warnings
    assert gaps.sum() == 8
    assert not np.ma.is_masked(values(target))
    np.testing.assert_array_equal(stored(target)[~gaps], packed[~gaps], strict=True)
    np.testing.assert_allclose(values(target), SEA, atol=0.3)
    with (
        xr.open_dataset(source, decode_cf=False) as old,
        xr.open_dataset(target, decode_cf=False) as new,
    ):
        del new.sst.attrs[reports.KEY]
        xr.testing.assert_identical(new.copy(data={"sst": old.sst, "sea": new.sea}), old)
    with netCDF4.Dataset(target) as file:
        assert (file.data_model, file.dimensions["time"].isunlimited()) == (kind, True)


def test_coordinates_give_the_axes_and_the_calibration(tmp_path, holds):
    image = open_image(save(tmp_path / "a.nc", SEA))
    holds(image, SEA)
    assert (image.axes, image.scale) == ("TYX", (2, 0.25, 0.5))
    assert (image.translation, image.units) == ((100, 36, -5), ("day", None, None))
    np.testing.assert_allclose(image.affine @ [7, 5, 0, 1], [-1.5, 34.75, 0, 1])
    (warning,) = write_image(tmp_path / "a.npy", image)
    assert all(word in warning for word in ("coordinates", "attributes", "other variables"))


def test_uneven_coordinates_are_not_a_step(tmp_path):
    with netCDF4.Dataset(save(tmp_path / "a.nc", SEA), "r+") as file:
        file["time"][:] = [1, 2, 3, 9]
    assert open_image(tmp_path / "a.nc").along("T") == (1, 0, None)


@pytest.mark.parametrize(
    ("dtype", "numbers", "attributes"),
    [
        ("f4", [1, 99999, np.nan, 2], {"_FillValue": 99999}),
        ("f4", [1, 1e20, -1, 2], {"missing_value": np.float32([1e20, -1])}),
        ("f8", [1, -0.5, 40.5, 40], {"valid_range": [0.0, 40.0]}),
        ("f4", [1, 9.969209968386869e36, np.nan, 2], {}),
        ("i2", [1, -32767, 101, 100], {"valid_max": np.int16(100)}),
        ("u1", [10, 9, 0, 255], {"valid_min": np.uint8(10), "_FillValue": 0}),
        ("i1", [-2, -1, -1, 3], {"_Unsigned": "true", "_FillValue": -1, "scale_factor": 0.5}),
        ("i4", [2**30 + 1, 7, 7, -3], {"_FillValue": 7, "scale_factor": -2.0, "add_offset": 1.0}),
    ],
)
def test_gaps_and_values_are_those_that_the_library_reads(tmp_path, dtype, numbers, attributes):
    source = save(tmp_path / "a.nc", np.array(numbers, dtype).reshape(1, 2, 2), **attributes)
    image = open_image(source)
    ours = image.data.compute().ravel()
    assert list(np.isnan(ours) | (ours == image.missing_value)) == [False, True, True, False]
    np.testing.assert_array_equal(ours[[0, 3]], values(source).ravel()[[0, 3]])
    write_image(tmp_path / "b.nc", image)  # gaps that were left alone keep their own numbers
    assert stored(tmp_path / "b.nc").tobytes() == stored(source).tobytes()


def test_attributes_in_other_types_are_understood(tmp_path):
    numbers = np.int16([[[0, 900], [-999, 1100]]])
    limits = np.float32([200, 310])  # in real values, as in NCEP's reanalysis
    packing = {"scale_factor": 0.1, "add_offset": 210.0}
    source = save(tmp_path / "a.nc", numbers, valid_range=limits, missing_value="-999", **packing)
    np.testing.assert_allclose(open_image(source).data.ravel(), [210, 300, np.nan, np.nan])


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.sampled_from(["u1", "i1", "i2", "f4"]),
    st.lists(st.integers(0, 127), min_size=1, max_size=4),
    st.sampled_from([1.0, 0.25, -3.0]),
    st.lists(st.integers(-2000, 2000).map(lambda n: n / 4), max_size=8),
)
def test_an_estimate_is_never_stored_as_a_gap(dtype, markers, scale, more):
    packing = Packing(np.dtype(dtype), np.dtype("f8"), scale, 5.0, tuple(markers), 0, 127)
    estimates = np.array([5.0 + scale * marker for marker in markers] + more)
    numbers = packing.updated(np.full(len(estimates), markers[0], dtype), estimates)
    assert not np.isnan(packing.decode(numbers)).any()
    wanted = np.clip((estimates - 5) / scale, 0, 127)
    assert np.abs(numbers - wanted).max() <= len(markers) + 0.5


@pytest.mark.parametrize("marker", [0, 255])
def test_integer_estimates_beside_the_fill_value_are_not_gaps(tmp_path, marker):
    ramp = np.broadcast_to(np.uint8([200, 150, 100, 50, 1, 0, 0, 0]), (3, 6, 8))
    source = save(tmp_path / "a.nc", ramp ^ np.uint8(marker), _FillValue=marker)
    tensorfill.complete_file(source, tmp_path / "b.nc", method="smooth")
    assert not np.ma.is_masked(values(tmp_path / "b.nc"))


def test_land_is_left_alone_by_a_mask_whose_latitudes_run_the_other_way(tmp_path):
    data, land = SEA.astype("f4"), np.zeros(SEA.shape[1:], "i1")
    land[:2, :3] = 1
    data[CLOUD], data[:, land == 1] = 99999, -1
    source = save(tmp_path / "a.nc", data, _FillValue=99999, missing_value=np.float32(-1))
    with xr.open_dataset(source, decode_cf=False) as file:
        file.sea.copy(data=land).sortby("lat").to_netcdf(tmp_path / "land.nc")
    tensorfill.complete_file(
        source, tmp_path / "b.nc", ignore=tmp_path / "land.nc", method="smooth"
    )
    np.testing.assert_allclose(stored(tmp_path / "b.nc"), np.where(land, -1, SEA), atol=0.3)


@pytest.mark.parametrize("rounding", [{"significant_digits": 2}, {"least_significant_digit": 1}])
def test_measured_values_are_not_rounded_again(tmp_path, monkeypatch, rounding):
    monkeypatch.setattr(lazy, "CHUNK_BYTES", 100)
    data = SEA.astype("f4")
    data[CLOUD] = np.nan
    options = {"compression": "zlib", "chunksizes": (1, 3, 3)}
    is_option = "significant_digits" in rounding
    source = save(
        tmp_path / "a.nc",
        data,
        options=options | rounding if is_option else options,
        **{} if is_option else rounding,
    )
    tensorfill.complete_file(source, tmp_path / "b.nc", method="smooth")
    measured = ~np.isnan(data)
    np.testing.assert_array_equal(stored(tmp_path / "b.nc")[measured], stored(source)[measured])
    with netCDF4.Dataset(source) as old, netCDF4.Dataset(tmp_path / "b.nc") as new:
        assert new["sst"].__dict__ == old["sst"].__dict__ | {reports.KEY: ANY}
        assert new["sst"].filters() == old["sst"].filters()


def test_groups_are_kept_and_their_variables_picked_by_path(tmp_path, refused):
    with netCDF4.Dataset(source := save(tmp_path / "a.nc", SEA), "r+") as file:
        file.createVariable("quality", "i1", DIMENSIONS).flag_values = np.int8([0, 1])
    assert open_image(source).native["netcdf"]["name"] == "sst"
    with netCDF4.Dataset(source, "r+") as file:
        file.createVariable("ocean/salt", "f8", DIMENSIONS)[:] = np.where(
            SEA[1, 2, 3] == SEA, np.nan, SEA
        )
        file.createVariable("ocean/ship", str, ("time",))[0] = "Hespérides"
    refused("several arrays.*'ocean/salt'", open_image, source)
    tensorfill.complete_file(source, tmp_path / "b.nc", key="/ocean/salt", method="smooth")
    np.testing.assert_allclose(values(tmp_path / "b.nc", "ocean/salt"), SEA, atol=0.3)
    assert values(tmp_path / "b.nc", "ocean/ship")[0] == "Hespérides"
    assert open_image(source, key="ocean/salt").scale == (2, 0.25, 0.5)


def test_a_mask_has_the_coordinates_but_not_the_packing(tmp_path):
    image = open_image(
        save(tmp_path / "a.nc", SEA.astype("i2"), "NETCDF3_CLASSIC", scale_factor=0.1)
    )
    write_image(tmp_path / "mask.nc", image.derived(da.from_array(SEA > 22)))
    with xr.open_dataset(tmp_path / "a.nc") as old, xr.open_dataset(tmp_path / "mask.nc") as new:
        np.testing.assert_array_equal(new.sst, SEA > 22)
        assert new.coords.to_dataset().identical(old.coords.to_dataset())


@pytest.mark.parametrize("dtype", ["u1", "u2", "i2", "i8", "f4"])
def test_another_formats_image_gets_coordinates_and_no_false_gaps(tmp_path, noise, dtype):
    data = noise(2, 3, 4, 5, dtype=dtype)
    data[0, 0, 0, 0] = netCDF4.default_fillvals[dtype]
    units = (None, *["micrometer"] * 3)
    old = Image(data, "CZYX", (1, 2, 0.5, 0.25), (0, 1, 2, 3), units, ("DAPI", "α-tubulin"))
    assert write_image(tmp_path / "a.nc", old) == ()
    assert not np.ma.is_masked(values(tmp_path / "a.nc", "data"))
    np.testing.assert_array_equal(stored(tmp_path / "a.nc", "data"), data, strict=True)
    np.testing.assert_array_equal(stored(tmp_path / "a.nc", "x"), 3 + 0.25 * np.arange(5))
    new = open_image(tmp_path / "a.nc")
    for name in ("axes", "scale", "translation", "units", "channel_names"):
        assert getattr(new, name) == getattr(old, name)


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA", "NETCDF4"])
def test_a_truncated_file_is_refused_not_read_as_zeros(tmp_path, refused, capfd, kind):
    path = save(tmp_path / "a.nc", SEA, kind)
    image, whole = open_image(path), path.read_bytes()
    for length in (len(whole) - (8 if kind == "NETCDF3_CLASSIC" else 400), 50):
        path.write_bytes(whole[:length])
        refused("truncated", open_image, path)
        refused("truncated", image.data.compute)
    assert capfd.readouterr() == ("", "")


def test_a_classic_file_is_told_by_its_content(tmp_path, holds):
    holds(open_image(save(tmp_path / "sst.20170101", SEA, "NETCDF3_CLASSIC")), SEA)


def test_a_big_endian_variable_stays_right(tmp_path):
    packed = np.rint(SEA * 100).astype(">i2")
    packed[CLOUD] = -1
    options = {"endian": "big"}
    source = save(tmp_path / "a.nc", packed, options=options, _FillValue=-1, scale_factor=0.01)
    tensorfill.complete_file(source, tmp_path / "b.nc", method="smooth")
    np.testing.assert_allclose(values(tmp_path / "b.nc").filled(0), SEA, atol=0.3)


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"])
@pytest.mark.parametrize(("records", "others"), [(3, 0), (None, 0), (None, 1)])
def test_a_classic_file_must_have_its_last_value(tmp_path, refused, kind, records, others):
    with netCDF4.Dataset(path := tmp_path / "a.nc", "w", format=kind) as file:
        file.history = "é" * 3000  # more than the values
        for name, size in zip("tyx", (records, 3, 3), strict=True):
            file.createDimension(name, size)
        for name in ["other"] * others + ["v"]:
            file.createVariable(name, "i2", tuple("tyx"))[:3] = np.full((3, 3, 3), 257)
    assert (open_image(path, key="v").data == 257).all()
    path.write_bytes(path.read_bytes()[: path.read_bytes().rindex(b"\1\1") + 1])
    refused("truncated", open_image, path, key="v")


@pytest.mark.parametrize("fill_value", [np.nan, -99.0])
def test_a_fill_value_of_another_type_does_not_stop_the_writing(tmp_path, fill_value):
    with netcdf_file(tmp_path / "a.nc", "w") as file:
        for name, size in zip(DIMENSIONS, SEA.shape, strict=True):
            file.createDimension(name, size)
        file.createVariable("lon", "f", ("lon",))._FillValue = np.float64(fill_value)
        sst = file.createVariable("sst", "h", DIMENSIONS)
        sst[:], sst.scale_factor, sst._FillValue = 100 * SEA, 0.01, np.float64(fill_value)
        sst[0, 0, 0] = -99
    image = open_image(tmp_path / "a.nc")
    write_image(tmp_path / "b.nc", image, report={"method": "smooth"})
    np.testing.assert_array_equal(open_image(tmp_path / "b.nc").data, image.data)
    assert values(tmp_path / "b.nc").count() == SEA.size - (fill_value == -99)
    write_image(tmp_path / "mask.nc", image.derived(image.data > 22))


@pytest.mark.parametrize("folder", ["/geo", "../geo"])
def test_coordinates_may_be_named_by_a_path(tmp_path, folder):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("row", 6), file.createDimension("col", 5)
        for name in ("/geo/lat", "/science/sst"):
            file.createVariable(name, "f4", ("row", "col"))[:] = 1
        file["science/sst"].coordinates = f"{folder}/lat /absent/lon"
    image = open_image(tmp_path / "a.nc")
    assert image.native["netcdf"]["name"] == "science/sst"
    write_image(tmp_path / "mask.nc", image.derived(image.data > 0))
    assert open_image(tmp_path / "mask.nc").native["netcdf"]["name"] == "sst"


def test_the_library_needs_no_folder_that_is_not_ascii(tmp_path, monkeypatch, holds):
    def as_on_windows(path, *args, **options):
        if not str(path).isascii():
            raise PermissionError(13, "Permission denied")
        return real(path, *args, **options)

    (folder := tmp_path / "Plön").mkdir()
    source, real = save(folder / "海.nc", SEA), netCDF4.Dataset
    monkeypatch.setattr(netCDF4, "Dataset", as_on_windows)
    write_image(folder / "é.nc", open_image(source).with_data(SEA + 1))
    holds(open_image(folder / "é.nc"), SEA + 1)
    assert len(list(folder.iterdir())) == 2


def test_xarray_may_have_the_file_open_and_read_beside_us(tmp_path):
    """In a process of its own, as the failure is a crash."""
    program = """
import numpy as np, xarray as xr
from tensorfill.formats import open_image, reports, write_image
from tensorfill.formats.netcdf import reading
reading.CHUNK_BYTES = 2048
values = (("band", "y", "x"), np.random.default_rng(0).random((60, 16, 16)))
packed = {"v": {"zlib": True, "chunksizes": (1, 16, 16)}}
xr.Dataset({"v": values}, {"band": list(map(str, range(60)))}).to_netcdf("a.nc", encoding=packed)
theirs = xr.open_dataset("a.nc", chunks={"band": 1}).v.data
ours = open_image("a.nc")
assert (ours.data == theirs).all().compute(num_workers=2)
write_image("b.nc", ours.derived(theirs > 0.5))
"""
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True, timeout=300)
