"""Saturated voxels keep their ceiling, and nothing else is mistaken for them."""

import dask.array as da
import numpy as np
import pytest

import tensorfill
from tensorfill.inputs import saturation
from tensorfill.inputs.marked import Marked

Z, Y, X = np.indices((3, 48, 48))
NOISE = np.random.default_rng(0).normal(0, 30, Z.shape)
TRUTH = (1000 + 700 * np.sin(Y / 5) * np.cos(X / 6) + NOISE).astype(np.float32)
CLIPPED = np.minimum(TRUTH, 1600)
AT_CEILING = CLIPPED == 1600


def saturated(data, mask, **options):
    return Marked.of(data, mask, **options).read().saturated


def test_the_label_is_that_of_find_defects():
    from tensorfill.defects import KINDS

    assert saturation.LABEL == KINDS.index("saturated") + 1 == len(KINDS)


@pytest.mark.parametrize("labels", [False, True])
@pytest.mark.parametrize("lazy", [False, True])
def test_the_fill_is_at_least_the_ceiling_and_nearer_the_truth(labels, lazy):
    mask = tensorfill.find_defects(CLIPPED, "saturated", labels=labels)
    data, tile = (da.from_array(CLIPPED), (3, 24, 24)) if lazy else (CLIPPED, None)
    filled = np.asarray(tensorfill.complete(data, mask, method="smooth", tile=tile).data)
    assert filled[AT_CEILING].min() == 1600
    assert np.abs(filled - TRUTH).sum() < np.abs(CLIPPED - TRUTH).sum()


def test_a_hot_pixel_at_the_ceiling_is_still_mended():
    data = CLIPPED.copy()
    data[1, 24, 3] = 1600  # in a dark valley
    np.testing.assert_array_equal(saturated(data, data == 1600), AT_CEILING)


@pytest.mark.parametrize(
    "mask",
    [Z == 1, X == 7, np.hypot(Y - 8, X - 38) < 5, np.random.default_rng(1).random(Z.shape) < 0.1],
    ids=["plane", "column", "blob on a peak", "salt"],
)
@pytest.mark.parametrize("marker", [0, 2500, 65535])
def test_a_marker_is_no_ceiling(mask, marker):
    assert saturated(np.where(mask, marker, TRUTH).astype(np.uint16), mask) is None


def test_neither_is_a_missing_value_nor_a_painted_blemish_nor_a_painted_six():
    assert saturated(CLIPPED, AT_CEILING, missing_value=1600) is None
    assert saturated(CLIPPED, TRUTH > 1300) is None
    assert saturated(TRUTH, np.uint8(6) * (np.hypot(Y - 8, X - 38) < 5)) is None
