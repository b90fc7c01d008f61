"""Sets of voxels, channels, words and the list of methods. These need no viewer."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from napari.components import ViewerModel
from napari.layers import Image, Labels

import tensorfill
from tensorfill.widgets import layer_mask
from tensorfill.widgets.layers.channels import channels_of
from tensorfill.widgets.layers.source import ROLE
from tensorfill.widgets.layers.voxels import Voxels
from tensorfill.widgets.parts.method_groups import grouped, plain_sentence
from tensorfill.widgets.parts.wording import answer, figure, verdict

SHAPE = (3, 4, 5)
REPEATING = st.tuples(*(st.sampled_from([1, size]) for size in SHAPE))


@settings(max_examples=40, derandomize=True, deadline=None)
@given(arrays(bool, SHAPE), arrays(bool, REPEATING))
def test_sets_of_voxels_agree_with_boolean_arrays(whole, repeating):
    first, second = Voxels.of(whole), Voxels.of(repeating)
    np.testing.assert_array_equal((first - second).mask(), whole & ~repeating)
    np.testing.assert_array_equal((first | second.spread(SHAPE)).mask(), whole | repeating)
    np.testing.assert_array_equal(Voxels.unpack(second.packed).mask(), repeating)
    region = np.s_[1:3, 0:2, 2:5]
    np.testing.assert_array_equal(
        first.mask(region) & second.mask(region), (whole & repeating)[region]
    )


def test_channels_are_the_layers_that_shine_through_each_other():
    viewer, stack = ViewerModel(), np.zeros((2, 8, 8))
    first, second = (viewer.add_image(stack, channel_axis=0) for _ in range(2))
    alone, moved = (
        viewer.add_image(stack[0]),
        viewer.add_image(stack[0], blending="additive", scale=(2, 2)),
    )
    for group in (first, second, [alone], [moved]):
        assert channels_of(group[-1], viewer.layers) == group


def test_only_found_defects_keep_the_label_of_saturation():
    image, labels = Image(np.zeros((2, 2))), np.array([[0, 1], [6, 3]], np.uint8)
    np.testing.assert_array_equal(
        layer_mask(image, Labels(labels, metadata={ROLE: "defects"})), labels
    )
    np.testing.assert_array_equal(layer_mask(image, Labels(labels)), labels > 0)


@pytest.mark.parametrize(
    ("value", "text"),
    [(1361.2, "1,360"), (44.44, "44.4"), (0.012345, "0.0123"), (999.9, "1,000"), (0, "0")],
)
def test_figures_have_no_exponent(value, text):
    assert figure(value) == text


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (
            12,
            "1.2 times the noise (10.0), and 1% of the signal's spread (1,000).",
        ),
        (12, "±12.0, mostly noise"),
        (50, "which is small"),
        (300, "trust only shapes"),
        (900, "do not measure"),
        (None, "not estimated"),
    ],
)
def test_the_error_stands_beside_the_noise_and_the_signal(error, words):
    report = tensorfill.Report("smooth", expected_rmse=error, noise=10, spread=1000)
    assert words in f"{verdict(report)} {answer(report)}"


def test_a_new_method_is_grouped_and_described_by_the_registrys_facts():
    known = tensorfill.methods()
    new = [
        replace(known[name], name=f"new {name}", summary="New.") for name in ("smooth", "halrtc")
    ]
    groups = grouped([*known.values(), *new], "complete").values()
    names = [[method.name for method in group] for group in groups]
    assert names[0] == ["auto"]
    assert {"smooth", "new smooth"} <= set(names[1])
    assert {"halrtc", "new halrtc"} <= set(names[2])
    assert plain_sentence(new[0], "complete") == "New."
