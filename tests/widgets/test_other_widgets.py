"""Find defects, Separate and Compare methods."""

import numpy as np

from tensorfill import samples
from tensorfill.defects import KINDS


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
