"""Telling a segmentation from an image."""

import numpy as np
import pytest
from label_shapes import every

from tensorfill.inputs.resemblance import looks_like_labels
from tensorfill.labels.sample import cells

IMAGE, LABELS = cells((12, 64, 64), 4)
RAMP = np.indices(LABELS.shape).sum(axis=0)


@pytest.mark.parametrize(
    "data", [LABELS, LABELS * 7.0, LABELS > 0, LABELS.T, LABELS[6], every(LABELS, range(0, 12, 3))]
)
def test_labels_are_noticed(data):
    assert looks_like_labels(data)


@pytest.mark.parametrize(
    "data",
    [
        IMAGE,
        IMAGE * (LABELS > 0),
        IMAGE // 32,
        RAMP,
        RAMP // 5,
        LABELS / 3,
        0 * IMAGE,
        np.random.default_rng(0).poisson(0.05, IMAGE.shape),
    ],
)
def test_images_are_not(data):
    assert not looks_like_labels(data)


def test_the_edge_of_a_zeroed_gap_is_no_label():
    gaps = LABELS == 1
    assert not looks_like_labels(np.where(gaps, 0, 9), gaps)
