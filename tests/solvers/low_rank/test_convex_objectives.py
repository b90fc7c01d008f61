"""Each convex method against the others and a generic optimiser, on data that are not low rank."""

import numpy as np
import pytest
from scipy.fft import dct
from scipy.optimize import minimize
from solvers.low_rank_data import gaps, slice_values, trace_norms, tucker

import tensorfill

pytestmark = pytest.mark.filterwarnings("ignore::tensorfill.FillWarning")
TIGHT = {"tolerance": 1e-6, "max_iterations": 5000}

SHAPE = (4, 5, 4)
MISSING = gaps(SHAPE, 0.12)
DATA = tucker(SHAPE, 2) + np.random.default_rng(2).standard_normal(SHAPE)
DATA /= np.sqrt(np.mean(DATA[~MISSING] ** 2))
NORM = np.sqrt(DATA.size)


def fill(method, data=DATA, missing=MISSING, **options):
    return tensorfill.complete(data, missing, method=method, **TIGHT, **options).data


def least(objective):
    def over_gaps(values):
        filled = DATA.copy()
        filled[MISSING] = values
        return objective(filled)

    return minimize(over_gaps, np.zeros(MISSING.sum())).fun


def nuclear(matrices):
    return np.linalg.svd(matrices, compute_uv=False).sum()


def gradient_norms(tensor):
    steps = (np.diff(tensor, axis=axis, append=tensor.take([-1], axis)) for axis in range(3))
    return sum(nuclear(np.moveaxis(dct(step, norm="ortho"), 2, 0)) for step in steps)


@pytest.mark.parametrize(
    ("method", "options", "objective"),
    [
        ("halrtc", {}, lambda x: trace_norms(x).sum()),
        ("halrtc", {"weights": (5, 1, 0)}, lambda x: trace_norms(x) @ (5, 1, 0)),
        ("hybrid", {"sharpness": 30}, lambda x: np.logaddexp.reduce(30 * trace_norms(x) / NORM)),
        ("matrix", {"axis": 2}, lambda x: trace_norms(x)[2]),
        ("slicewise", {"axis": 1}, lambda x: nuclear(np.moveaxis(x, 1, 0))),
        ("tnn", {}, lambda x: slice_values(x).sum()),
        ("tctv", {}, gradient_norms),
    ],
)
def test_a_generic_optimiser_does_no_better(method, options, objective):
    ours, generic = objective(fill(method, **options)), least(objective)
    assert generic * (1 - 2e-3) < ours < generic * (1 + 1e-6)


@pytest.mark.parametrize("weights", [None, (3, 1, 2)])
@pytest.mark.parametrize("method", ["silrtc", "falrtc", "admtr", "fplrtc"])
def test_the_trace_norm_methods_agree(method, weights):
    data = tucker((10, 8, 12), 3) + 2 * np.random.default_rng(0).standard_normal((10, 8, 12))
    missing = gaps(data.shape, 0.5)
    ours, reference = (
        trace_norms(fill(name, data, missing, weights=weights)) @ (weights or (1, 1, 1))
        for name in (method, "halrtc")
    )
    assert ours == pytest.approx(reference, rel=3e-4)
    assert reference <= ours * (1 + 1e-6)


@pytest.mark.parametrize(
    ("method", "options"), [("hybrid", {"sharpness": 1e-4}), ("envelope", {"radius": 10})]
)
def test_the_sum_of_trace_norms_is_a_limit(method, options):
    np.testing.assert_allclose(fill(method, **options), fill("halrtc"), atol=1e-3)
    assert not np.allclose(fill(method), fill("halrtc"), atol=1e-4)


def test_on_a_matrix_all_trace_norms_are_one():
    data, missing = DATA.reshape(8, 10), MISSING.reshape(8, 10)
    reference = fill("halrtc", data, missing)
    for method in ("tnn", "matrix", "slicewise", "square", "hybrid"):
        np.testing.assert_allclose(fill(method, data, missing), reference, atol=1e-3)


def test_noisy_observations_are_fitted_as_soft_impute_fits_them():
    data, missing, gamma = DATA.reshape(8, 10), MISSING.reshape(8, 10), 3.0
    expected = np.zeros_like(data)
    for _ in range(500):
        u, values, vh = np.linalg.svd(np.where(missing, expected, data), full_matrices=False)
        expected = (u * np.maximum(values - gamma / 2, 0)) @ vh
    found = fill("admtr", data, missing, gamma=gamma)
    np.testing.assert_allclose(found[missing], expected[missing], atol=1e-3)
    # Well inside its ball, the envelope is the trace norm over the radius.
    found = fill("envelope", data, missing, gamma=gamma * 10 * NORM, radius=10)
    np.testing.assert_allclose(found[missing], expected[missing], atol=1e-3)
