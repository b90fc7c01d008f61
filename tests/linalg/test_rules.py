"""Each shrinkage rule against a generic optimiser on the objective that it claims to minimise."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

from tensorfill.linalg import envelope, rules
from tensorfill.threads import one_blas_thread

examples = settings(max_examples=25, derandomize=True, deadline=None)
spectra = st.lists(st.integers(0, 50), min_size=1, max_size=5).map(
    lambda tenths: np.sort(tenths)[::-1] / 10
)
weights = st.floats(0.05, 3)


@pytest.fixture(autouse=True, scope="module")
def _without_idle_threads():
    """The optimisers' matrices are tiny, and BLAS threads only spin beside them."""
    with one_blas_thread():
        yield


def proximal(penalty, values):
    """The best of several starts, since some penalties are not convex."""

    def objective(x):
        return penalty(x) + np.sum((x - values) ** 2) / 2

    starts = (values * (np.arange(len(values)) < kept) for kept in range(len(values) + 1))
    bounds, tight = [(0, None)] * len(values), {"ftol": 1e-14, "gtol": 1e-9}
    return min((minimize(objective, x, bounds=bounds, options=tight) for x in starts), key=value)


def value(found):
    return found.fun


@examples
@given(spectra, weights)
def test_soft(values, weight):
    found = proximal(lambda x: weight * x.sum(), values)
    np.testing.assert_allclose(rules.soft(values, weight), found.x, atol=1e-4)


@examples
@given(spectra, weights, st.integers(0, 6))
def test_partial_sum(values, weight, rank):
    def penalty(x):
        return weight * np.sort(x)[::-1][rank:].sum()

    ours = rules.partial_sum(values, weight, rank)
    best = proximal(penalty, values).fun
    assert penalty(ours) + np.sum((ours - values) ** 2) / 2 == pytest.approx(best, abs=1e-5)


@examples
@given(spectra, st.integers(1, 5))
def test_truncate_leaves_the_least_error_of_any_support(values, rank):
    supports = combinations(range(len(values)), min(rank, len(values)))
    least = min(np.sum(np.delete(values, kept) ** 2) for kept in supports)
    ours = rules.truncate(values, rank)
    assert np.count_nonzero(ours) <= rank
    assert np.sum((ours - values) ** 2) == pytest.approx(least)


@examples
@given(spectra, weights)
def test_reweighted_minimises_the_tangent_to_the_log_penalty(values, threshold):
    def penalty(x):
        return 3 * threshold**2 * np.log(x + 2 * threshold)

    slopes = (penalty(values + 1e-6) - penalty(values - 1e-6)) / 2e-6
    found = proximal(lambda x: slopes @ x, values)
    np.testing.assert_allclose(rules.reweighted(values, threshold), found.x, atol=1e-4)


@examples
@given(spectra, weights, st.floats(1, 4))
def test_hybrid(values, weight, unit):
    found = proximal(lambda x: unit * weight * np.exp(x.sum() / unit), values)
    threshold = rules.hybrid_threshold(values, np.log(weight), unit)
    np.testing.assert_allclose(rules.soft(values, threshold), found.x, atol=1e-3)


def test_hybrid_forms_no_exponential():
    values = np.array([5e6, 3e6, 1e6])
    threshold = rules.hybrid_threshold(values, -2e6)
    assert np.log(threshold) == pytest.approx(rules.soft(values, threshold).sum() - 2e6, abs=1e-6)


@settings(examples, max_examples=120)
@given(spectra, weights, st.floats(0.3, 10))
def test_envelope(values, weight, radius):
    """By Moreau's identity, from the conjugate: the largest ``radius·‖w‖ − size`` of any subset."""
    size = len(values)
    subsets = np.array(list(np.ndindex((2,) * size)))[1:]

    def objective(point):
        return weight * np.sum((point[:size] - values / weight) ** 2) / 2 + point[-1]

    def slack(point):
        return (
            point[-1] + subsets.sum(axis=1) - radius * np.sqrt(subsets @ point[:size] ** 2 + 1e-18)
        )

    found = minimize(
        objective,
        np.append(np.full(size, 0.01), 1.0),
        method="SLSQP",
        bounds=[(0, None)] * (size + 1),
        constraints={"type": "ineq", "fun": slack},
        options={"ftol": 1e-13, "maxiter": 500},
    )
    expected = values - weight * found.x[:size]
    np.testing.assert_allclose(envelope.shrink(values, weight, radius), expected, atol=1e-3)


@examples
@given(st.integers(0, 1000), st.floats(-8, 2), st.floats(0.3, 3))
def test_envelope_stays_in_its_ball_and_does_not_expand(seed, log_weight, reach):
    first, second = np.sort(np.random.default_rng(seed).pareto(1, (2, 200)))[:, ::-1]
    second = 0.999 * first + 0.001 * second
    radius = reach * np.linalg.norm(first)
    one, other = (envelope.shrink(v, radius**2 * 10**log_weight, radius) for v in (first, second))
    assert np.linalg.norm(one) <= radius * (1 + 1e-9)
    assert np.sum((one - other) ** 2) <= (one - other) @ (first - second) + 1e-12 * radius**2
