import json

import numpy as np
import pytest

import tensorfill
from tensorfill import auto, samples
from tensorfill.widgets.parts.input_form import NAN, VALUE
from tensorfill.widgets.parts.wording import figure

PLACE = {
    "scale": (2.0, 0.5, 0.25),
    "translate": (4.0, -3.0, 7.0),
    "rotate": 30,
    "shear": (0.0, 0.0, 0.2),
    "affine": np.array([[1, 0, 0, 0], [0, 2, 0, 5], [0, 0, 1, -1], [0, 0, 0, 1.0]]),
    "units": ("um",) * 3,
    "axis_labels": ("z", "y", "x"),
}


def assert_overlays(layer, source, offset=0):
    for index in np.vstack([np.zeros(source.ndim), 3 * np.eye(source.ndim)]):
        np.testing.assert_allclose(
            layer.data_to_world(index), source.data_to_world(index + offset), atol=1e-9
        )
    assert (layer.units, layer.axis_labels) == (source.units, source.axis_labels)


def test_one_press_fills_a_sample(viewer, user):
    sample = samples.mri()
    source, _ = viewer.open_sample("tensorfill", "mri")
    panel = user.open("Fill gaps")
    panel.method_form.quick.value = True
    filled, uncertainty, estimates = user.run(panel)

    error, report = sample.rmse(filled.data), filled.metadata["report"]
    assert error < 0.15 * sample.rmse(sample.damaged)
    np.testing.assert_array_equal(filled.data[~sample.missing], sample.truth[~sample.missing])
    np.testing.assert_array_equal(estimates.data, sample.missing)
    np.testing.assert_array_equal(source.data, sample.damaged)
    assert json.loads(json.dumps(report))["method"] == "auto"
    assert error / 2 < report["expected_rmse"] < 2 * error
    for key in ("expected_rmse", "noise", "spread"):
        assert figure(report[key]) in panel.details.value
    assert auto.relied_on(report["plan"]) in panel.details.value
    assert figure(report["expected_rmse"]) in panel.message.value
    assert len(panel.message.value) < 90
    np.testing.assert_array_equal(uncertainty.data > 0, sample.missing)
    assert uncertainty.colormap.map(np.array([0, 0.01, 1]))[:, 3].tolist() == [0, 1, 1]
    roles = ["", " filled", " uncertainty", " estimates", " damage"]
    assert [layer.name for layer in viewer.layers] == [f"MRI{role}" for role in roles]
    assert panel.inputs.layers() == [source, viewer.layers[-1]]
    assert "tensorfill.complete(" in filled.metadata["script"]


@pytest.mark.parametrize("name", ["microscopy", "hyperspectral", "video", "sea"])
@pytest.mark.slow
def test_the_other_samples_fill(viewer, user, name):
    sample = getattr(samples, name)()
    panel = user.open("Fill gaps", "smooth")
    panel.method_form.validate.value = False
    viewer.open_sample("tensorfill", name)
    filled, *_ = user.run(panel)
    assert sample.rmse(filled.data) < 0.15 * sample.rmse(sample.damaged)
    assert filled.rgb == (name == "microscopy")


def test_a_painted_mask_gives_layers_that_overlay_the_source(viewer, user, waves):
    truth = waves(6, 24, 28)
    data = truth.copy()
    data[2, 9:12, 9:12] = 999
    source = viewer.add_image(data, colormap="magma", contrast_limits=(40, 170), **PLACE)
    panel = user.open("Fill gaps", "smooth")
    user.press(panel.mask_button)
    mask = viewer.layers[-1]
    assert (mask.mode, mask.data.shape) == ("paint", data.shape)
    mask.data[2, 9:12, 9:12] = 1
    filled, _, estimates = user.run(panel)

    np.testing.assert_allclose(filled.data, truth, atol=2)
    for layer in (mask, filled, estimates):
        assert_overlays(layer, source)
    assert (filled.colormap.name, list(filled.contrast_limits)) == ("magma", [40, 170])


@pytest.mark.parametrize("shape", [(24, 28), (3, 4, 16, 18), (2, 2, 4, 12, 14)])
@pytest.mark.slow
def test_nan_is_filled_in_any_dimension(viewer, user, waves, shape):
    data = waves(*shape)
    data[..., 5, 6] = np.nan
    viewer.add_image(data)
    filled, _, estimates = user.run(user.open("Fill gaps", "smooth"))
    np.testing.assert_allclose(filled.data, waves(*shape), atol=3)
    np.testing.assert_array_equal(estimates.data, np.isnan(data))


def test_a_value_marks_the_gaps(viewer, user, waves):
    data = waves(4, 16, 18).astype(np.int16)
    data[1, 4] = -9999
    viewer.add_image(data)
    panel = user.open("Fill gaps", "smooth")
    panel.inputs.missing.value, panel.inputs.marker.value = VALUE, "-9999"
    filled, *_ = user.run(panel)
    assert filled.data.dtype == np.int16
    np.testing.assert_allclose(filled.data, waves(4, 16, 18), atol=6)


def test_one_label_of_one_plane_applies_to_every_plane(viewer, user, waves):
    viewer.add_image(waves(5, 16, 18))
    labels = np.zeros((5, 16, 18), int)
    labels[3, 4, 5], labels[1, 9, 9] = 7, 2
    panel = user.open("Fill gaps", "smooth")
    user.mark(panel, labels)
    panel.inputs.which.value = "7"
    panel.inputs.every_plane.value = True
    filled, _, estimates = user.run(panel)
    assert np.argwhere(estimates.data).tolist() == [[plane, 4, 5] for plane in range(5)]
    np.testing.assert_array_equal(user.rerun_as_script(panel)["result"].data, filled.data)


def test_a_multiscale_layer_is_filled_at_full_resolution(viewer, user, waves):
    data = waves(33, 48)
    data[10, 12] = np.nan
    viewer.add_image([data, data[::2, ::2], data[:32:4, ::4]], multiscale=True)
    panel = user.open("Fill gaps", "smooth")
    filled, *_ = user.run(panel)
    assert filled.data.shapes == ((33, 48), (17, 24), (8, 12))
    np.testing.assert_allclose(filled.data[1], waves(33, 48)[::2, ::2], atol=1)
    np.testing.assert_array_equal(user.rerun_as_script(panel)["result"].data, filled.data[0])


@pytest.mark.usefixtures("drawn")
def test_preview_solves_only_the_region_in_view(viewer, user, waves, qtbot):
    data = waves(30, 200, 200)
    data[:, ::20, ::20] = np.nan
    source = viewer.add_image(data, scale=(2, 0.5, 0.5), translate=(0, 10, -20))
    panel = user.open("Fill gaps", "smooth")
    camera = viewer.scene.camera if hasattr(viewer, "scene") else viewer.camera
    camera.zoom *= 8
    user.wait(lambda: source.corner_pixels[0, 1] > 40)
    user.run(panel, panel.preview_button)
    (preview,) = user.run(panel, panel.preview_button)

    assert [layer.name for layer in viewer.layers] == ["data", "data preview"]
    assert preview.data.size < data.size / 10
    offset = np.rint(source.world_to_data(preview.data_to_world((0, 0, 0)))).astype(int)
    assert_overlays(preview, source, offset)
    region = tuple(map(slice, offset, offset + preview.data.shape))
    np.testing.assert_allclose(preview.data, waves(30, 200, 200)[region], atol=4)
    assert region[0].start < viewer.dims.current_step[0] < region[0].stop


def test_options_come_from_the_registry_and_reach_the_solver(viewer, user, waves):
    data = waves(16, 18)
    data[4:9, 4:9] = np.nan
    viewer.add_image(data)
    panel = user.open("Fill gaps")
    form = panel.method_form
    assert (form.method.value, form.body.native.isHidden()) == ("auto", True)
    form.quick.value = True
    assert form.keywords() == {"method": "auto", "effort": "quick"}
    user.press(form.toggle)
    assert not form.body.native.isHidden()
    for name, method in tensorfill.methods().items():
        form.method.value = name
        assert [box.name for box in form.fields] == [
            option for option in method.options.__dataclass_fields__ if option != "effort"
        ]
        assert all(box.tooltip for box in form.fields)

    form.method.value = "smooth"
    form.fields["max_iterations"].value = "1"
    filled, *_ = user.run(panel)
    assert filled.metadata["report"]["options"]["max_iterations"] == 1
    assert "did not converge" in panel.alert.value

    items = map(form.method.native.model().item, range(form.method.native.count()))
    offered = [item.text().strip() for item in items if item.isEnabled()]
    assert sorted(offered) == sorted(tensorfill.methods())

    form.fields["max_iterations"].value = "many"
    assert not user.run(panel)
    assert "max_iterations must be a whole number" in panel.alert.value


@pytest.mark.slow
def test_each_mistake_gets_a_sentence(viewer, user, waves):
    panel = user.open("Fill gaps", "smooth")

    def complaint(button=None):
        assert not user.run(panel, button)
        return panel.alert.value

    for button in (panel.run_button, panel.preview_button, panel.mask_button, panel.script_button):
        panel.say()
        assert "Open an image first" in complaint(button)
    viewer.add_image(waves(4, 16, 18))
    assert "Nothing is missing" in complaint()
    labels = user.mark(panel, np.zeros((4, 16, 18), np.uint8))
    assert "is empty. Paint over the damage" in complaint()
    labels.data[...] = 1
    assert "Every entry is missing" in complaint()
    panel.inputs.which.value = "3"
    assert "has no label 3" in complaint()
    user.mark(panel, np.ones((4, 10, 10), np.uint8))
    assert "(4, 10, 10), which does not match (4, 16, 18)" in complaint()
    panel.inputs.missing.value = viewer.add_shapes(ndim=3)
    assert "has no shapes" in complaint()
    panel.inputs.missing.value, panel.inputs.marker.value = VALUE, "zero"
    assert "is not a number" in complaint()
    panel.target.line_edit.value = "filled.tif"
    assert "End the store's name in" in complaint()


def test_names_stay_text(viewer, user, waves):
    from qtpy.QtCore import Qt

    name = "<b>{x}</b> '\"\\\n# é"
    source = viewer.add_image(waves(16, 18))
    panel = user.open("Fill gaps", "smooth")
    labels = user.mark(panel, np.zeros((16, 18), np.uint8))
    source.name, labels.name = name, name + " mask"
    assert panel.inputs.layers() == [source, labels]
    user.run(panel)
    assert name in panel.alert.value
    assert panel.alert.native.textFormat() == Qt.TextFormat.PlainText
    labels.data[3, 3] = 1
    filled, *_ = user.run(panel)
    np.testing.assert_array_equal(user.rerun_as_script(panel)["result"].data, filled.data)
    labels.data[9, 9] = 1
    user.run(panel)
    np.testing.assert_array_equal(user.rerun_as_script(panel)["result"].data, filled.data)


def test_only_a_mask_that_was_made_for_the_image_is_chosen(viewer, user, waves):
    first = viewer.add_image(waves(16, 18))
    panel = user.open("Fill gaps", "smooth")
    user.press(panel.mask_button)
    mask = viewer.layers[-1]
    viewer.add_labels(np.ones((16, 18), np.uint8), name="segmentation")
    assert panel.inputs.layers() == [first, mask]

    second = viewer.add_image(waves(16, 18))
    assert (panel.inputs.layers(), panel.inputs.missing.value) == ([second], NAN)
    assert not panel.message.value
    viewer.layers.selection.active = mask
    assert panel.inputs.layers() == [first, mask]


def test_regions_are_left_alone_and_the_contrast_recovers(viewer, user, waves):
    data = waves(3, 16, 18)
    data[:, :, :3], data[1, 8, 8], data[1, 12, 12] = np.nan, np.nan, 60000
    source = viewer.add_image(data)
    panel = user.open("Fill gaps", "smooth")
    user.mark(panel, (data > 1000).astype(np.uint8))
    land = viewer.add_labels(np.isnan(data[0]).astype(np.uint8))
    for choice, count in [("nothing", 146), (land, 2), ("outside", 2), ("border", 2)]:
        panel.inputs.ignore.value = choice
        user.settle(panel)
        assert panel.status.value == f"Fill will replace {count} voxels."
    filled, *_ = user.run(panel)
    assert np.isnan(filled.data[:, :, :3]).all()
    np.testing.assert_allclose(filled.data[:, :, 3:], waves(3, 16, 18)[:, :, 3:], atol=2)
    np.testing.assert_array_equal(user.rerun_as_script(panel)["result"].data, filled.data)
    assert (source.contrast_limits[1], round(filled.contrast_limits[1])) == (60000, 150)


def test_the_main_buttons_stay_in_view_with_two_widgets_on_a_small_screen(viewer, user):
    panels = [user.open("Find defects"), user.open("Fill gaps")]
    user.press(panels[1].more.toggle)
    user.press(panels[1].method_form.toggle)
    user.qtbot.wait(20)
    assert viewer.window.geometry()[3] <= 768
    for panel in panels:
        button = panel.run_button.native
        assert button.visibleRegion().boundingRect() == button.rect()
