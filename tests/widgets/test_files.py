"""The manifest, the reader and the writer."""

from pathlib import Path

import nibabel
import numpy as np
import pytest
import spectral
import tifffile
import yaozarrs
from napari.components import ViewerModel
from napari.layers import Image, Labels
from napari.plugins.io import save_layers
from npe2 import PluginManager, PluginManifest

import tensorfill
from tensorfill import samples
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
    filled, _, estimates = user.run(user.open("Fill gaps", "smooth"))
    save_layers(str(tmp_path / "estimates.nii"), [estimates], plugin="tensorfill")
    saved = nibabel.load(tmp_path / "estimates.nii")
    np.testing.assert_allclose(saved.affine, affine)
    np.testing.assert_array_equal(saved.get_fdata(), np.isnan(data))

    save_layers(str(tmp_path / "filled.nii"), [filled], plugin="tensorfill")
    saved = nibabel.load(tmp_path / "filled.nii")
    np.testing.assert_allclose(saved.affine, affine)
    assert opened(tmp_path / "filled.nii")[0].metadata["report"] == filled.metadata["report"]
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


def test_files_open_on_their_image_plane_and_contrast_ignores_no_data(tmp_path, waves):
    series = waves(8, 7, 3, 2)
    nibabel.Nifti1Image(series, np.diag([1, 2, 3, 1])).to_filename(tmp_path / "series.nii")
    (layer,) = opened(tmp_path / "series.nii")
    assert (layer.axis_labels, tuple(layer.scale[1:])) == (tuple("tzyx"), (3, 2, 1))
    np.testing.assert_array_equal(layer.data, series.T)

    cube = waves(6, 5, 9)
    cube[:, 2] = -9999
    spectral.envi.save_image(tmp_path / "cube.hdr", cube, metadata={"data ignore value": -9999})
    (layer,) = opened(tmp_path / "cube.hdr")
    np.testing.assert_array_equal(layer.data, np.moveaxis(cube, -1, 0))
    assert layer.contrast_limits == pytest.approx([cube[cube > 0].min(), cube.max()])


@pytest.mark.parametrize("name", ["a.tif", "a.tiff"])
def test_an_imagej_tiff_keeps_its_scale_and_axes(tmp_path, waves, name):
    said = {"axes": "ZYX", "spacing": 3, "unit": "um"}
    tifffile.imwrite(tmp_path / name, waves(5, 6, 7), imagej=True, resolution=(4, 4), metadata=said)
    (layer,) = opened(tmp_path / name)
    assert (layer.axis_labels, tuple(layer.scale)) == (tuple("zyx"), (3, 0.25, 0.25))


RELEASED_SCRIPT = """\
import napari
import tensorfill
from tensorfill import samples
from tensorfill.widgets import layer_image, layer_mask

layers = napari.current_viewer().layers
image = layers['scan']
missing = layer_mask(image, layers['scan mask'], label=2, repeat=(0,))
report = tensorfill.complete_file(
    layer_image(image),
    mask=missing,
    target='filled.ome.zarr',
    method='smooth',
    axes='ZYX',
)
print(report)
"""


def test_a_script_from_the_released_widget_still_runs(tmp_path, waves, monkeypatch):
    viewer, labels = ViewerModel(), np.diag([2, 1, 2, 0, 0, 0])[None].repeat(3, 0)
    viewer.add_image(np.where(labels == 2, 0, waves(3, 6, 6)), name="scan", rgb=False, **PLACE)
    viewer.add_labels(labels, name="scan mask", **PLACE)
    monkeypatch.setattr("napari.current_viewer", lambda: viewer)
    monkeypatch.chdir(tmp_path)
    exec(RELEASED_SCRIPT, {})
    filled = tensorfill.open("filled.ome.zarr")
    assert (filled.report["filled"], filled.scale) == (6, PLACE["scale"])
    np.testing.assert_allclose(filled.data, waves(3, 6, 6), atol=15)


def test_the_time_lapse_opens_in_colour_with_its_damage():
    viewer = ViewerModel()
    film, damage = viewer.open_sample("tensorfill", "timelapse")
    assert film.rgb
    assert damage.data[samples.DROPPED_FRAME].all()
    assert not film.data[damage.data != 0].any()
