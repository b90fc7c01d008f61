"""A mask is laid on by its position, or refused. GDAL and xarray write the files."""

import numpy as np
import pytest
import rasterio
import xarray as xr
from rasterio import Affine

import tensorfill
from tensorfill import InputError
from tensorfill.formats import Image, open_image, open_mask, write_image

pytestmark = pytest.mark.filterwarnings("ignore")
GRID = Affine(30, 0, 500_000, 0, -30, 4_000_000)
WIDE = (np.random.default_rng(0).random((20, 24)) < 0.3).astype(np.uint8)
MARKS, AROUND = WIDE[3:15, 5:21], Affine.translation(-5, -3)


def save(path, values, grid=GRID, crs="EPSG:32633", point=False, **options):
    """Write a raster in the format of its suffix."""
    if path.suffix in (".nc", ".zarr"):
        y = grid.f + grid.e * (np.arange(values.shape[0]) + 0.5)
        x = grid.c + grid.a * (np.arange(values.shape[1]) + 0.5)
        dataset = xr.Dataset({"v": (("y", "x"), values)}, {"y": y, "x": x})
        (dataset.to_netcdf if path.suffix == ".nc" else dataset.to_zarr)(path)
        return path
    driver = {".tif": "GTiff", ".img": "ENVI", ".png": "PNG"}[path.suffix]
    size = values.shape[::-1]
    with rasterio.open(path, "w", driver, *size, 1, crs, grid, values.dtype, **options) as raster:
        raster.write(values, 1)
        raster.update_tags(**{"AREA_OR_POINT": "Point"} if point else {})
    return path


def laid(mask, scene):
    return open_mask(mask, open_image(scene)).compute().squeeze()


@pytest.mark.parametrize("scene", ["a.tif", "a.img", "a.nc", "a.zarr"])
@pytest.mark.parametrize("mask", ["m.tif", "m.img", "m.nc", "m.zarr", "m.png"])
def test_a_wider_mask_marks_the_same_ground(tmp_path, scene, mask):
    scene = save(tmp_path / scene, np.zeros(MARKS.shape, "i2"))
    np.testing.assert_array_equal(laid(save(tmp_path / mask, WIDE, GRID * AROUND), scene), MARKS)


@pytest.mark.parametrize(
    ("name", "values", "change", "options"),
    [
        ("m.tif", WIDE, AROUND, {"point": True}),
        ("m.tif", MARKS[::-1], Affine(1, 0, 0, 0, -1, 12), {}),
        ("m.tif", MARKS.T, Affine.permutation(), {}),
        ("m.img", WIDE, AROUND, {}),
        ("m.png", WIDE, AROUND, {"worldfile": "yes"}),
    ],
)
def test_any_way_to_state_a_turned_grid(tmp_path, name, values, change, options):
    turned = GRID * Affine.rotation(20)
    mask = save(tmp_path / name, values, turned * change, **options)
    (tmp_path / "m.png.aux.xml").unlink(missing_ok=True)
    np.testing.assert_array_equal(laid(mask, save(tmp_path / "a.tif", MARKS, turned)), MARKS)


def test_coarser_classes_cover_whole_blocks(tmp_path):
    mask = save(tmp_path / "m.tif", WIDE * 9, GRID * AROUND * Affine.scale(2))
    expected = np.kron(WIDE, np.ones((2, 2)))[3:15, 5:21]
    np.testing.assert_array_equal(laid(f"{mask}=3,9", save(tmp_path / "a.tif", MARKS)), expected)


def test_a_shifted_mask_marks_its_own_ground_and_says_what_it_misses(tmp_path):
    scene = save(tmp_path / "a.tif", np.ones(MARKS.shape, "f4"))
    mask = save(tmp_path / "m.tif", MARKS, GRID * Affine.translation(-4, 0))
    report = tensorfill.complete_file(
        scene, tmp_path / "b.npy", mask=mask, method="smooth", save_mask=tmp_path / "e.npy"
    )
    np.testing.assert_array_equal(
        np.load(tmp_path / "e.npy"), np.pad(MARKS[:, 4:], [(0, 0), (0, 4)])
    )
    assert any("covers only 75%" in line for line in report.warnings)


@pytest.mark.parametrize(
    ("change", "crs", "cause"),
    [
        (Affine.translation(0.5, 0), "EPSG:32633", "shifted by 0.5"),
        (Affine.translation(16, 0), "EPSG:32633", "another part of space"),
        (Affine.scale(1.5), "EPSG:32633", "measure 45 x 45 and the data's 30 x 30"),
        (Affine.identity(), "EPSG:32634", "EPSG:32634, and the data in EPSG:32633"),
    ],
)
@pytest.mark.parametrize("name", ["m.tif", "m.img"])
def test_another_grid_is_refused(tmp_path, name, change, crs, cause):
    with pytest.raises(InputError, match=cause):
        laid(save(tmp_path / name, MARKS, GRID * change, crs), save(tmp_path / "a.tif", MARKS))


def test_planes_are_paired_by_their_dates(tmp_path):
    days = np.datetime64("2020-01-01", "ns") + np.array([0, 3, 4, 9, 20]).astype("m8[D]")
    clouds = xr.DataArray(WIDE.reshape(5, 8, 12), {"time": days}, ("time", "y", "x"), "v")
    clouds[::-1].to_netcdf(tmp_path / "m.nc")
    clouds[1:].assign_coords(time=days[1:] + np.timedelta64(10, "h")).to_netcdf(tmp_path / "a.nc")
    np.testing.assert_array_equal(laid(tmp_path / "m.nc", tmp_path / "a.nc"), clouds[1:])
    clouds[:4].to_netcdf(tmp_path / "early.nc")
    with pytest.raises(InputError, match="no plane at the data's 2020-01-21"):
        laid(tmp_path / "early.nc", tmp_path / "a.nc")


@pytest.mark.parametrize("suffix", [".ome.zarr", ".ome.tif", ".mrc"])
def test_a_microscopes_mask_lies_at_its_origin(tmp_path, suffix):
    def saved(name, values, start):
        image = Image(np.stack([values] * 2), "ZYX", (4, 2, 2), start, ("angstrom",) * 3)
        write_image(tmp_path / f"{name}{suffix}", image)
        return tmp_path / f"{name}{suffix}"

    scene = saved("a", MARKS, (0, 26, 30))
    np.testing.assert_array_equal(laid(saved("wide", WIDE, (0, 20, 20)), scene)[0], MARKS)
    with pytest.raises(InputError, match="another part of space"):
        laid(saved("shifted", MARKS, (0, 26, 34)), scene)
