"""Where the planes lie: what files say of it, and what is written back."""

import numpy as np
import pytest
import rasterio
import tifffile

import tensorfill
from tensorfill.errors import InputError
from tensorfill.formats import Image, open_image, write_image

DATES = np.array(
    ["2019-12-31T23:10:05", "2020-02-29T01:00", "2020-03-05T07", "2021-03-05T09"], "M8[s]"
)


def test_coords_follow_their_axis():
    image = Image(np.zeros((3, 1, 4)), coords={0: [0, 1, 5], 1: [7]})
    moved = image.rearranged([2, None, 0])
    assert {axis: at.tolist() for axis, at in moved.coords.items()} == {2: [0, 1, 5]}
    assert image.derived(np.ones((3, 1, 4))).coords.keys() == {0, 1}


@pytest.mark.parametrize("coords", [{0: [1, 2]}, {2: [1, 2, 3]}, {0: list("abc")}, {"T": [1]}])
def test_coords_that_do_not_fit_are_refused(coords):
    with pytest.raises(InputError, match="coords"):
        Image(np.zeros((3, 4)), coords=coords)


def series(times):
    units = ("second", "micrometer", None, None)
    coords = {0: times, 1: np.array([2.0, 3, 7])}
    return Image(np.ones((4, 3, 5, 6), "u2"), "TZYX", (9, 2.5, 1, 1), None, units, coords=coords)


@pytest.mark.parametrize("name", ["a.zarr", "a.ome.zarr", "a.nc", "a.tif", "a.nii"])
@pytest.mark.parametrize("times", [np.array([0, 1.5, 2, 27]), DATES], ids=["seconds", "dates"])
def test_coords_are_written_or_named_as_lost(tmp_path, name, times):
    old = series(times)
    is_lost = "uneven" in str(write_image(tmp_path / name, old.rearranged([1, 0, 2, 3])))
    assert is_lost == (name == "a.nii" or (name == "a.tif" and times is DATES))
    new = open_image(tmp_path / name)
    for axis, letter in enumerate("" if is_lost else "TZ"):
        np.testing.assert_array_equal(new.coords[new.axes.index(letter)], old.coords[axis])


def test_ome_planes_give_their_times_in_the_axis_unit(tmp_path):
    planes = {"DeltaT": [0, 5, 1000, 1005, 4000, 4005], "DeltaTUnit": ["ms"] * 6}
    metadata = {"axes": "TCYX", "TimeIncrement": 1, "Plane": planes}
    tifffile.imwrite(tmp_path / "a.ome.tif", np.ones((3, 2, 5, 5), "u1"), metadata=metadata)
    assert open_image(tmp_path / "a.ome.tif").coords[0].tolist() == [0, 1, 4]


def scenes(folder, names, bands=1, west=lambda n: 5e5):
    folder.mkdir()
    for n, name in enumerate(names):
        grid = rasterio.Affine(30, 0, west(n), 0, -30, 4e6)
        with rasterio.open(
            folder / name, "w", "GTiff", 8, 6, bands, "EPSG:32633", grid, "int16", -1
        ) as file:
            file.write(np.where(np.eye(6, 8, n), -1, np.full((bands, 6, 8), n)).astype("i2"))
    return folder


@pytest.mark.parametrize(
    ("pattern", "unit"),
    [
        ("ndvi_%Y-%m-%d.tif", "D"),
        ("LC0{n}_190031_%Y%m%d_20230101.tif", "D"),
        ("S2{letter}_MSIL2A_%Y%m%dT%H%M%S_N0500.tif", "s"),
        ("MOD13Q1.A%Y%j.h18v04.061.tif", "D"),
        ("rain.%Y.%m.tif", "M"),
        ("t2m_%Y%m%d%H.tif", "h"),
    ],
)
def test_dates_in_the_names_of_files_are_coords(tmp_path, pattern, unit):
    names = [
        date.strftime(pattern.format(n=9 - n % 2, letter="BA"[n % 2]))
        for n, date in enumerate(DATES.tolist())
    ]
    image = open_image(scenes(tmp_path / "in", names))
    assert (image.axes, image.data[:, 5, 0].compute().tolist()) == ("TYX", [0, 1, 2, 3])
    np.testing.assert_array_equal(image.coords[0], DATES.astype(f"M8[{unit}]"))


@pytest.mark.parametrize("pattern", ["20200105_000{}.tif", "z{0}_20200105T12000{0}.tif"])
def test_slices_that_bear_a_date_are_still_counted(tmp_path, pattern):
    image = open_image(scenes(tmp_path / "in", map(pattern.format, (1, 2, 4))))
    assert (image.axes, image.shape[0], image.coords) == ("ZYX", 4, {})


@pytest.mark.parametrize("bands", [1, 2])
def test_a_folder_of_geotiffs_stays_on_the_map(tmp_path, bands):
    folder = scenes(tmp_path / "in", [f"{date}.tif" for date in DATES.astype("M8[D]")], bands)
    tensorfill.complete_file(folder, tmp_path / "b.tif", method="smooth")
    with rasterio.open(tmp_path / "b.tif") as result:
        assert (result.crs, result.transform.c, result.nodata) == ("EPSG:32633", 5e5, -1)
        assert result.colorinterp[0].name == "gray"
        if bands == 1:
            assert result.descriptions[1].startswith("2020-02-29")
            assert result.read()[:, 5, 0].tolist() == [0, 1, 2, 3]
    filled = open_image(tmp_path / "b.tif")
    assert (filled.data.size, filled.warnings) == (4 * bands * 48, ())
    np.testing.assert_array_equal(filled.estimates, open_image(folder).data == -1)


def test_scenes_on_different_grids_get_a_warning(tmp_path):
    folder = scenes(tmp_path / "in", ["a1.tif", "a2.tif"], west=lambda n: 5e5 + 30 * n)
    assert "different grids" in open_image(folder).warnings[0]
