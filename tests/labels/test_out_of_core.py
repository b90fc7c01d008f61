"""Lazy labels, the command and its files."""

import json
import pickle
import re
import tracemalloc

import dask.array as da
import nibabel
import numpy as np
import pytest
import tifffile
import yaozarrs
import zarr
from label_shapes import ball, dice, every, unknown_but

import tensorfill
from tensorfill.cli import main
from tensorfill.formats import Image, write_image
from tensorfill.tiled import labels as tiled
from tensorfill.tiled.budget import SOLVING_PROCESS

SHAPE, SLICES = (17, 24, 40), [2, 6, 11, 14]
TRUTH = (ball(SHAPE, (8, 12, 12), 8) * 300 | ball(SHAPE, (8, 11, 27), 7.5) * 7).astype(np.uint16)
DRAWN = every(TRUTH, SLICES)


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(tiled, "BLOCK_VOXELS", 2000)
    monkeypatch.setattr(tiled, "_READ_VOXELS", 1)


def run(capsys, *words):
    with pytest.raises(SystemExit) as stop:
        main(["labels", *map(str, words)])
    printed = capsys.readouterr()
    return stop.value.code, printed.out + printed.err


@pytest.mark.parametrize("gaps", ["none", "slices", "slices and a hole"])
def test_blocks_agree_with_the_whole(gaps):
    missing = None if gaps == "none" else unknown_but(SHAPE, SLICES)
    if "hole" in gaps:
        missing[6, 3:8, 8:14] = True
    whole = tensorfill.complete_labels(DRAWN, missing)
    stored = zarr.create_array({}, data=DRAWN, chunks=(8, 12, 20))
    lazy = tensorfill.complete_labels(
        stored, None if missing is None else da.from_array(missing, 9)
    )
    assert lazy.data.npartitions > 4
    data, unknown, chances = da.compute(
        pickle.loads(pickle.dumps(lazy.data)), lazy.missing, lazy.uncertainty
    )
    assert np.array_equal(unknown, whole.missing)
    assert np.array_equal(data, whole.data)
    if "hole" not in gaps:
        assert np.array_equal(chances, whole.uncertainty)
        assert lazy.report.expected_dice == whole.report.expected_dice


@pytest.mark.parametrize("memory", ["2GB", "100kB"])
def test_the_command_writes_a_label_image_that_validates(tmp_path, capsys, monkeypatch, memory):
    metadata = {"axes": "ZYX", "spacing": 2.0, "unit": "um"}
    tifffile.imwrite(tmp_path / "in.tif", DRAWN, imagej=True, metadata=metadata)
    out, doubt = tmp_path / "out.ome.zarr", tmp_path / "doubt.npy"
    if memory == "100kB":
        monkeypatch.setattr("tensorfill.runs.labels._DEFAULT_MEMORY", 10**5)
    code, text = run(capsys, tmp_path / "in.tif", out, "--save-uncertainty", doubt, "--json")
    assert code == 0, text
    yaozarrs.validate_zarr_store(out)
    attributes = zarr.open_group(out).attrs.asdict()
    assert "image-label" in attributes.get("ome", attributes)
    written, expected = tensorfill.open(out), tensorfill.complete_labels(DRAWN)
    assert written.scale[0] == 2
    assert np.array_equal(written.data.compute(), expected.data)
    assert np.array_equal(np.load(doubt), expected.uncertainty)
    assert json.loads(text)["expected_dice"] == expected.report.expected_dice
    assert (json.loads(text)["filled"] is None) == (memory == "100kB")


def test_the_command_lays_an_image_and_a_mask_under_the_labels(tmp_path, capsys):
    nibabel.save(nibabel.Nifti1Image(DRAWN.T, np.eye(4)), tmp_path / "in.nii.gz")
    channels = np.stack([TRUTH > 0, TRUTH > 10], axis=1).astype(np.uint8)
    tifffile.imwrite(tmp_path / "image.tif", channels, imagej=True, metadata={"axes": "ZCYX"})
    lost = unknown_but(SHAPE, SLICES).astype(np.uint8)
    nibabel.save(nibabel.Nifti1Image(lost.T, np.eye(4)), tmp_path / "lost.nii")
    flags = ["--image", tmp_path / "image.tif", "--mask", tmp_path / "lost.nii", "--axis", "z"]
    code, text = run(capsys, tmp_path / "in.nii.gz", tmp_path / "out.nii.gz", *flags)
    assert code == 0, text
    assert "Expected Dice" in text
    assert "Draw next" in text
    assert dice(np.asarray(nibabel.load(tmp_path / "out.nii.gz").dataobj).T, TRUTH) > 0.96


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["floats.npy", "out.npy"], "integers or bool"),
        (["in.npy", "in.npy", "--overwrite"], "never written"),
        (["in.npy", "floats.npy"], "already exists"),
        (["in.npy", "floats.npy", "--image", "floats.npy", "--overwrite"], "never written"),
        (["in.npy", "out.npy", "--image", "small.npy"], "does not fit"),
        (["in.npy", "out.npy", "--axis", "up"], "--axis must be"),
        (["in.npy", "out.npy", "--save-uncertainty", "out.npy"], "own name"),
    ],
)
def test_the_command_names_bad_input_and_writes_nothing(
    tmp_path, capsys, monkeypatch, words, cause
):
    monkeypatch.chdir(tmp_path)
    for name, values in {"in": DRAWN, "floats": DRAWN / 2, "small": DRAWN[1:]}.items():
        np.save(name, values)
    code, text = run(capsys, *words)
    assert (code, text.count("\n")) == (2, 1)
    assert cause in text
    assert len(list(tmp_path.iterdir())) == 3


def test_the_command_keeps_the_names_of_segments(tmp_path, capsys):
    names = {7: "liver", 300: "Läsion"}
    write_image(tmp_path / "in.seg.nrrd", Image(DRAWN, "XYZ", label_names=names))
    assert run(capsys, tmp_path / "in.seg.nrrd", tmp_path / "out.seg.nrrd")[0] == 0
    assert dict(tensorfill.open(tmp_path / "out.seg.nrrd").label_names) == names


def test_layers_of_overlapping_segments_are_filled_apart(tmp_path, capsys):
    layers = np.stack([TRUTH == 7, 2 * (DRAWN == 300), TRUTH == 7]).astype(np.uint8)
    write_image(tmp_path / "in.nrrd", Image(layers, "CXYZ"))
    assert run(capsys, tmp_path / "in.nrrd", tmp_path / "out.nrrd")[0] == 0
    middle = tensorfill.open(tmp_path / "out.nrrd").data[1].compute()
    assert np.unique(middle).tolist() == [0, 2]
    assert dice(middle == 2, TRUTH == 300) > 0.95


def test_the_command_keeps_to_the_budget_that_it_asks_for(tmp_path, capsys, monkeypatch):
    monkeypatch.undo()
    drawn = zarr.create_array(
        tmp_path / "in.zarr", shape=(7, 680, 680), chunks=(1, 680, 680), dtype="u2"
    )
    drawn[::2, 100:500, 100:500] = 1
    words = [tmp_path / "in.zarr", tmp_path / "out.zarr", "--save-uncertainty", tmp_path / "u.zarr"]
    tensorfill.complete_labels(DRAWN)  # loads the compiled loops, which count as the process's own
    budget, refusals = 300, 0
    tracemalloc.start()
    try:
        while (outcome := run(capsys, *words, "--memory", f"{budget}MB"))[0]:
            budget, refusals = int(re.search(r"at least (\d+)MB", outcome[1])[1]), refusals + 1
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert refusals == 2  # for the process, and then for the object
    assert SOLVING_PROCESS + peak < budget * 1e6 < 500e6
    assert zarr.open_array(tmp_path / "out.zarr")[:, 110, 110].all()
