"""TIFFs as GDAL writes them, with results that GDAL reads back."""

from dataclasses import replace

import numpy as np
import pytest
import tifffile

import tensorfill
from tensorfill.formats import open_image, write_image

rasterio = pytest.importorskip("rasterio")

Y, X = np.mgrid[:32, :48]
HOLE = (Y == 5) & (X > 9)
LOWEST = float(np.finfo("f4").min)
PLACE = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 2, 5e5, 1, -30, 4e6)}


def create(path, dtype, count=1, **options):
    return rasterio.open(path, "w", "GTiff", 48, 32, count, dtype=dtype, **PLACE, **options)


def fill(source, target, **options):
    return tensorfill.complete_file(source, target, method="smooth", **options)


def gaps(image):
    marked = False if image.missing is None else image.missing
    return np.asarray((image.data == image.missing_value) | marked)


@pytest.mark.parametrize(
    ("dtype", "text", "stored"),
    [
        ("f4", "-3.4028234663852886e+38", LOWEST),
        ("f4", "-3.40282e+38", LOWEST),
        ("f4", "-3.40282e+38", -3.40282e38),
        ("f4", "-3,4028234663852886e+038", LOWEST),
        ("f4", "3.4028235E+38", -LOWEST),
        ("f4", "-1.7976931348623157e+308", LOWEST),
        ("f8", "-1.79769e+308", np.finfo("f8").min),
        ("f4", " -9999.9 ", -9999.9),
        ("i2", "-9999.0", -9999),
        ("i4", "-2.147483648e+09", -(2**31)),
        ("u8", "18446744073709551615", 2**64 - 1),
        ("u1", "-9999", None),
        ("u1", "nan", None),
        ("i2", "0.5", None),
        ("f4", "-1.#IND", None),
    ],
)
def test_nodata_in_any_spelling_marks_its_voxels_and_never_the_zeros(tmp_path, dtype, text, stored):
    values = (X % 7).astype(dtype)
    values[HOLE] = 1 if stored is None else stored
    tifffile.imwrite(tmp_path / "a.tif", values, extratags=[(42113, "s", 0, text)])
    image = open_image(tmp_path / "a.tif")
    np.testing.assert_array_equal(gaps(image), HOLE & (stored is not None))
    assert image.warnings == ()
    write_image(tmp_path / "b.tif", image)
    with tifffile.TiffFile(tmp_path / "b.tif") as new:
        assert new.pages[0].tags[42113].value == text.strip()


def test_nodata_that_is_no_number_is_reported(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", X, extratags=[(42113, "s", 0, "none")])
    image = open_image(tmp_path / "a.tif")
    assert image.missing_value is None
    assert "'none', which is not a number" in image.warnings[0]


@pytest.mark.parametrize("nodata", [LOWEST, np.nan, None])
@pytest.mark.parametrize(
    "layout",
    [
        {"tiled": True, "blockxsize": 16, "blockysize": 16, "compress": "lzw"},
        {"blockysize": 8},
        {"blockysize": 16, "interleave": "band"},
    ],
)
def test_absent_tiles_and_strips_are_read_as_gdal_reads_them(tmp_path, holds, layout, nodata):
    with create(tmp_path / "a.tif", "float32", 2, nodata=nodata, sparse_ok=True, **layout) as file:
        file.write(np.ones((2, 16, 48), "f4"), window=((16, 32), (0, 48)))
    with rasterio.open(tmp_path / "a.tif") as file, tifffile.TiffFile(tmp_path / "a.tif") as tiff:
        assert 0 in tiff.pages[0].databytecounts
        image = open_image(tmp_path / "a.tif")
        holds(image, np.moveaxis(file.read(), 0, image.axes.index("C")))


@pytest.mark.parametrize(
    "options",
    [
        {"photometric": "minisblack"},
        {"photometric": "minisblack", "interleave": "band", "endianness": "big"},
        {"photometric": "rgb", "alpha": "unspecified", "compress": "deflate"},
        {"photometric": "rgb", "alpha": "yes", "tiled": True},
    ],
)
def test_gdal_finds_all_that_it_wrote_in_the_result(tmp_path, options):
    values = np.stack([np.where(HOLE, 250, X + band) for band in range(4)]).astype("u1")
    with create(tmp_path / "a.tif", "uint8", 4, nodata=250, **options) as file:
        file.write(values)
        file.descriptions, file.scales = ("blå", "green", "red", "near <IR>"), (0.1,) * 4
        file.update_tags(TIFFTAG_ARTIST="Zoë", TIFFTAG_SOFTWARE="survey 2", mission="7")
    report = fill(tmp_path / "a.tif", tmp_path / "b.tif")
    assert (report.filled, report.warnings) == (4 * HOLE.sum(), [])
    with rasterio.open(tmp_path / "a.tif") as old, rasterio.open(tmp_path / "b.tif") as new:
        for name in ("crs", "transform", "nodata", "descriptions", "scales", "colorinterp"):
            assert getattr(new, name) == getattr(old, name)
        assert new.tags().items() >= old.tags().items()
        assert "TIFFTAG_IMAGEDESCRIPTION" not in new.tags()
        assert new.read_masks().all()
        np.testing.assert_array_equal(new.read()[:, ~HOLE], values[:, ~HOLE])


def test_grey_bands_are_channels_and_a_mask_of_them_is_placed_but_not_scaled(tmp_path):
    with create(tmp_path / "a.tif", "int16", 3, nodata=0) as file:
        file.descriptions, file.scales = ("a", "b", "c"), (0.1,) * 3
    image = open_image(tmp_path / "a.tif")
    assert (image.axes, image.channel_names) == ("YXC", ("a", "b", "c"))
    assert write_image(tmp_path / "b.tif", image.derived(image.data > 0)) == ()
    with rasterio.open(tmp_path / "b.tif") as new:
        assert (new.transform, new.scales, new.nodata) == (PLACE["transform"], (1,) * 3, None)
    (warning,) = write_image(tmp_path / "b.npy", image)
    assert all(words in warning for words in ("georeferencing", "scale and offset", "names"))


@pytest.mark.parametrize(("count", "inside"), [(1, True), (3, True), (3, False)])
def test_a_mask_marks_what_is_missing_and_stays_over_what_is_left(tmp_path, count, inside):
    invalid = HOLE | (X < 3)
    with (
        rasterio.Env(GDAL_TIFF_INTERNAL_MASK=inside),
        create(tmp_path / "a.tif", "uint8", count) as file,
    ):
        file.write(np.stack([X.astype("u1")] * count))
        file.write_mask(~invalid)
        file.build_overviews([2])
    image = open_image(tmp_path / "a.tif")
    assert image.warnings == ()
    np.testing.assert_array_equal(np.asarray(image.missing).squeeze(), invalid)
    border = (X < 3).reshape(image.missing.shape)
    filled = image.with_data(image.data)
    for result, left in (
        (filled, X < 0),
        (replace(filled, ignore=border), X < 3),
        (image, invalid),
    ):
        write_image(tmp_path / "b.tif", result, overwrite=True)
        with rasterio.open(tmp_path / "b.tif") as new:
            np.testing.assert_array_equal(new.dataset_mask() == 0, left)
            np.testing.assert_array_equal(new.read(1), X)


def test_nodata_in_gdals_notes_beside_the_file_counts(tmp_path):
    with create(tmp_path / "a.tif", "int16", nodata=-7, profile="baseline") as file:
        file.write(np.where(HOLE, -7, X), 1)
    image = open_image(tmp_path / "a.tif")
    np.testing.assert_array_equal(gaps(image), HOLE)
    assert ".aux.xml" in write_image(tmp_path / "b.tif", image)[0]


def test_each_slice_in_a_folder_has_its_own_nodata(tmp_path):
    for number, nodata in enumerate((1, 2, None)):
        with create(tmp_path / f"t{number}.tif", "int16", nodata=nodata) as file:
            file.write(X, 1)
    np.testing.assert_array_equal(gaps(open_image(tmp_path)), [X == 1, X == 2, X < 0])
