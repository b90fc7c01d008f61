"""Bad input, progress and the kinds of array that `complete_labels` takes."""

import dask.array as da
import numpy as np
import pytest
import xarray
from label_shapes import ball, every, unknown_but

import tensorfill
from tensorfill import InputError, InputTypeError, complete_labels

TRUTH = ball((9, 16, 18), (4, 8, 9), 6).astype(np.uint8)
DRAWN = every(TRUTH, [0, 4, 8])
TWO_BLOBS = every(TRUTH * (np.arange(18) != 9), [4])


@pytest.mark.parametrize(
    ("labels", "arguments", "error", "words"),
    [
        (DRAWN / 2, {}, InputTypeError, "whole numbers, not fractions"),
        (np.where(DRAWN, np.inf, 0), {}, InputTypeError, "not infinite"),
        (DRAWN * 1j, {}, InputTypeError, "not complex128"),
        (DRAWN, {"every_object": "yes"}, InputTypeError, "True or False"),
        ("cells.tif", {}, InputTypeError, "array of numbers"),
        (DRAWN[4, 8], {}, InputError, "2 to 6 axes"),
        (DRAWN[4, 8:9], {}, InputError, "single row"),
        (0 * DRAWN, {}, InputError, "all 0"),
        (every(TRUTH, [4]), {}, InputError, "at least two slices"),
        (every(TRUTH, [4]), {"axis": 0}, InputError, "at least two slices"),
        (TWO_BLOBS, {}, InputError, "at least two slices"),
        (DRAWN, {"missing": unknown_but(DRAWN.shape, [4])}, InputError, "Only one slice"),
        (DRAWN, {"missing": np.ones(DRAWN.shape)}, InputError, "Every voxel"),
        (DRAWN, {"missing": np.ones((5, 5))}, InputError, "mask's shape"),
        (DRAWN, {"image": np.ones((9, 16, 17))}, InputError, r"image's shape \(9, 16, 17\)"),
        (DRAWN, {"image": np.ones((2, 9, 16, 18))}, InputError, "at the end"),
        (DRAWN, {"image": DRAWN * 1j}, InputTypeError, "complex"),
        (DRAWN, {"axis": 3}, InputError, "no axis 3"),
        (DRAWN, {"axis": "Z"}, InputTypeError, "number of an axis"),
        (DRAWN[None], {"axis": 0}, InputError, "only one slice along axis 0"),
        (DRAWN, {"spacing": (1, 1)}, InputError, "3 positive numbers"),
        (DRAWN, {"spacing": (1, 0, np.nan)}, InputError, "3 positive numbers"),
        (DRAWN, {"seed": -1}, InputError, "seed"),
    ],
)
def test_bad_input_is_named(labels, arguments, error, words):
    with pytest.raises(error, match=words):
        complete_labels(labels, **arguments)


def test_two_slices_are_too_few_to_expect_a_dice_but_still_give_an_uncertainty():
    result = complete_labels(every(TRUTH, [1, 6]))
    assert result.report.expected_dice is None
    assert result.uncertainty.dtype == np.float32
    assert result.uncertainty.max() > 0.3


def test_an_empty_mask_changes_nothing():
    with pytest.warns(tensorfill.FillWarning, match="no voxel is marked"):
        assert np.array_equal(complete_labels(DRAWN, DRAWN > 5).data, DRAWN)


def test_progress_rises_to_one_and_can_cancel():
    seen = []
    complete_labels(DRAWN, progress=lambda state: seen.append(state.fraction))
    assert seen == sorted(seen)
    assert seen[-1] == 1

    def cancel(state):
        raise tensorfill.Cancelled

    with pytest.raises(tensorfill.Cancelled):
        complete_labels(DRAWN, progress=cancel)


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
@pytest.mark.parametrize("label", [2, -128, 70_000])
def test_whole_floats_are_labels_and_nan_is_unknown(wrap, label):
    drawn, unknown = DRAWN * np.float32(label), unknown_but(DRAWN.shape, [0, 4, 8])
    for floats, missing in ((drawn, None), (np.where(unknown, np.float32("nan"), drawn), unknown)):
        filled = np.asarray(complete_labels(wrap(floats)).data)
        assert filled.dtype == np.float32
        assert np.array_equal(filled / label, complete_labels(DRAWN, missing).data)


def test_an_xarray_keeps_its_coordinates():
    result = complete_labels(xarray.DataArray(DRAWN, {"z": np.arange(9) / 2}, ("z", "y", "x")))
    assert result.data.z[1] == result.uncertainty.z[1] == 0.5
