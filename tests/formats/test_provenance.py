"""A result keeps its report and its estimates, and nothing else is believed to have them."""

import json
import shutil
from pathlib import Path

import nibabel
import numpy as np
import pytest
import tifffile
import xarray

import tensorfill
from tensorfill.formats import Image, open_image, write_image
from tensorfill.formats.provenance import masks, places
from tensorfill.formats.provenance.masks import PackedMask, pack_block
from tensorfill.formats.provenance.model import Provenance
from tensorfill.regions import split, whole

VALUES = np.random.default_rng(0).integers(1, 250, (4, 16, 20)).astype("u1")
GAPS = VALUES < 30
REPORT = {"method": "smooth", "warnings": ["é\n"]}
INSIDE = [".tif", ".ome.tif", ".nii.gz", ".nc", ".nrrd", ".nhdr", ".zarr", ".ome.zarr"]
BESIDE = [".npy", ".mrc", ".hdr", ".bip"]
RELEASED = Path(__file__).parent / "records"


def saved(path, **options):
    image = Image(VALUES, "ZYX").with_fill(VALUES, GAPS, REPORT)
    return write_image(path, image, **options)


def ignored(path, words="has changed"):
    image = open_image(path)
    return image.report is None and image.estimates is None and words in image.warnings[-1]


@pytest.mark.parametrize("suffix", INSIDE + BESIDE)
def test_the_estimates_follow_the_values_into_every_format(tmp_path, suffix):
    drawn = np.array([True, False, False, True])[:, None, None]
    provenance = Provenance({"drawn": drawn}, {"labels": [1]}, ({"method": "tnn"},))
    image = Image(VALUES, "ZYX", provenance=provenance)
    write_image(tmp_path / f"a{suffix}", image, filled=GAPS, report=REPORT)
    image = open_image(tmp_path / f"a{suffix}")
    values, kept = image.data.compute(), image.provenance
    np.testing.assert_array_equal(image.estimates, values < 30)
    on_drawn = values[np.broadcast_to(kept.masks["drawn"][...], values.shape)]
    assert sorted(on_drawn) == sorted(VALUES[[0, 3]].ravel())
    assert (image.report, kept.notes, kept.earlier) == (REPORT, {"labels": [1]}, provenance.earlier)
    assert not image.warnings
    assert len(list(tmp_path.glob("*.tensorfill.json"))) == (suffix in BESIDE)


@pytest.mark.parametrize(
    ("name", "shape", "dtype", "axes"),
    [
        ("a.png", (16, 20, 1), "u1", "YXS"),
        ("a.png", (16, 20, 3), "u2", "YXS"),
        ("a.mp4", (4, 16, 20), "u1", "TYX"),
        ("a.ome.tif", (1, 4, 1, 16, 20), "u1", "TZCYX"),
        ("a.mrc", (1, 16, 20), "f4", "ZYX"),
    ],
)
def test_pictures_video_and_axes_of_length_one(tmp_path, name, shape, dtype, axes):
    values = np.resize(VALUES, shape).astype(dtype)
    write_image(tmp_path / name, Image(values, axes), filled=values < 30, report=REPORT)
    found = open_image(tmp_path / name).estimates.compute()
    assert (found.reshape(values.size, -1) == (values < 30).reshape(-1, 1)).all()


@pytest.mark.parametrize(
    ("first", "second"), [(".tif", ".ome.zarr"), (".ome.zarr", ".zarr"), (".npy", ".tif")]
)
def test_estimates_stay_estimates_when_a_file_is_filled_again(tmp_path, first, second):
    a, b, mask = tmp_path / f"a{first}", tmp_path / f"b{second}", tmp_path / "mask.npy"
    tensorfill.complete_file(VALUES, a, mask=GAPS, method="smooth")
    report = tensorfill.complete_file(a, b, planes="0=2", method="smooth", save_mask=mask)
    image, expected = tensorfill.open(b), GAPS | (np.arange(4) == 2)[:, None, None]
    np.testing.assert_array_equal(image.estimates, expected)
    np.testing.assert_array_equal(np.load(mask), expected)
    assert image.report == report.to_dict()
    assert [one["method"] for one in image.provenance.earlier] == ["smooth"]


def test_other_tools_read_the_file_and_what_they_change_loses_the_record(tmp_path):
    for name in ("a.tif", "a.nii", "a.nc"):
        saved(tmp_path / name)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "a.tif"), VALUES)
    scan = nibabel.load(tmp_path / "a.nii")
    np.testing.assert_array_equal(scan.get_fdata().T, VALUES)
    nibabel.save(scan.slicer[::-1], tmp_path / "flipped.nii")
    dataset = xarray.load_dataset(tmp_path / "a.nc")
    np.testing.assert_array_equal(dataset["data"], VALUES)
    dataset.to_netcdf(tmp_path / "copy.nc")
    dataset.isel({dataset["data"].dims[0]: slice(2)}).to_netcdf(tmp_path / "cut.nc")
    np.testing.assert_array_equal(open_image(tmp_path / "copy.nc").estimates, GAPS)
    assert ignored(tmp_path / "flipped.nii")
    assert ignored(tmp_path / "cut.nc")


def test_a_record_beside_a_replaced_file_is_not_believed(tmp_path):
    saved(path := tmp_path / "a.npy")
    shutil.copyfile(path, tmp_path / "b.npy")
    shutil.copyfile(places.beside(path), tmp_path / "b.npy.tensorfill.json")
    assert open_image(tmp_path / "b.npy").report == REPORT
    np.save(path, VALUES ^ (np.arange(VALUES.size) == 77).reshape(VALUES.shape))
    assert ignored(path)
    write_image(path, Image(VALUES), overwrite=True)
    assert not places.beside(path).exists()


@pytest.mark.parametrize("name", ["a.tif", "a.zarr"])
def test_a_mask_too_long_for_a_header_gets_a_file(tmp_path, monkeypatch, name):
    monkeypatch.setattr(places, "_MOST_IN_A_HEADER", 100)
    monkeypatch.setattr(places, "_MOST_IN_ATTRIBUTES", 100)
    saved(tmp_path / name)
    np.testing.assert_array_equal(open_image(tmp_path / name).estimates, GAPS)
    if name == "a.tif":
        places.beside(tmp_path / name).unlink()
        image = open_image(tmp_path / name)
        assert (image.report, image.estimates) == (REPORT, None)
        assert "not known" in image.warnings[0]


def test_a_mask_that_would_not_be_small_is_left_out_with_a_warning(tmp_path, monkeypatch):
    monkeypatch.setattr(masks, "MOST_CHARACTERS", 10)
    with pytest.warns(tensorfill.FillWarning, match="too scattered"):
        tensorfill.complete_file(VALUES, tmp_path / "a.tif", mask=GAPS, method="smooth")
    image = open_image(tmp_path / "a.tif")
    assert (image.report["method"], image.estimates) == ("smooth", None)


@pytest.mark.parametrize(
    "change",
    [
        lambda record: record.pop("shape"),
        lambda record: record.update(masks=7),
        lambda record: record["sample"].update(at=[10**9]),
        lambda record: record["masks"]["estimates"].update(block=[0, 0, 0]),
        lambda record: record["masks"]["estimates"].update(shape=[10**6] * 3),
        lambda record: record["masks"]["estimates"].update(index="AAAA"),
        lambda record: record["masks"]["estimates"].update(pieces=[]),
    ],
)
def test_a_damaged_record_is_a_warning(tmp_path, change):
    saved(path := tmp_path / "a.npy")
    content = json.loads(places.beside(path).read_text())
    change(content["provenance"])
    places.beside(path).write_text(json.dumps(content))
    assert ignored(path, "damaged")


@pytest.mark.parametrize("seed", range(12))
def test_any_mask_comes_back_from_any_region(seed):
    random = np.random.default_rng(seed)
    shape, block = (
        tuple(random.integers(1, 30, 3).tolist()),
        tuple(random.integers(4, 30, 3).tolist()),
    )
    mask = random.random(shape) < random.choice([0, 0.005, 0.5, 0.995, 1])
    pieces = (pack_block(mask[region]) for region in split(whole(shape), block))
    text = json.dumps(PackedMask.of_blocks(shape, block, pieces).to_json())
    region = tuple(slice(random.integers(size), None) for size in shape)
    stored = PackedMask.from_json(json.loads(text)).stored()
    np.testing.assert_array_equal(stored[region], mask[region])


def test_a_long_recording_has_a_short_record():
    frame = np.random.default_rng(0).random((1, 1080, 1920)) < 1e-4
    dead, lost = pack_block(frame), pack_block(np.ones_like(frame))
    frames = (lost if number % 997 == 0 else dead for number in range(100_000))
    packed = PackedMask.of_blocks((100_000, 1080, 1920), frame.shape, frames)
    assert len(json.dumps(packed.to_json())) < 10_000
    assert packed.stored()[997:999].sum() == frame.size + frame.sum()


@pytest.mark.parametrize("name", ["version-1.tif", "version-1.npy"])
def test_released_records_open(name):
    image = open_image(RELEASED / name)
    values, kept = image.data.compute(), image.provenance
    np.testing.assert_array_equal(image.estimates, values < 30)
    np.testing.assert_array_equal(kept.masks["runs"][...], values == values.max())
    assert (image.report, kept.notes, kept.earlier) == (REPORT, {"a": 1}, ({"method": "tnn"},))


def test_a_later_version_gives_its_report_and_a_warning(tmp_path, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(places.document, "VERSION", 2)
        saved(tmp_path / "a.tif")
    image = open_image(tmp_path / "a.tif")
    assert (image.report, image.estimates) == (REPORT, None)
    assert "later release" in image.warnings[0]
