"""The loop of Fill labels, in a real viewer: draw, fill, correct, fill again."""

import dask.array as da
import numpy as np
import pytest
from label_shapes import ball, dice, every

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
def test_a_corrected_slice_becomes_evidence_and_the_rest_is_refilled(viewer, user, drawing):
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
