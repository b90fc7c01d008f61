"""The loop of Fill labels, in a real viewer: draw, fill, correct, fill again."""

import dask.array as da
import nibabel
import numpy as np
import pytest
from label_shapes import ball, dice, every
from qtpy.QtCore import QPoint, Qt
from qtpy.QtWidgets import QFileDialog

from tensorfill.widgets.layers.label_edits import image_under

SHAPE, SLICES = (17, 40, 60), [0, 8, 12, 16]
TRUTH = (ball(SHAPE, (8, 20, 15), 11) + 2 * ball(SHAPE, (8, 20, 44), 10)).astype(np.uint8)
DRAWN = every(TRUTH, SLICES)


@pytest.fixture
def drawing(viewer, user):
    layer = viewer.add_labels(DRAWN.copy(), name="cells", scale=(2, 1, 1), translate=(10, 0, 0))
    panel = user.open("Fill labels")
    user.run(panel)
    return layer, panel


@pytest.mark.usefixtures("drawn")
def test_a_corrected_slice_counts_as_drawn_and_its_neighbours_are_refilled(viewer, user, drawing):
    layer, panel = drawing
    first = layer.data.copy()
    assert dice(first, TRUTH) > 0.95
    assert "Expected Dice" in panel.message.value
    user.press(panel.next_button)
    doubtful = round(layer.world_to_data(viewer.dims.point)[0])
    assert 2 <= doubtful <= 6
    layer.mode, layer.selected_label, layer.brush_size = "paint", 1, 9
    user.stroke((20, 24), (20, 27))
    corrected = layer.data[doubtful].copy()
    assert corrected[20, 29] == 1

    user.run(panel)
    assert np.array_equal(layer.data[[doubtful, *SLICES]], [corrected, *DRAWN[SLICES]])
    assert (layer.data[doubtful + 1, :, 27] == 1).sum() > (first[doubtful + 1, :, 27] == 1).sum()
    assert f"= {doubtful}." not in panel.message.value
    panel.show_uncertainty.value = True
    uncertainty = viewer.layers["cells uncertainty"]
    assert uncertainty.visible
    assert uncertainty.data[doubtful + 1].any()
    assert not uncertainty.data[doubtful].any()
    assert len(viewer.layers) == 2


@pytest.mark.usefixtures("drawn")
def test_work_is_drawn_filled_saved_closed_reopened_corrected_and_filled(
    viewer, user, tmp_path, monkeypatch
):
    scan, saved = tmp_path / "scan.nii", tmp_path / "scan-labels.nii"
    affine = np.diag([-1.0, 1, 2, 1])
    nibabel.save(nibabel.Nifti1Image(np.zeros((60, 40, 17), "i2"), affine), scan)
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda _, title, name, kinds: (name, ""))

    def paint(panel, index, *pixels):
        at = QPoint(round((index + 0.5) / 17 * panel.strip.width()), 10)
        user.qtbot.mouseClick(panel.strip, Qt.MouseButton.LeftButton, pos=at)
        layer = panel.layer.value
        layer.mode, layer.brush_size = "paint", 14
        user.wait(lambda: layer.loaded)
        user.stroke(*pixels)

    viewer.open(scan, plugin="tensorfill")
    panel = user.open("Fill labels")
    user.press(panel.new_button)
    user.wait(panel.strip.isVisible)
    for index, length in ((2, 4), (8, 14), (14, 8)):
        paint(panel, index, (20, 24), (20, 24 + length))
    assert np.flatnonzero(panel.strip.drawn).tolist() == [2, 8, 14]
    user.run(panel)
    assert np.flatnonzero(panel.layer.value.data[:, 20, 26]).tolist() == list(range(2, 15))
    assert panel.strip.errors[[1, 5, 11, 15]].all()
    user.press(panel.accept_button)
    user.press(panel.save_button)
    first = panel.layer.value.data.copy()
    assert np.array_equal(nibabel.load(saved).affine, affine)

    viewer.window.remove_dock_widget(panel.native)
    user.canvas.makeCurrent()
    viewer.layers.clear()
    viewer.open(scan, plugin="tensorfill")
    (layer,) = viewer.open(saved, plugin="tensorfill")
    panel = user.open("Fill labels")
    user.wait(panel.strip.isVisible)
    assert np.flatnonzero(panel.strip.drawn).tolist() == [2, 8, 14]
    assert np.flatnonzero(panel.strip.accepted).tolist() == [14]
    paint(panel, 5, (20, 28), (9, 28))
    user.run(panel)
    assert np.flatnonzero((layer.data != first).any(axis=(1, 2))).tolist() == [3, 4, 5, 6, 7]
    assert "Changed 4 slices" in panel.message.value
    user.run(panel, panel.refill_button)
    assert (layer.data[9:14] != first[9:14]).any()
    user.press(panel.save_button)
    assert np.array_equal(nibabel.load(saved).get_fdata().T, layer.data)
    panel.save(str(scan))
    assert "never written" in panel.alert.value


@pytest.mark.parametrize("name", ["a.tif", "a.nrrd", "a.zarr", "with image.ome.zarr"])
def test_saved_labels_reopen_as_labels_that_can_be_corrected(viewer, user, drawing, tmp_path, name):
    layer, panel = drawing
    if "with image" in name:
        viewer.add_image(np.zeros(SHAPE), scale=layer.scale, translate=layer.translate)
        viewer.layers.selection = {layer, viewer.layers[-1]}
    viewer.layers.save(str(tmp_path / name), selected=True, plugin="tensorfill")
    reopened = viewer.open(tmp_path / name, plugin="tensorfill")[-1]
    assert panel.layer.value is reopened
    reopened.data[14, 5:20, 13:17] = 1
    assert not user.run(panel)[1:]
    assert np.flatnonzero((reopened.data != layer.data).any(axis=(1, 2))).tolist() == [13, 14, 15]


def test_new_labels_serve_all_channels_and_a_part_of_an_image_is_followed(viewer, user):
    values = np.random.default_rng(0).random((5, 2, 12, 14))
    image = viewer.add_image(values, axis_labels=tuple("zcyx"), scale=(3, 1, 2, 2))
    panel = user.open("Fill labels")
    user.press(panel.new_button)
    assert np.array_equal(image_under(panel.layer.value, image)[:, 0], np.moveaxis(values, 1, -1))
    plain = viewer.add_image(values[:, 0], scale=(3, 2, 2))
    layers = viewer.add_labels(
        np.zeros((2, 3, 12, 9), int), scale=(1, 3, 2, 2), translate=(0, 3, 0, 8)
    )
    assert np.array_equal(image_under(layers, plain), [values[1:4, 0, :, 4:13]] * 2)


def test_a_fill_is_undone_by_the_button_or_by_napari(user, drawing):
    layer, panel = drawing
    filled = layer.data.copy()
    layer.undo()
    assert np.array_equal(layer.data, DRAWN)
    user.run(panel)
    assert np.array_equal(layer.data, filled)
    layer.data[0, 0, 0] = 9
    user.press(panel.undo_button)
    assert np.argwhere(layer.data != DRAWN).tolist() == [[0, 0, 0]]
    user.press(panel.undo_button)
    assert "no fill to undo" in panel.message.value


def test_an_accepted_slice_is_kept_and_an_erased_one_stays_empty(viewer, user, drawing):
    layer, panel = drawing
    viewer.dims.set_point(0, 10 + 2 * 2)
    user.press(panel.accept_button)
    accepted = layer.data[2].copy()
    layer.data[0] = np.roll(layer.data[0], 5, axis=0)
    layer.data[14][layer.data[14] == 2] = 0
    before = layer.data.copy()
    user.run(panel)
    assert np.array_equal(layer.data[2], accepted)
    assert not np.array_equal(layer.data[1], before[1])
    assert np.unique(layer.data[14]).tolist() == [0, 1]


def test_only_the_selected_label_of_a_lazy_layer_is_filled_in_a_copy(viewer, user):
    viewer.add_labels(da.from_array(DRAWN), name="stored").selected_label = 2
    viewer.add_image(np.zeros((3, 8, 8)), name="<b>other")
    panel = user.open("Fill labels")
    panel.only_selected.value = True
    assert not user.run(panel)
    assert "“<b>other” does not have the shape" in panel.alert.value
    panel.guided.value = False
    copy = user.run(panel)[0]
    assert (copy.name, panel.layer.value) == ("stored filled", copy)
    assert np.array_equal(copy.data == 1, DRAWN == 1)
    assert dice(copy.data == 2, TRUTH == 2) > 0.95


def test_mistakes_are_explained(viewer, user):
    panel = user.open("Fill labels")
    user.run(panel)
    assert "Add a Labels layer" in panel.alert.value
    viewer.add_labels(every(TRUTH, [8]))
    user.run(panel)
    assert "at least two slices" in panel.alert.value


def test_the_sample_opens_ready_to_fill(viewer, user):
    image, drawn = viewer.open_sample("tensorfill", "labels")
    panel = user.open("Fill labels")
    assert (panel.layer.value, panel.inputs.image.value) == (drawn, image)
    assert drawn.data[6].any()
    assert not drawn.data[7].any()
