"""Find defects, Separate and Compare methods."""

import time

import numpy as np
import pytest
from napari.layers import Layer

import tensorfill
from tensorfill import Progress, samples
from tensorfill.defects import KINDS
from tensorfill.widgets.layers.source import Source


def test_found_defects_are_corrected_by_hand_and_filled(viewer, user):
    truth = samples.hyperspectral().truth[:12, :48, :48]
    data = truth.copy()
    data[:, 20, 30], data[4, 10, 10], data[8] = 0, 60000, 0
    source = viewer.add_image(data, scale=(1, 2, 2))
    panel = user.open("Find defects")
    (defects,) = user.run(panel)

    kinds = [KINDS[defects.data[index] - 1] for index in ((0, 20, 30), (4, 10, 10), (8, 0, 0))]
    assert kinds == ["dead", "spikes", "slices"]
    assert (defects.data != 0).sum() <= (data != truth).sum() + 10
    assert "slices: 2,304" in panel.message.value
    np.testing.assert_array_equal(defects.scale, source.scale)
    np.testing.assert_array_equal(user.rerun_as_script(panel)["defects"], defects.data)

    visited = []
    for button in (*[panel.next_button] * 3, panel.previous_button):
        user.press(button)
        visited.append((panel.status.value.split()[0], viewer.dims.current_step[0]))
    assert visited == [("Dead", 0), ("Spikes", 4), ("Slices", 8), ("Spikes", 4)]
    assert getattr(viewer, "scene", viewer).camera.center[-2:] == (20, 20)

    defects.paint((1, 2, 3), 1)
    user.press(panel.pass_button)
    fill = user.open("Fill gaps", "smooth")
    assert fill.inputs.layers() == [source, defects]
    filled, _, estimates = user.run(fill)
    assert estimates.data[1, 2, 3]
    assert np.std((filled.data - truth.astype(float))[data != truth]) < 0.05 * truth.mean()


def test_only_the_ticked_kinds_are_found(viewer, user):
    data = np.random.default_rng(0).normal(100, 2, (6, 40, 40, 3))
    data[2, 10, 10, 1] = 250
    viewer.add_image(data, rgb=True)
    panel = user.open("Find defects")
    for box in panel.kinds.values():
        box.value = False
    assert not user.run(panel)
    assert "Tick at least one" in panel.alert.value
    panel.kinds["dead"].value = True
    assert not user.run(panel)
    assert "No defects" in panel.message.value
    panel.kinds["spikes"].value = True
    (defects,) = user.run(panel)
    assert np.argwhere(defects.data).tolist() == [[2, 10, 10]]


@pytest.mark.slow
def test_separate_takes_the_balls_out_of_the_video(viewer, user):
    sample = samples.video()
    source, _ = viewer.open_sample("tensorfill", "video")
    panel = user.open("Separate")
    low_rank, sparse, estimates = user.run(panel)

    background, seen = np.median(sample.truth, axis=0), ~sample.missing
    balls = seen & (np.abs(sample.truth - background) > 60)
    errors = np.abs(low_rank.data - background)
    assert errors[seen].mean() < 3
    assert errors[balls].mean() < 0.3 * np.abs(sample.truth - background)[balls].mean()
    np.testing.assert_allclose((low_rank.data + sparse.data)[seen], sample.truth[seen], atol=0.01)
    np.testing.assert_array_equal(estimates.data, sample.missing)
    assert low_rank.contrast_limits == source.contrast_limits
    assert sparse.metadata["report"]["method"] == "pstnn"


@pytest.mark.slow
def test_compare_ranks_methods_and_hands_one_to_fill_gaps(viewer, user):
    sample = samples.mri()
    region = np.s_[3:10, 30:70, 20:60]
    viewer.add_image(sample.damaged[region])
    panel = user.open("Compare methods")
    user.mark(panel, sample.missing[region].astype(np.uint8))
    panel.methods.value = ["halrtc", "smooth"]
    assert not user.run(panel)

    table = panel.table.to_dict("list")
    # A low-rank model cannot fill the lost slice.
    assert [name.split()[0] for name in table["Method"]] == ["smooth", "halrtc"]
    assert [score.method for score in panel.plot.scores] == ["smooth", "halrtc"]
    assert panel.plot.isVisible()
    assert not panel.plot.grab().isNull()

    user.press(panel.table.native.cellWidget(0, 3))
    filled, *_ = user.run(user.open("Fill gaps"))
    assert filled.metadata["report"]["method"] == "smooth"
    error = np.sqrt(np.mean((filled.data - sample.truth[region])[sample.missing[region]] ** 2.0))
    assert error / 2 < float(table["Error"][0]) < 2 * error


def test_compare_keeps_its_finished_rows_on_a_cancel(viewer, user, waves, monkeypatch):
    compare = tensorfill.compare

    def endless_after_smooth(data, *, methods, progress):
        while methods != ["smooth"]:
            progress(Progress(0.5))
            time.sleep(0.01)
        return compare(data, methods=methods)

    monkeypatch.setattr("tensorfill.api.compare", endless_after_smooth)
    viewer.add_image(waves(16, 18))
    panel = user.open("Compare methods")
    panel.methods.value = ["smooth", "halrtc"]
    user.press(panel.run_button)
    user.wait(lambda: bool(panel.scores))
    user.press(panel.cancel_button)
    assert (panel.busy, panel.table.to_dict("list")["Method"]) == (False, ["smooth"])
    viewer.add_image(waves(16, 18))
    assert not panel.table.visible


def test_saturated_voxels_are_never_filled_below_their_ceiling(viewer, user, waves):
    data = waves(16, 18)
    data[4, 4] = data[10, 10] = 255
    source = viewer.add_image(data)
    found = np.zeros(data.shape, np.uint8)
    found[4, 4], found[10, 10] = KINDS.index("saturated") + 1, KINDS.index("spikes") + 1
    viewer.add_layer(Layer.create(*Source.of(source).labels(found, "defects")))
    panel = user.open("Fill gaps", "smooth")
    panel.inputs.missing.value = viewer.layers[-1]
    filled, *_ = user.run(panel)
    assert filled.data[4, 4] >= 255 > 160 > filled.data[10, 10]
    np.testing.assert_array_equal(user.rerun_as_script(panel)["result"].data, filled.data)


def test_defects_of_one_channel_are_filled_in_it_alone(viewer, user):
    data = np.random.default_rng(0).normal(100, 2, (2, 24, 24))
    data[0, 5, 5] = 900
    first, _ = viewer.add_image(data, channel_axis=0)
    fill, find = user.open("Fill gaps"), user.open("Find defects")
    find.inputs.image.value = first
    (defects,) = user.run(find)
    user.settle(fill)
    assert (fill.inputs.layers(), fill.status.value) == (
        [first, defects],
        "Fill will replace 1 voxel.",
    )
