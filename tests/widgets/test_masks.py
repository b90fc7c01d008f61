"""Masks from Labels and Shapes layers on any grid. These need no viewer."""

import dask.array as da
import numpy as np
import pytest
from napari.layers import Image, Labels, Shapes

from tensorfill import InputError
from tensorfill.widgets import layer_mask

SHAPE = (4, 20, 30)


@pytest.fixture(params=[np.zeros, da.zeros])
def zeros(request):
    return request.param


def marked(image, mask, **options):
    return np.broadcast_to(np.asarray(layer_mask(image, mask, **options)), image.data.shape) != 0


def test_labels_on_the_worlds_grid_mark_what_lies_under_them(zeros):
    image = Image(zeros(SHAPE), scale=(1, 2, 2), translate=(0, 10, 0))
    labels = np.zeros((4, 60, 60), np.uint8)
    labels[1, 20:25, 8:11] = 1
    expected = np.zeros(SHAPE, bool)
    expected[1, 5:8, 4:6] = True
    np.testing.assert_array_equal(marked(image, Labels(labels)), expected)
    np.testing.assert_array_equal(marked(image, Labels(labels), repeat=(0,))[3], expected[1])


def test_labels_of_the_same_shape_follow_a_flipped_image():
    image = Image(np.zeros((8, 8)), scale=(-1, 1), translate=(7, 0))
    labels = np.zeros((8, 8), np.uint8)
    labels[1, 2] = 1
    assert np.argwhere(marked(image, Labels(labels))).tolist() == [[6, 2]]


@pytest.mark.parametrize("step", [0.5, 2])
def test_a_mask_loaded_without_its_scale_counts_voxel_by_voxel(step):
    labels = np.eye(8, dtype=np.uint8)[::-1]
    image = Image(np.zeros((8, 8)), scale=(step, step))
    np.testing.assert_array_equal(marked(image, Labels(labels)), labels)


def test_one_plane_of_labels_marks_every_frame_and_colour(zeros):
    labels = np.eye(20, 30, dtype=np.uint8)
    image = Image(zeros((*SHAPE, 3)), rgb=True)
    expected = np.broadcast_to(labels[..., None], (*SHAPE, 3))
    np.testing.assert_array_equal(marked(image, Labels(labels)), expected)


def test_painting_on_does_not_change_a_mask(zeros):
    labels = np.eye(20, 30, dtype=np.uint8)
    mask = layer_mask(Image(zeros((20, 30))), Labels(labels))
    labels[...] = 1
    assert np.asarray(mask).sum() == 20


def test_a_rectangle_marks_its_own_plane_of_a_scaled_image(zeros):
    image = Image(zeros(SHAPE), scale=(3, 2, 2))
    shapes = Shapes([[[6, 5, 5], [6, 5, 15], [6, 11, 15], [6, 11, 5]]], shape_type="rectangle")
    expected = np.zeros(SHAPE, bool)
    expected[2, 3:6, 3:8] = True
    np.testing.assert_array_equal(marked(image, shapes), expected)
    np.testing.assert_array_equal(marked(image, shapes, repeat=(0,))[0], expected[2])


def test_an_ellipse_over_the_edge_is_clipped():
    box = [[-6.3, 4.7], [-6.3, 25.3], [6.3, 25.3], [6.3, 4.7]]
    rows, columns = np.indices(SHAPE[1:])
    inside = (rows / 6.3) ** 2 + ((columns - 15) / 10.3) ** 2 < 1
    found = marked(Image(np.zeros(SHAPE)), Shapes([box], shape_type="ellipse"))
    np.testing.assert_array_equal(found, np.broadcast_to(inside, SHAPE))


def test_a_line_marks_its_width():
    line = Shapes([[[1, 8, 5], [1, 8, 20]]], shape_type="line", edge_width=3)
    expected = np.zeros(SHAPE, bool)
    expected[1, 7:10, 4:22] = True
    np.testing.assert_array_equal(marked(Image(np.zeros(SHAPE)), line), expected)


def test_shapes_beside_the_image_are_refused():
    shapes = Shapes([[[50, 50], [50, 60], [60, 60]]], shape_type="polygon")
    with pytest.raises(InputError, match="miss the image"):
        layer_mask(Image(np.zeros(SHAPE)), shapes)
