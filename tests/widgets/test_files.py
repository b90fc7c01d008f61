"""The manifest, the reader and the writer."""

from pathlib import Path

import nibabel
import numpy as np
import pytest
import yaozarrs
from napari.components import ViewerModel
from napari.layers import Image, Labels
from napari.plugins.io import save_layers
from npe2 import PluginManager, PluginManifest

import tensorfill
from tensorfill.widgets.reader import get_reader
from tensorfill.widgets.writer import write_layers

PLACE = {"scale": (2, 0.5, 0.25), "units": ("um",) * 3, "axis_labels": ("z", "y", "x")}


@pytest.fixture(autouse=True)
def plugins():
    PluginManager.instance().discover()


def opened(path):
    return ViewerModel().open(str(path), plugin="tensorfill")


def test_the_installed_manifest_is_the_checkouts_and_its_commands_import():
    manifest = PluginManifest.from_file(Path(__file__).parents[2] / "napari.yaml")
    manifest.validate_imports()
    assert PluginManifest.from_distribution("tensorfill").contributions == manifest.contributions


@pytest.mark.parametrize("name", ["a.ome.zarr", "a.zarr", "a.ome.tif", "a.nii.gz"])
def test_a_saved_layer_comes_back_with_its_calibration(tmp_path, waves, name):
    layer = Image(waves(5, 16, 18), **PLACE)
    assert save_layers(str(tmp_path / name), [layer], plugin="tensorfill")
    (back,) = opened(tmp_path / name)
    order = [back.axis_labels.index(letter) for letter in "zyx"]
    np.testing.assert_array_equal(np.asarray(back.data).transpose(order), layer.data)
    np.testing.assert_allclose(back.scale[order], layer.scale)
    assert back.units == layer.units


@pytest.mark.parametrize("rgb", [False, True])
def test_a_store_keeps_its_labels(tmp_path, waves, rgb):
    marks = (waves(5, 16, 18) > 140).astype(np.uint8)
    data = waves(5, 16, 18, *[3] * rgb).astype(np.uint8)
    layers = [Labels(marks, name="dust", **PLACE), Image(data, rgb=rgb, **PLACE)]
    path = tmp_path / "a.ome.zarr"
    save_layers(str(path), layers, plugin="tensorfill")
    yaozarrs.validate_zarr_store(path)
    _, labels = opened(path)
    assert (type(labels), labels.name, tuple(labels.scale[-3:])) == (
        Labels,
        "a dust",
        (2, 0.5, 0.25),
    )
    np.testing.assert_array_equal(np.squeeze(labels.data), marks)


def test_a_filled_scan_keeps_its_orientation_and_its_source_is_safe(viewer, user, tmp_path, waves):
    affine = np.array([[0, -2, 0, 9], [1.5, 0, 0, -4], [0, 0, 3, 1], [0, 0, 0, 1]])
    data = waves(12, 14, 6)
    data[3, 3, 3] = np.nan
    nibabel.Nifti1Image(data, affine).to_filename(tmp_path / "scan.nii")
    viewer.open(str(tmp_path / "scan.nii"), plugin="tensorfill")
    filled, *_ = user.run(user.open("Fill gaps", "smooth"))

    save_layers(str(tmp_path / "filled.nii"), [filled], plugin="tensorfill")
    saved = nibabel.load(tmp_path / "filled.nii")
    np.testing.assert_allclose(saved.affine, affine)
    np.testing.assert_allclose(saved.get_fdata(), waves(12, 14, 6), atol=1)
    with pytest.raises(tensorfill.InputError, match="same as the source"):
        write_layers(str(tmp_path / "scan.nii"), [filled.as_layer_data_tuple()])


def test_what_napari_reads_well_is_left_to_it(tmp_path):
    for name in ("a.png", "a.jpg", "a.npy", "a.csv"):
        readers = PluginManager.instance().iter_compatible_readers([name])
        assert {reader.plugin_name for reader in readers} == {"napari"}
    np.save(tmp_path / "z1.npy", np.eye(3))
    assert get_reader(str(tmp_path)) is None
    assert get_reader([str(tmp_path / "z1.npy")] * 2) is None
