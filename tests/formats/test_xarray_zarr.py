"""Zarr stores as xarray writes them, with results that xarray reads back."""

import numpy as np
import pytest
import xarray as xr
import zarr

from tensorfill.formats import Image, open_image, write_image

pytestmark = pytest.mark.filterwarnings("ignore:.*(onsolidated|multiple fill values)")

VALUES = (np.arange(2 * 4 * 6).reshape(2, 4, 6) % 9).astype(float)
VALUES[0] = 0


def gaps(image):
    marked = False if image.missing is None else image.missing
    return np.asarray((image.data == image.missing_value) | np.isnan(image.data) | marked)


def through_xarray(folder, image, version):
    zarr.create_group(folder / "out", zarr_format=version)
    write_image(folder / "out/v.zarr", image)
    return xr.open_zarr(folder / "out", consolidated=False)["v.zarr"].load()


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    ("encoding", "attributes"),
    [
        ({"dtype": "f4"}, {}),
        ({"dtype": "f4", "_FillValue": -9999.9}, {}),
        ({"dtype": "f4", "missing_value": 1e20, "_FillValue": None}, {}),
        ({"dtype": "i2", "_FillValue": -1, "scale_factor": 0.5}, {}),
        ({"dtype": "u1", "_FillValue": 0, "add_offset": -1.0}, {}),
        ({"dtype": "i2", "_FillValue": -1}, {"missing_value": [2, 3]}),
        ({"dtype": "i2", "_FillValue": None}, {}),
    ],
)
def test_the_same_voxels_are_missing_as_for_xarray(tmp_path, version, encoding, attributes):
    can_mark = encoding["dtype"] == "f4" or encoding["_FillValue"] is not None
    values = np.where(VALUES == 5, np.nan, VALUES) if can_mark else VALUES.astype("i2")
    dataset = xr.Dataset({"v": (("z", "y", "x"), values)})
    encoding = {"v": {**encoding, "chunks": (1, 4, 6)}}
    dataset.to_zarr(tmp_path / "a.zarr", zarr_format=version, encoding=encoding, consolidated=False)
    zarr.open_array(tmp_path / "a.zarr/v", mode="r+").attrs.update(attributes)
    old = xr.open_zarr(tmp_path / "a.zarr", consolidated=False).v.load()
    for path in ("a.zarr/v", "a.zarr"):
        np.testing.assert_array_equal(gaps(image := open_image(tmp_path / path)), old.isnull())
    np.testing.assert_array_equal(through_xarray(tmp_path, image, version), old)
    np.testing.assert_array_equal(gaps(open_image(tmp_path / "out/v.zarr")), old.isnull())
    if not can_mark and version == 2:  # with no fill value, a chunk of zeros has to be stored
        assert (tmp_path / "out/v.zarr/0.0.0").exists()


@pytest.mark.parametrize("dtype", ["f4", "u1"])
def test_a_marker_from_another_format_reaches_xarray(tmp_path, dtype):
    image = Image(VALUES.astype(dtype), "ZYX", missing_value=5)
    np.testing.assert_array_equal(through_xarray(tmp_path, image, 3).isnull(), VALUES == 5)


@pytest.mark.parametrize(("fill", "marker"), [(0, None), (-1024, None), (-9999, -9999)])
@pytest.mark.parametrize("version", [2, 3])
def test_a_plain_arrays_fill_value_is_a_marker_only_by_custom(tmp_path, version, fill, marker):
    zarr.create_array(tmp_path / "a.zarr", data=VALUES, fill_value=fill, zarr_format=version)
    assert open_image(tmp_path / "a.zarr").missing_value == marker


def test_zeros_stay_measured_in_a_store_of_an_earlier_release(tmp_path):
    attributes = {"_ARRAY_DIMENSIONS": list("zyx"), "tensorfill": {"finished": True}}
    zarr.create_group(tmp_path, zarr_format=2).create_array("a", data=VALUES, attributes=attributes)
    assert open_image(tmp_path / "a").missing_value is None
