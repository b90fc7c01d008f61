"""Each promise that `complete` makes, whatever the method."""

import json
import warnings

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from scenes import clouds, marked, rmse, scattered

import tensorfill

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
SHAPE = (6, 14, 16)
TRUTH = 50 + 10 * clouds(SHAPE)
GAPS = scattered(SHAPE, 0.15)
METHODS = ["auto", "smooth", "patch", "halrtc", "tnn", "pstnn"]


def smooth(*arguments, **options):
    return tensorfill.complete(*arguments, method="smooth", **options)


@pytest.fixture(scope="module")
def expected():
    return smooth(TRUTH, GAPS).data


@pytest.mark.parametrize("method", METHODS)
def test_only_the_gaps_change_and_what_lay_in_them_has_no_effect(method):
    data, mask = np.where(GAPS, 1e30, TRUTH), GAPS.copy()
    data.flags.writeable = mask.flags.writeable = False
    result = tensorfill.complete(data, mask, method=method)
    assert result.data[~GAPS].tobytes() == TRUTH[~GAPS].tobytes()
    assert rmse(result.data, TRUTH, GAPS) < 2
    np.testing.assert_array_equal(result.missing, GAPS)
    np.testing.assert_array_equal(result.data, tensorfill.complete(TRUTH, GAPS, method=method).data)
    assert not np.shares_memory(result.missing, mask)


@pytest.mark.parametrize(
    ("data", "arguments"),
    [
        (np.where(GAPS, np.nan, TRUTH), {}),
        (np.where(GAPS, np.inf, TRUTH), {}),
        (np.where(GAPS, -np.inf, TRUTH), {"missing": np.zeros(SHAPE, bool)}),
        (np.ma.array(TRUTH, mask=GAPS), {}),
        (np.where(GAPS, -9999, TRUTH), {"missing_value": -9999}),
        (TRUTH, {"missing": GAPS * np.uint8(255)}),
        (TRUTH, {"missing": GAPS * np.arange(1, 17)}),
        (TRUTH, {"missing": GAPS * 0.5}),
        (TRUTH.tolist(), {"missing": GAPS.tolist()}),
    ],
)
def test_masks_as_people_bring_them(data, arguments, expected):
    result = smooth(data, **arguments)
    assert type(result.data) is np.ndarray
    np.testing.assert_array_equal(result.data, expected)
    np.testing.assert_array_equal(result.missing, GAPS)


def test_zero_is_an_ordinary_value():
    assert not smooth(np.where(GAPS, 0, TRUTH)).missing.any()


@pytest.mark.parametrize(
    ("shape", "mask", "axes", "aligned"),
    [
        ((6, 8, 9), (8, 9), None, (1, 8, 9)),
        ((8, 9, 3), (8, 9), None, (8, 9, 1)),
        ((5, 8, 9, 3), (5, 8, 9), None, (5, 8, 9, 1)),
        ((8, 8, 8), (8, 8), "ZYX", (1, 8, 8)),
        ((8, 8, 8), (8, 8), "YXC", (8, 8, 1)),
        ((8, 8, 8), (8, 1, 8), None, (8, 1, 8)),
    ],
)
def test_a_mask_with_fewer_axes_is_broadcast(shape, mask, axes, aligned):
    marks = scattered(mask, 0.2)
    found = smooth(clouds(shape), marks, axes=axes).missing
    np.testing.assert_array_equal(found, np.broadcast_to(marks.reshape(aligned), shape))


@pytest.mark.parametrize(
    "dtype", ["u1", "i2", ">u2", "i4", "u8", "f2", "f4", ">f4", "f8", "g", "c8", ">c16"]
)
def test_any_dtype_comes_back(dtype):
    data = TRUTH.astype(dtype)
    result = tensorfill.complete(data, GAPS)
    assert result.data.dtype == data.dtype
    np.testing.assert_array_equal(result.data[~GAPS], data[~GAPS])
    assert rmse(result.data, TRUTH, GAPS) < 1.2


@pytest.mark.parametrize(
    "layout",
    [np.asfortranarray, lambda a: a[::-1].copy()[::-1], lambda a: a.repeat(2, 2)[..., ::2]],
)
def test_the_memory_layout_does_not_matter(layout, expected):
    np.testing.assert_array_equal(smooth(layout(TRUTH), layout(GAPS)).data, expected)


def test_integers_are_rounded_and_clipped_not_wrapped():
    peak = np.minimum(290 - 12 * np.hypot(*(np.indices((21, 21)) - 10)), 255).astype(np.uint8)
    missing = peak == 255
    exact = smooth(peak.astype(np.float32), missing, order=2).data
    assert exact.max() > 256
    np.testing.assert_array_equal(smooth(peak, missing, order=2).data, np.rint(exact).clip(0, 255))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("factor", [1e-15, 1e15])
def test_units_do_not_matter(method, factor):
    data = TRUTH.astype(np.float32)
    plain = tensorfill.complete(data, GAPS, method=method)
    scaled = tensorfill.complete(data * np.float32(factor), GAPS, method=method)
    np.testing.assert_allclose(scaled.data / factor, plain.data, rtol=2e-3)
    if method == "auto":
        assert scaled.report.expected_rmse / factor == pytest.approx(
            plain.report.expected_rmse, 0.05
        )


@pytest.mark.parametrize("method", METHODS)
def test_a_large_camera_offset_costs_nothing(method):
    data = (TRUTH + 60_000).astype(np.float32)
    assert rmse(tensorfill.complete(data, GAPS, method=method).data, data, GAPS) < 2


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("value", [0, 7.25, -3e20])
def test_constant_data_stay_constant(method, value):
    data = np.full(SHAPE, value)
    np.testing.assert_allclose(tensorfill.complete(data, GAPS, method=method).data, data, 1e-12)


def test_with_nothing_missing_a_copy_comes_back():
    result = tensorfill.complete(TRUTH)
    np.testing.assert_array_equal(result.data, TRUTH)
    assert not np.shares_memory(result.data, TRUTH)
    assert (result.report.filled, result.report.expected_rmse) == (0, 0)


@pytest.mark.parametrize("method", METHODS)
def test_axes_of_length_one_change_nothing(method):
    padded = np.s_[None, :, None, :, :, None]
    result = tensorfill.complete(TRUTH[padded], GAPS[padded], method=method)
    assert result.data.shape == TRUTH[padded].shape
    plain = tensorfill.complete(TRUTH, GAPS, method=method)
    np.testing.assert_array_equal(result.data.squeeze(), plain.data)


@given(
    arrays.array_shapes(min_dims=2, max_dims=6, max_side=4),
    st.sampled_from(METHODS[:3]),
    st.floats(0.05, 0.95),
    st.integers(0, 1000),
)
def test_any_small_shape_gets_a_finite_fill(shape, method, share, seed):
    data, missing = np.random.default_rng(seed).random(shape), scattered(shape, share, seed)
    missing.flat[0] = False
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tensorfill.FillWarning)
        result = tensorfill.complete(data, missing, method=method)
    assert np.abs(result.data).max() < 5
    np.testing.assert_array_equal(result.data[~missing], data[~missing])
    json.loads(result.report.to_json())


def test_the_seed_decides():
    first, again, other = (
        tensorfill.complete(TRUTH, GAPS, method="patch", seed=s) for s in (3, 3, 4)
    )
    np.testing.assert_array_equal(first.data, again.data)
    assert not np.array_equal(first.data, other.data)


def test_xarray_keeps_its_coordinates(expected):
    data = xr.DataArray(TRUTH, dims=("z", "y", "x"), coords={"z": np.arange(6) / 2}, attrs={"a": 1})
    mask = xr.DataArray(GAPS, dims=data.dims).transpose("x", "z", "y")
    xr.testing.assert_identical(smooth(data, mask).data, data.copy(data=expected))


def test_the_report_is_json_and_its_options_repeat_the_run():
    result = tensorfill.complete(TRUTH, GAPS, method="halrtc", weights=np.array([1, 2, 2]))
    report = json.loads(result.report.to_json())
    assert tensorfill.Report.from_dict(report) == result.report
    assert (report["converged"], report["filled"], report["expected_rmse"]) == (
        True,
        GAPS.sum(),
        None,
    )
    again = tensorfill.complete(TRUTH, GAPS, method=report["method"], **report["options"])
    np.testing.assert_array_equal(again.data, result.data)


def test_every_method_but_auto_takes_a_tolerance_and_a_limit():
    for name, method in tensorfill.methods().items():
        assert ({"tolerance", "max_iterations"} <= set(method.options.__dataclass_fields__)) == (
            name != "auto"
        )


@pytest.mark.parametrize(
    ("missing", "options", "words"),
    [
        (GAPS, {"method": "halrtc", "max_iterations": 2}, "did not converge in 2"),
        (marked(SHAPE, 3), {"method": "halrtc"}, "whole slice"),
        (~marked(SHAPE, np.s_[:, :, :3]), {"method": "smooth"}, "from any measured value"),
    ],
)
def test_a_doubtful_result_is_reported_and_warned_of(missing, options, words):
    with pytest.warns(tensorfill.FillWarning, match=words) as caught:
        report = tensorfill.complete(TRUTH, missing, **options).report
    assert [str(warning.message) for warning in caught] == report.warnings
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("data", "arguments", "error", "words"),
    [
        (np.full(SHAPE, np.nan), {}, ValueError, "Every entry is missing.*inverted"),
        (TRUTH, {"missing": GAPS[:, :5]}, ValueError, r"\(6, 5, 16\).*\(6, 14, 16\)"),
        (np.ones((8, 8, 8)), {"missing": np.eye(8)}, ValueError, r"\(8, 8\).*\(8, 8, 8\).*axes"),
        (TRUTH, {"method": "halrct"}, ValueError, "Did you mean 'halrtc'"),
        (TRUTH, {"method": "tnn", "tolerence": 1}, ValueError, "Did you mean 'tolerance'"),
        (TRUTH, {"method": "tnn", "max_iterations": 0}, ValueError, "max_iterations must be"),
        (TRUTH, {"axes": "YX"}, ValueError, "give 3 letters"),
        (TRUTH, {"axes": "YYX"}, ValueError, "repeats a letter"),
        (TRUTH, {"seed": 0.5}, TypeError, "seed"),
        (TRUTH, {"missing_value": "0"}, TypeError, "one number"),
        (np.ones(5), {}, ValueError, "2 to 6 axes"),
        (np.ones((1,) * 7), {}, ValueError, "2 to 6 axes"),
        (np.ones((0, 4)), {}, ValueError, "empty"),
        ("stack.tif", {}, TypeError, "tensorfill.open"),
        ([[1, 2], [3]], {}, TypeError, "rectangular"),
    ],
)
def test_bad_input_names_the_cause(data, arguments, error, words):
    with pytest.raises(error, match=words):
        tensorfill.complete(data, **arguments)


@pytest.mark.parametrize("method", METHODS)
def test_progress_rises_to_one_with_previews_that_keep_the_data(method):
    fractions, previews = [], []

    def watch(progress):
        fractions.append(progress.fraction)
        if progress.preview:
            previews[:] = [progress.preview()]

    tensorfill.complete(TRUTH, GAPS, method=method, progress=watch)
    assert (np.diff(fractions) >= -1e-12).all()
    assert 0 <= fractions[0] < fractions[-1] == 1
    np.testing.assert_array_equal(previews[0][~GAPS], TRUTH[~GAPS])
    assert rmse(previews[0], TRUTH, GAPS) < 2


@pytest.mark.parametrize("after", [0, 0.3, 0.6])
def test_a_callback_cancels(after):
    def stop(progress):
        if progress.fraction >= after:
            raise tensorfill.Cancelled

    with pytest.raises(tensorfill.Cancelled):
        tensorfill.complete(TRUTH, GAPS, progress=stop)
