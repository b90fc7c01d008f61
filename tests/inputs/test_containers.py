"""What xarrays, masked arrays and lists say beside their values."""

import numpy as np
import pytest
import xarray as xr

import tensorfill
from tensorfill.inputs.marked import Marked
from tensorfill.inputs.units import off_markers

VALUES = np.add.outer(np.arange(12.0), np.arange(16.0)) * np.ones((3, 1, 1))
DAYS = np.arange("2020-01-01", "2020-01-04", dtype="datetime64[D]").astype("datetime64[ns]")
COORDS = {"time": DAYS, "lat": np.linspace(36.1, 35, 12), "lon": np.linspace(-5, -3.5, 16)}
DATA = xr.DataArray(VALUES, COORDS, ("time", "lat", "lon"))
MASK = DATA.copy(data=np.random.default_rng(0).random(VALUES.shape) < 0.1)


def smooth(*arguments, **options):
    return tensorfill.complete(*arguments, method="smooth", **options)


@pytest.mark.parametrize(
    "mask",
    [
        MASK.sortby("lat").transpose("lon", "time", "lat"),
        MASK.isel(time=[2, 0, 1]).roll(lon=5, roll_coords=True),
        MASK.assign_coords(lat=MASK.lat.astype("f4")).sortby("lat").expand_dims("band"),
        MASK.reindex(lon=np.r_[-5.1, COORDS["lon"]], fill_value=True),
    ],
    ids=["flipped", "shuffled", "rounded", "larger"],
)
def test_a_mask_is_laid_on_by_its_coordinates(mask):
    np.testing.assert_array_equal(Marked.of(DATA, mask).read().gaps, MASK)
    np.testing.assert_array_equal(Marked.of(DATA, ignore=mask).read().ignored, MASK)


def test_a_mask_on_another_grid_is_refused():
    with pytest.raises(tensorfill.InputError, match=r"another grid.*'lon'"):
        smooth(DATA, MASK.assign_coords(lon=MASK.lon + 0.05))
    swath = {"height": (("lat", "lon"), VALUES[0])}
    with pytest.raises(tensorfill.InputError, match=r"another grid.*'height'"):
        smooth(DATA.assign_coords(swath), MASK.assign_coords(height=(("lat", "lon"), -VALUES[0])))


def test_the_markers_in_the_attributes_are_gaps():
    data = DATA.where(~MASK, -9999).assign_attrs(_FillValue=-9999, missing_value=[-1, -2])
    data[0, 5, 5] = -2
    assert smooth(data).missing.sum() == (data < 0).sum()
    assert tensorfill.find_defects(data, "spikes").sum() == 0


@pytest.mark.parametrize(
    ("dtype", "markers", "expected"),
    [("u1", [0], 1), ("u1", [255, 254], 253), ("i2", [-9999.0], -9998), ("f2", [0], 2.0**-24)],
)
def test_estimates_step_off_a_marker(dtype, markers, expected):
    filled = np.full(2, markers[0], dtype)
    moved = off_markers(filled, np.array([True, False]), [*markers, np.nan, 1e30, 0.5])
    assert (moved.dtype, moved.tolist()) == (dtype, [expected, markers[0]])


def test_every_array_of_a_tiled_result_can_be_stored(tmp_path):
    packing = {"dtype": "int16", "scale_factor": 0.5, "_FillValue": -1, "chunks": (3, 12, 16)}
    DATA.where(~MASK).to_dataset(name="v").to_zarr(tmp_path / "in.zarr", encoding={"v": packing})
    result = smooth(xr.open_zarr(tmp_path / "in.zarr").v, tile=(3, 7, 9), validate=True)
    arrays = {"v": result.data, "missing": result.missing, "error": result.uncertainty}
    xr.Dataset(arrays).to_zarr(tmp_path / "out.zarr")
    back = xr.open_zarr(tmp_path / "out.zarr")
    assert back.v.encoding["scale_factor"] == 0.5
    np.testing.assert_allclose(back.v, result.data, atol=0.25)
    np.testing.assert_array_equal(back.error, result.uncertainty)
    np.testing.assert_array_equal(back.missing, MASK)


def test_lists_keep_the_masks_of_their_planes():
    first, second, _ = np.ma.array(VALUES, mask=MASK.values)
    gaps = Marked.of([(first, VALUES[0]), [VALUES[0].tolist(), second]]).read().gaps
    np.testing.assert_array_equal(gaps[[0, 1], [0, 1]], MASK[:2])
    assert gaps.sum() == MASK[:2].sum()


def test_what_was_masked_and_is_ignored_stays_masked():
    land = np.broadcast_to(np.arange(16) < 3, VALUES.shape)
    filled = smooth(np.ma.array(VALUES, mask=MASK.values | land), ignore=land).data
    np.testing.assert_array_equal(filled.mask, land)
