"""Going on with labels that were filled before, and the files that people have."""

import json
from pathlib import Path

import numpy as np
import pytest
import rasterio
from label_shapes import ball, dice, disc, every

import tensorfill
from tensorfill.cli import main
from tensorfill.formats import Image, write_image
from tensorfill.labels.annotation import Annotation
from tensorfill.labels.record import DrawingRecord
from tensorfill.labels.request import LabelRequest

pytestmark = pytest.mark.filterwarnings("ignore::tensorfill.FillWarning")
SHAPE = (17, 24, 40)
TRUTH = (ball(SHAPE, (8, 12, 11), 10) + 2 * ball(SHAPE, (8, 12, 31), 9)).astype(np.uint8)
DRAWN = every(TRUTH, [0, 4, 8, 12, 16])


def run(capsys, *words):
    with pytest.raises(SystemExit) as stop:
        main(["labels", *map(str, words)])
    printed = capsys.readouterr()
    assert stop.value.code == 0, printed.err
    return printed.out + printed.err


def changed_slices(one, other):
    return np.flatnonzero((one != other).any(axis=(1, 2))).tolist()


def corrected():
    """Fill, accept slice 14, and correct label 1 on slice 6."""
    annotation, result = Annotation().fill(LabelRequest.parse(DRAWN), None)
    labels = result.data.copy()
    annotation = annotation.accept(labels, (14, 0, 0), (0,))
    labels[6, :12, 2:9] = 1
    return annotation, labels


def save_work(path):
    annotation, labels = corrected()
    state = annotation.read(labels)
    image = Image(labels, "ZYX").with_fill(labels, state.estimated.unpacked(), None)
    write_image(path, state.record.attached_to(image))
    return state


def test_a_correction_changes_only_its_label_in_the_spans_next_to_it():
    annotation, labels = corrected()
    annotation, result = annotation.fill(LabelRequest.parse(labels), None)
    assert changed_slices(result.data, labels) == [5, 7]
    assert np.array_equal(result.data == 2, labels == 2)
    again = LabelRequest.parse(result.data)
    assert np.array_equal(annotation.fill(again, None)[1].data, result.data)
    everything = changed_slices(annotation.fill(again, None, refill=True)[1].data, result.data)
    assert {3, 9} <= set(everything)
    assert not {0, 4, 8, 12, 14, 16} & set(everything)


def test_with_every_object_a_corrected_slice_keeps_its_other_labels():
    annotation, labels = corrected()
    filled = annotation.fill(LabelRequest.parse(labels, every_object=True), None)[1].data
    assert np.array_equal(filled[6], labels[6])
    assert filled[5:8, 12, 31].tolist() == [2, 2, 2]


@pytest.mark.parametrize(
    "suffix", ["nii.gz", "seg.nrrd", "tif", "ome.zarr", "zarr", "nc", "mrc", "npy"]
)
def test_the_record_comes_back_from_every_format(tmp_path, suffix):
    state = save_work(tmp_path / f"a.{suffix}")
    image = tensorfill.open(tmp_path / f"a.{suffix}")
    image = image.rearranged([image.shape.index(size) for size in SHAPE])
    assert DrawingRecord.read(image) == state.record
    assert np.array_equal(image.estimates.compute(), state.estimated.unpacked())


def test_work_saved_with_version_1_of_the_record_goes_on(tmp_path, capsys):
    source = Path(__file__).with_name("records") / "version1.nii.gz"
    image = tensorfill.open(source)
    record, z = DrawingRecord.read(image), image.axes.index("Z")
    assert (record.axes, record.every_object) == ({1: z, 2: z}, False)
    assert {place.index for _, place in record.drawn} == {0, 4, 8, 12, 16}
    assert {(label, place.index) for label, place in record.accepted} == {(None, 14), (1, 6)}

    def planes(path):
        return np.moveaxis(tensorfill.open(path).data.compute(), z, 0)

    first, second, third = (tmp_path / f"{name}.nii" for name in "abc")
    run(capsys, source, first)
    assert changed_slices(planes(source), planes(first)) == [5, 7]
    assert "--refill" in run(capsys, first, second)
    run(capsys, second, third, "--refill")
    assert 9 in changed_slices(planes(second), planes(third))
    assert np.array_equal(planes(third)[14], planes(source)[14])


@pytest.mark.parametrize(
    ("note", "cause"),
    [
        ({"version": 2}, "later release"),
        ({"version": 1, "groups": [[1]]}, "damaged"),
        ([], "damaged"),
    ],
)
def test_a_record_that_cannot_be_read_is_named(note, cause):
    image = DrawingRecord().attached_to(Image(DRAWN))
    image.provenance.notes["labels"] = note
    with pytest.raises(tensorfill.InputError, match=cause):
        DrawingRecord.read(image)


def test_the_command_records_its_fill_and_names_each_label(tmp_path, capsys):
    names = {1: "liver", 2: "spleen"}
    write_image(tmp_path / "a.seg.nrrd", Image(DRAWN, "ZYX", label_names=names))
    assert "label 2 (spleen)" in run(
        capsys, tmp_path / "a.seg.nrrd", tmp_path / "b.nii", "--every-object"
    )
    image = tensorfill.open(tmp_path / "b.nii")
    record = DrawingRecord.read(image)
    assert record.every_object
    assert {place.index for _, place in record.drawn} == {0, 4, 8, 12, 16}
    assert image.estimates.sum().compute() == 12 * 24 * 40


@pytest.mark.parametrize("nodata", [0, 255])
def test_a_files_nodata_is_filled_unless_it_is_the_background(tmp_path, capsys, nodata):
    cover = np.where(disc((24, 40), (12, 5), 15), 11, 82).astype(np.uint8)
    holed = cover.copy()
    holed[9:15, 16:24] = nodata
    place = "EPSG:32633", rasterio.Affine(30, 0, 0, 0, -30, 0)
    with rasterio.open(
        tmp_path / "a.tif", "w", "GTiff", 40, 24, 1, *place, "uint8", nodata
    ) as file:
        file.write(holed, 1)
    run(capsys, tmp_path / "a.tif", tmp_path / "a.npy")
    assert (np.load(tmp_path / "a.npy") != cover).sum() <= 6
    write_image(tmp_path / "drawn.zarr", Image(DRAWN, "ZYX", missing_value=nodata))
    assert ("background" in run(capsys, tmp_path / "drawn.zarr", tmp_path / "b.npy")) == (
        not nodata
    )
    assert dice(np.load(tmp_path / "b.npy"), TRUTH) > 0.95


def test_layers_of_segments_follow_the_scan_that_they_are_a_part_of(tmp_path, capsys):
    truth = np.stack([disc((40, 40), (20, 20), 9 + 3 * np.sin(np.pi * z / 8)) for z in range(9)])
    scan = np.pad(
        truth + np.random.default_rng(0).normal(0, 0.1, truth.shape), ((3, 1), (0, 0), (7, 2))
    )
    layers = np.stack([every(truth, [0, 8])] * 2).astype(np.uint8)
    affine = np.eye(4)
    write_image(tmp_path / "ct.nrrd", Image(scan, "ZYX", affine=affine.copy()))
    affine[:3, 3] = 7, 0, 3
    write_image(tmp_path / "a.seg.nrrd", Image(layers, "CZYX", affine=affine))
    words = tmp_path / "a.seg.nrrd", tmp_path / "b.seg.nrrd", "--image", tmp_path / "ct.nrrd"
    report = json.loads(run(capsys, *words, "--json"))
    assert [row["channel"] for row in report["expected_dice_by_label"]] == [[0], [1]]
    image = tensorfill.open(tmp_path / "b.seg.nrrd")
    filled = image.data.transpose([image.axes.index(letter) for letter in "CZYX"]).compute()
    assert min(dice(layer, truth) for layer in filled) > 0.93  # 0.85 without the scan
