"""`Result.model`, against TensorLy's own products and a plain SVD."""

import pickle

import numpy as np
import pytest
import tensorly

import tensorfill

pytestmark = pytest.mark.filterwarnings("ignore::tensorfill.FillWarning")
RANDOM = np.random.default_rng(0)
TRUTH = 30 * np.einsum("ir,jr,kr->ijk", *(RANDOM.normal(size=(n, 2)) for n in (14, 12, 10)))
NOISY = TRUTH + RANDOM.normal(0, 3, TRUTH.shape)
MISSING = RANDOM.random(TRUTH.shape) < 0.2


def error(estimate):
    return np.sqrt(np.mean(np.abs(estimate - TRUTH)[~MISSING] ** 2))


@pytest.mark.parametrize(("offset", "phase"), [(0, 1), (5000, 1), (0, 1j)])
@pytest.mark.parametrize(
    ("method", "product", "rank"),
    [("tucker", tensorly.tucker_to_tensor, (2, 1, 2, 2)), ("parafac", tensorly.cp_to_tensor, 2)],
)
def test_the_factors_multiply_to_a_denoised_tensor(method, product, rank, offset, phase):
    data = (NOISY * phase + offset)[:, None]
    result = tensorfill.complete(data, MISSING[:, None], method=method, rank=2 + bool(offset))
    model = pickle.loads(pickle.dumps(result)).model
    np.testing.assert_allclose(product(model.factors), model.estimate, atol=1e-3)
    assert error((model.estimate[:, 0] - offset) / phase) < 1.3
    assert offset or model.rank == rank
    np.testing.assert_array_equal(result.data[~MISSING[:, None]], data[~MISSING[:, None]])


def test_a_matrix_with_one_gap_has_nearly_its_truncated_svd():
    matrix = NOISY.reshape(14, -1)
    gap = np.arange(matrix.size).reshape(matrix.shape) == 5
    result = tensorfill.complete(matrix, gap, method="svd", rank=2)
    left, values, right = np.linalg.svd(result.data, full_matrices=False)
    np.testing.assert_allclose(
        result.model.estimate, left[:, :2] * values[:2] @ right[:2], atol=0.01
    )
    assert result.model.rank == (2, 2)


@pytest.mark.parametrize("method", ["halrtc", "silrtc", "logtnn", "pstnn", "square", "eof", "tctv"])
def test_each_iteration_has_its_residual_and_the_estimate_agrees_with_the_fill(method):
    result = tensorfill.complete(NOISY, MISSING, method=method)
    model, report = result.model, result.report
    assert len(model.residuals) == report.iterations
    assert model.residuals[-1] < model.residuals[0]
    assert np.abs(model.estimate - result.data)[MISSING].mean() < 0.5
    assert error(model.estimate) < 3.3
    assert (model.rank is not None) == (method in ("pstnn", "eof"))


def test_the_default_rank_is_told_and_other_methods_have_no_model():
    chosen = tensorfill.complete(NOISY, MISSING, method="tucker")
    again = tensorfill.complete(NOISY, MISSING, method="tucker", rank=chosen.model.rank)
    np.testing.assert_array_equal(again.data, chosen.data)
    assert tensorfill.complete(NOISY, MISSING, method="smooth").model is None


@pytest.mark.parametrize(
    "methods",
    [{"tucker": [{"rank": 1}, {"rank": 2}]}, [("tucker", {"rank": r}) for r in (1, 2, 2)]],
)
def test_compare_holds_one_method_at_several_settings(methods):
    table = tensorfill.compare(NOISY, MISSING, methods)
    assert [(row.method, row.options) for row in table] == [("tucker", {"rank": r}) for r in (2, 1)]
    assert str(table).splitlines()[1].startswith("tucker rank=2 ")


def test_of_the_usual_methods_one_may_decline_the_data(monkeypatch):
    from tensorfill.in_memory import comparison

    assert {"flow", "inpaint", "eof"} < set(comparison._USUAL)
    monkeypatch.setattr(comparison, "_USUAL", ("eof", "halrtc"))
    assert [row.method for row in tensorfill.compare(1j * NOISY, MISSING)] == ["halrtc"]
    with pytest.raises(tensorfill.InputError, match="real data"):
        tensorfill.compare(1j * NOISY, MISSING, "eof")
