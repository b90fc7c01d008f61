"""What every low-rank method promises, and what sets each apart."""

import numpy as np
import pytest
from solvers.low_rank_data import error, gaps, tubal, tucker

import tensorfill

NAMES = [name for name in tensorfill.methods() if name not in ("auto", "smooth", "patch")]
every_method = pytest.mark.parametrize("method", NAMES)
LOCAL = ("flow", "inpaint", "linear", "series", "regression")
low_rank = pytest.mark.parametrize("method", [name for name in NAMES if name not in LOCAL])
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::tensorfill.FillWarning")


def fill(data, missing, method, rank=2, **options):
    if method in ("tucker", "svd", "parafac"):
        options["rank"] = rank
    return tensorfill.complete(data, missing, method=method, **options)


@low_rank
@pytest.mark.parametrize("dtype", ["float64", "complex64"])
def test_defaults_recover_a_tensor_of_rank_two(method, dtype):
    if (method, dtype) == ("eof", "complex64"):
        pytest.skip("eof refuses complex data")
    truth = tucker((24, 30, 18), 2, dtype=dtype)
    result = fill(truth, gaps(truth.shape, 0.4), method)
    assert result.report.converged
    assert error(result.data, truth) < (0.3 if method in ("slicewise", "tctv") else 0.03)


@every_method
@pytest.mark.parametrize(
    "shape", [(16, 14), (40, 4, 5), (7, 1, 6, 5, 1, 4), (5, 4, 3, 3, 4, 4)], ids=str
)
@pytest.mark.slow
def test_any_number_of_axes(method, shape):
    truth = 2 + tucker(shape, 1) / np.abs(tucker(shape, 1)).max()
    truth *= 1 + np.arange(shape[0]).reshape(-1, *[1] * (len(shape) - 1))
    missing = gaps(shape, 0.1)
    filled = fill(truth, missing, method, max_iterations=60).data
    assert error(filled, truth) < 0.7 * error(np.where(missing, truth.mean(), truth), truth)


@every_method
def test_degenerate_data_give_a_finite_fill(method):
    for shape in [(1, 9), (9, 1), (1, 1, 2), (2, 2)]:
        data = np.arange(np.prod(shape), dtype="float32").reshape(shape) + 1
        assert np.isfinite(fill(data, data == 2, method, max_iterations=20).data).all()
    for level in (0.0, 7.5):
        result = fill(np.full((6, 5, 4), level), gaps((6, 5, 4), 0.3), method)
        assert result.report.converged
        assert (result.data == level).all()


@low_rank
def test_units_and_a_camera_offset_do_not_matter(method):
    truth, missing = tucker((12, 10, 9), 1), gaps((12, 10, 9), 0.2)
    plain = fill(truth, missing, method, max_iterations=12).data
    for scale in (1e-15, 1e15):
        assert (
            error(fill(truth * scale, missing, method, max_iterations=12).data / scale, plain)
            < 1e-5
        )
    offset = fill(truth + 1e6, missing, method, tolerance=1e-2).data
    assert error(offset - 1e6, truth) < 0.3


@pytest.mark.parametrize("method", ["tucker", "svd", "parafac"])
def test_a_rank_is_optional_and_may_be_given_for_each_axis(method):
    truth, missing = tucker((20, 1, 18, 16), 2), gaps((20, 1, 18, 16), 0.3)
    assert error(fill(truth, missing, method, rank=None).data, truth) < 0.1
    assert error(fill(truth, missing, method, rank=(2, 1, 2, 3)).data, truth) < 0.05
    assert error(fill(truth, missing, method, rank=1).data, truth) > 0.05
    assert np.isfinite(fill(truth, missing, method, rank=500, max_iterations=45).data).all()
    with pytest.raises(ValueError, match="3 values, but the data have 4 axes"):
        fill(truth, missing, method, rank=(2, 2, 2))


@pytest.mark.parametrize("method", ["halrtc", "fplrtc", "logtc", "hybrid", "tnn", "matrix"])
def test_double_precision_reaches_a_tight_tolerance(method):
    truth = tucker((20, 18, 16), 1)
    result = fill(truth, gaps(truth.shape, 0.25), method, tolerance=1e-10, max_iterations=1000)
    assert result.report.converged
    assert error(result.data, truth) < 1e-9


def test_halrtc_does_not_freeze_where_a_rising_penalty_would():
    truth = tucker((20, 20, 20), 2, seed=3)
    result = fill(truth, gaps(truth.shape, 0.7), "halrtc", tolerance=1e-7, max_iterations=2000)
    assert error(result.data, truth) < 1e-5


def test_halrtc_jumps_ahead_on_sparse_samples():
    truth = tucker((60, 60, 60), 2)
    result = fill(truth, gaps(truth.shape, 0.8), "halrtc", tolerance=1e-6)
    assert error(result.data, truth) < 2e-6
    assert result.report.iterations < 80


@pytest.mark.parametrize("method", ["halrtc", "tnn"])
def test_a_bright_image_converges_in_single_precision(method):
    rows, columns = np.ogrid[:96, :96]
    texture = np.random.default_rng(0).standard_normal((96, 96, 3))
    image = (6 + np.sin(rows / 5 + columns**2 / 900)[..., None] + 0.05 * texture).astype("float32")
    hole = np.hypot(rows - 40, columns - 50) < 8
    assert fill(image, hole, method, max_iterations=200).report.converged


def test_logtc_recovers_from_too_few_entries_for_the_trace_norm():
    truth, missing = tucker((30, 30, 30), 4), gaps((30, 30, 30), 0.88)
    assert error(fill(truth, missing, "logtc").data, truth) < 1e-3
    assert error(fill(truth, missing, "halrtc").data, truth) > 0.3


@pytest.mark.parametrize(("method", "options"), [("logtnn", {}), ("pstnn", {"rank": 5})])
def test_concave_tubal_penalties_need_fewer_entries_than_tnn(method, options):
    truth, missing = tubal((24, 24, 8), 5), gaps((24, 24, 8), 0.42)
    assert error(fill(truth, missing, method, **options).data, truth) < 0.02
    assert error(fill(truth, missing, "tnn").data, truth) > 0.05


def test_pstnn_takes_a_rank_for_each_slice():
    truth, missing = tubal((12, 12, 4), 2), gaps((12, 12, 4), 0.2)
    each = tensorfill.complete(truth, missing, method="pstnn", rank=[2] * 4).data
    assert np.array_equal(each, tensorfill.complete(truth, missing, method="pstnn", rank=2).data)
    with pytest.raises(ValueError, match="2 values, but there are 4 slices"):
        tensorfill.complete(truth, missing, method="pstnn", rank=[1, 2])


@pytest.mark.parametrize("method", ["tnn", "pstnn", "logtnn"])
def test_the_tube_axis_can_be_named(method):
    truth = tubal((16, 16, 12), 1).transpose(2, 0, 1)[None]
    missing = gaps(truth.shape, 0.3)
    assert error(fill(truth, missing, method).data, truth) > 0.1
    for naming in ({"tube_axis": 1}, {"tube_axis": "t", "axes": "QTQQ"}, {"axes": "CTYX"}):
        assert error(fill(truth, missing, method, **naming).data, truth) < 0.02


def test_the_cosine_transform_suits_data_made_with_it():
    from scipy.fft import idct

    random = np.random.default_rng(0)
    truth = idct(np.einsum("ik,jk->ijk", *random.standard_normal((2, 16, 10))))
    missing = gaps(truth.shape, 0.4)
    assert error(fill(truth, missing, "logtnn", transform="dct").data, truth) < 1e-3
    assert error(fill(truth, missing, "logtnn").data, truth) > 0.05


def test_tctv_fills_a_lost_slice():
    depth, rows, columns = np.ogrid[:10, :24, :24]
    truth = 2 + np.sin(rows / 4 + depth / 6) * np.cos(columns / 5)
    missing = np.broadcast_to(depth == 4, truth.shape)
    assert error(fill(truth, missing, "tctv").data[4], truth[4]) < 0.05


def test_weights_choose_the_unfoldings():
    random = np.random.default_rng(0)
    truth = np.einsum("ik,j->ijk", random.standard_normal((8, 8)), random.uniform(1, 2, 20))
    missing = gaps(truth.shape, 0.3)
    assert error(fill(truth, missing, "halrtc", weights=(0, 1, 0)).data, truth) < 0.01
    assert error(fill(truth, missing, "halrtc", weights=(1, 0, 1)).data, truth) > 0.1
    assert error(fill(truth, missing, "matrix").data, truth) < 0.01
    assert error(fill(truth, missing, "matrix", axis=0).data, truth) > 0.1


def test_square_groups_the_axes_into_a_square():
    random = np.random.default_rng(0)
    truth = np.einsum("ik,jl->ijkl", random.standard_normal((3, 8)), random.standard_normal((4, 6)))
    assert error(fill(truth, gaps(truth.shape, 0.3), "square").data, truth) < 0.01


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("halrtc", {"weights": (0, 0, 0, 0)}, "above 0"),
        ("halrtc", {"weights": (1, 1)}, "2 values"),
        ("tnn", {"transform": "haar"}, "'fft' or 'dct'"),
        ("tnn", {"tube_axis": 4}, "out of range"),
        ("logtc", {"decay": 1}, "between 0 and 1"),
        ("matrix", {"axis": 1}, "length 1"),
    ],
)
def test_bad_options_are_named(method, options, message):
    with pytest.raises(ValueError, match=message):
        fill(tucker((4, 1, 4, 4), 1), gaps((4, 1, 4, 4), 0.3), method, **options)
