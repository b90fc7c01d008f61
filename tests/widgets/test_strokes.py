"""What a stroke touches, the plan that it follows, and the channels and planes that it marks."""

import threading

import numpy as np
import pytest
import scipy.ndimage
import tifffile
import xarray
from napari.components import ViewerModel

import tensorfill
from tensorfill import formats
from tensorfill.widgets import replay_fills, writer
from tensorfill.widgets.layers.voxels import Voxels
from tensorfill.widgets.reader import read_layers
from tensorfill.widgets.repair import plans
from tensorfill.widgets.repair.touching import touched


@pytest.mark.parametrize("seed", range(8))
def test_a_stroke_touches_the_parts_that_a_dense_labelling_joins_to_it(seed):
    rng = np.random.default_rng(seed)
    owner = rng.choice(4, (3, 9, 11), p=[0.78, 0.02, 0.1, 0.1])
    joins = scipy.ndimage.generate_binary_structure(3, 1)
    joins[1] = True
    parts = scipy.ndimage.label(owner, joins)[0]
    reached = np.isin(parts, parts[owner == 1])
    found = touched(Voxels.of(owner == 1), [Voxels.of(owner == n) for n in (2, 3)], (1, 2))
    for number, voxels in enumerate(found, 2):
        np.testing.assert_array_equal(voxels.mask(), reached & (owner == number))


def test_strokes_show_at_once_and_then_follow_one_plan(viewer, user, waves, monkeypatch):
    learn, may_learn, learnt = plans._learn, threading.Event(), []

    def held_back(data, *arguments):
        may_learn.wait(60)
        # Without the specks, which would be most of the error in so small a stack.
        learnt.append(learn(truth, *arguments))
        return learnt[-1]

    monkeypatch.setattr(plans, "_learn", held_back)
    truth = waves(5, 40, 44)
    data = truth.copy()
    data[2, 9:12, 9:12] = data[2, 29:32, 29:32] = 900
    viewer.add_image(data, name="cells")
    panel = user.open("Fill gaps")
    panel.method_form.quick.value = panel.as_you_paint.value = True
    mask = viewer.layers[-1]
    mask.brush_size = 7
    for at in (10, 30):  # The second is painted while the first waits for the plan.
        mask.paint((2, at, at), 1)
        user.wait(lambda: "cells filled" in viewer.layers)
        user.wait(lambda at=at: viewer.layers["cells filled"].data[2, at, at] < 200)
    filled = viewer.layers["cells filled"]
    first = filled.data.copy()
    may_learn.set()
    user.settle(panel)
    assert (filled.data != first).any()
    np.testing.assert_allclose(filled.data, truth, atol=0.5)

    mask.paint((2, 10, 30), 1)
    user.settle(panel)
    assert [filled.metadata["report"]["plan"]] == learnt
    assert filled.metadata["report"]["filled"] == mask.data.sum()
    np.testing.assert_array_equal(user.rerun_as_script(panel)["result"].data, filled.data)


@pytest.mark.parametrize("in_colour", [False, True])
def test_a_stroke_mends_every_channel_of_a_file(viewer, user, waves, tmp_path, in_colour):
    truth = waves(3, 2, 20, 24)
    data = truth.copy()
    data[1, :, 9:12, 9:12] = 900
    channels = {"Name": ["actin", "nuclei"], "Color": [0x00FF00FF, -65281]}
    said = {"axes": "ZCYX", "Channel": channels, "PhysicalSizeZ": 2.0}
    tifffile.imwrite(tmp_path / "cells.ome.tif", data, metadata=said)
    viewer.open(str(tmp_path / "cells.ome.tif"), plugin="tensorfill")
    panel = user.open("Fill gaps", "smooth")
    user.press(panel.mask_button)
    viewer.layers[-1].brush_size = 7
    viewer.layers[-1].paint((1, 0, 10, 10), 1)
    if in_colour:
        user.press(panel.colours_button)
        names = [layer.name for layer in viewer.layers]
        assert names == ["cells actin", "cells nuclei", "cells mask"]
        brightest = [layer.colormap.colors[-1, :3].tolist() for layer in viewer.layers[:2]]
        assert brightest == [[0, 1, 0], [1, 1, 0]]
    user.run(panel)
    panel.save(str(tmp_path / "mended.ome.tif"))
    user.settle(panel)
    saved, estimates = ViewerModel().open(str(tmp_path / "mended.ome.tif"), plugin="tensorfill")
    np.testing.assert_allclose(saved.data, truth, atol=10)
    assert saved.metadata["channel_names"] == channels["Name"]
    np.testing.assert_array_equal(estimates.data, saved.data != data)


def test_a_bad_slice_is_filled_by_its_date_and_undone_in_one_step(viewer, user, waves):
    days = np.array([0, 1, 2, 3, 12, 13, 14])
    truth = waves(16, 18) + 3.0 * days[:, None, None]
    data = np.where(days[:, None, None] == 3, 0, truth)
    dates = np.datetime64("2020-01-01", "ns") + days * np.timedelta64(1, "D")
    viewer.add_image(xarray.DataArray(data, {"time": dates}, ("time", "y", "x")))
    panel = user.open("Fill gaps", "smooth")
    viewer.dims.set_current_step(0, 3)
    mask, filled, *_ = sorted(
        user.run(panel, panel.slice_button), key=lambda x: "mask" not in x.name
    )
    assert mask.data.all(axis=(1, 2)).tolist() == list(days == 3)
    direct = tensorfill.complete(data, mask.data, method="smooth", coords={0: days}, axes="TYX")
    np.testing.assert_allclose(filled.data, direct.data, rtol=1e-5)
    assert "coords={0: [0.0, 1.0, 2.0, 3.0, 12.0" in filled.metadata["script"]
    assert filled.metadata["report"]["planes"] == [{"T": 3}]
    user.press(panel.undo_button)
    user.settle(panel)
    assert not mask.data.any()
    np.testing.assert_array_equal(filled.data, data)


def test_a_result_that_is_reopened_and_filled_again_keeps_all_its_estimates(
    viewer, user, waves, tmp_path
):
    data, (earlier, painted) = waves(40, 42, 3).astype(np.uint8), np.zeros((2, 40, 42), np.uint8)
    earlier[4, 5] = painted[8, 5] = 1
    once = formats.Image(data, "YXS").with_fill(data, earlier[..., None] > 0, {"filled": 3})
    formats.write_image(tmp_path / "once.tif", once)
    data, arguments, _ = read_layers(tmp_path / "once.tif")[0]
    viewer.add_image(data, **arguments)
    panel = user.open("Fill gaps", "smooth")
    user.mark(panel, painted)
    filled, *_ = user.run(panel)
    writer.write_layers(str(tmp_path / "twice.tif"), [filled.as_layer_data_tuple()])
    (_, arguments, _), (estimates, _, _) = read_layers(tmp_path / "twice.tif")
    assert arguments["metadata"]["report"]["method"] == "smooth"
    np.testing.assert_array_equal(estimates, earlier | painted)


def test_a_released_script_solves_each_fill_from_the_whole_image_as_it_did(waves):
    data = waves(12, 14)
    first, second = np.zeros((2, 12, 14), bool)
    first[4, 4:6] = second[4, 6:8] = True
    one, two = "12x14:eJyzYYAARigNAAPYAD4=", "12x14:eJyzY4AARigNAAP4AEA="
    fills = [{"gaps": one, "method": "smooth"}, {"gaps": two, "ignore": [one], "method": "smooth"}]
    result = replay_fills(data, fills)
    for gaps, unused in [(first, None), (second, first)]:
        expected = tensorfill.complete(data, gaps, ignore=unused, method="smooth")
        np.testing.assert_array_equal(result.data[gaps], expected.data[gaps])


def test_texture_is_offered_for_a_smooth_fill_and_switched_with_no_solving(
    viewer, user, waves, monkeypatch
):
    data = waves(64, 64) + np.random.default_rng(0).normal(0, 8, (64, 64)).astype(np.float32)
    gap, noisy = np.s_[24:40, 24:40], np.diff(data).std()
    data[gap] = np.nan
    viewer.add_image(data)
    panel = user.open("Fill gaps")
    panel.method_form.quick.value = True
    filled, uncertainty, _ = user.run(panel)
    plain, error = filled.data.copy(), uncertainty.data[gap].mean()
    assert "looks smooth" in panel.message.value
    with monkeypatch.context() as patched:
        patched.delattr(tensorfill.api, "complete")
        for wanted in (True, False, True):
            panel.texture.value = wanted
            user.settle(panel)
            assert filled.metadata["report"]["texture"] == wanted
            assert np.array_equal(filled.data, plain) != wanted
    assert np.diff(filled.data[gap]).std() == pytest.approx(noisy, rel=0.25)
    assert uncertainty.data[gap].mean() > error
    np.testing.assert_array_equal(user.rerun_as_script(panel)["result"].data, filled.data)
    user.run(panel, panel.undo_button)
    assert not panel.texture.value
    np.testing.assert_array_equal(filled.data, plain)
