"""What happens while a run is under way."""

import numpy as np
import pytest


@pytest.fixture
def running(viewer, user):
    """Fill gaps in the middle of a run that would go on for ever, with its estimate on show."""
    random = np.random.default_rng(0)
    viewer.add_image(random.random((8, 32, 32)), name="noise")
    panel = user.open("Fill gaps", "halrtc")
    user.mark(panel, (random.random((8, 32, 32)) < 0.3).astype(np.uint8), name="mask")
    panel.method_form.validate.value = False
    panel.method_form.fields["tolerance"].value = "0"
    panel.method_form.fields["max_iterations"].value = "1000000000"
    user.press(panel.run_button)
    user.wait(lambda: len(viewer.layers) == 5 and not viewer.layers[0].visible)
    return panel


def names(viewer):
    return [layer.name for layer in viewer.layers]


def test_the_estimate_improves_until_cancel_takes_it_away(viewer, user, running):
    estimate = viewer.layers["noise filled"]
    first = estimate.data.copy()
    user.wait(lambda: not np.array_equal(estimate.data, first))
    assert running.bar.visible
    assert not running.run_button.enabled

    user.press(running.cancel_button)
    assert names(viewer) == ["noise", "mask"]
    assert viewer.layers["noise"].visible
    assert (running.message.value, running.run_button.enabled) == ("Cancelled.", True)
    running.method_form.method.value = "smooth"
    assert len(user.run(running)) == 3


@pytest.mark.parametrize(
    ("deleted", "left"),
    [("noise", ["mask"]), ("mask", ["noise"]), ("noise filled", ["noise", "mask"])],
)
def test_deleting_a_layer_stops_the_run(viewer, user, running, deleted, left):
    viewer.layers.remove(deleted)
    user.wait(lambda: not user.jobs() and not running.busy)
    assert names(viewer) == left
    assert "was deleted" in running.message.value


def test_deleting_every_layer_stops_the_run(viewer, user, running):
    viewer.layers.select_all()
    viewer.layers.remove_selected()
    user.wait(lambda: not user.jobs() and not running.busy)
    assert not viewer.layers


def test_closing_the_widget_stops_the_run(viewer, user, running):
    viewer.window.remove_dock_widget(running.native)
    user.wait(lambda: not user.jobs())
    assert names(viewer) == ["noise", "mask"]


def test_an_unforeseen_error_gets_a_sentence(viewer, user, waves, monkeypatch):
    monkeypatch.setattr("tensorfill.api.complete", lambda *_, **__: 1 / 0)
    viewer.add_image(np.where(np.eye(8), np.nan, waves(8, 8)))
    panel = user.open("Fill gaps")
    assert not user.run(panel)
    assert "ZeroDivisionError" in panel.alert.value
    assert panel.run_button.enabled
