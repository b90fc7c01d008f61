"""The Gram kernel against a plain SVD."""

from functools import partial

import numpy as np
import pytest
import scipy.fft
from hypothesis import given, settings
from hypothesis import strategies as st

from tensorfill.linalg import eigen, rules
from tensorfill.linalg.tubes import PerSlice, Tubes
from tensorfill.linalg.unfoldings import Unfoldings, multiply_along
from tensorfill.threads import one_blas_thread, one_core

DTYPES = ["float32", "float64", "complex64", "complex128"]


@pytest.fixture(autouse=True, scope="module")
def _as_in_a_fill():
    """On busy cores, the reference SVDs are many times slower with threaded BLAS."""
    with one_blas_thread():
        yield


def noise(shape, dtype, seed=0):
    real, imaginary = np.random.default_rng(seed).standard_normal((2, *shape))
    return (real + 1j * imaginary if np.dtype(dtype).kind == "c" else real).astype(dtype)


def by_svd(matrix, rule):
    u, values, vh = np.linalg.svd(matrix.astype(np.result_type(matrix, float)), full_matrices=False)
    return (u * rule(values)) @ vh


def along(tensor, axis, rule):
    front = np.moveaxis(tensor, axis, 0)
    return np.moveaxis(by_svd(front.reshape(len(front), -1), rule).reshape(front.shape), 0, axis)


def assert_close(found, expected, reference):
    error = np.linalg.norm(found - expected) / np.linalg.norm(reference)
    assert error < 200 * np.finfo(reference.dtype).eps


def halving(values):
    return rules.soft(values, values[0] / 2)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("size", [1, 5, 24, 60])
def test_eigh_decomposes_in_the_matrix_s_own_precision(dtype, size):
    matrix = noise((size, size), dtype)
    matrix = matrix + matrix.conj().T
    untouched = matrix.copy()
    values, vectors = eigen.eigh(matrix)
    assert vectors.dtype == dtype
    assert_close((vectors * values) @ vectors.conj().T, matrix, matrix)
    assert_close(values, np.linalg.eigvalsh(matrix), matrix)
    assert np.array_equal(matrix, untouched)


def test_single_precision_finds_lapack():
    assert eigen._routine("f") is not None
    assert eigen._routine("F") is not None


@pytest.mark.parametrize("dtype", DTYPES)
@settings(max_examples=25, derandomize=True, deadline=None)
@given(shape=st.lists(st.sampled_from([1, 2, 3, 7, 40]), min_size=2, max_size=3), data=st.data())
def test_shrinking_an_unfolding_matches_the_svd(dtype, shape, data):
    axis = data.draw(st.integers(0, len(shape) - 1))
    tensor = noise(shape, dtype)
    out = np.full_like(tensor, np.nan)
    Unfoldings(shape, [axis]).shrink_mean(tensor, [halving], [1.0], out)
    assert_close(out, along(tensor, axis, halving), tensor)


@pytest.mark.parametrize("shape", [(50, 60, 100), (3, 330, 300), (300, 330, 3), (30_000, 5, 2)])
@pytest.mark.parametrize("rank", [2, 30])
def test_large_tensors_shrink_in_place_block_by_block(shape, rank):
    tensor = noise(shape, "float32")
    for axis in range(3):
        tensor += 0.3 * noise([n if a == axis else 1 for a, n in enumerate(shape)], "float32", axis)

    def rule(values):
        return rules.soft(values, values[min(rank, len(values) - 1)])

    copies, serial = [tensor.copy() for _ in shape], [tensor.copy() for _ in shape]
    Unfoldings(shape, range(3)).shrink_each(copies, [rule] * 3, 0.5, -2.0)
    with one_core():
        Unfoldings(shape, range(3)).shrink_each(serial, [rule] * 3, 0.5, -2.0)
    for axis, found in enumerate(copies):
        assert_close(found, 0.5 * tensor - 2 * along(tensor, axis, rule), tensor)
        np.testing.assert_allclose(found, serial[axis], atol=1e-4)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("shape", [(30, 50), (50, 30)])
@pytest.mark.parametrize("rank", [0, 1, 3])
def test_rank_deficient_matrices(dtype, shape, rank):
    matrix = noise((shape[0], rank), dtype) @ noise((rank, shape[1]), dtype, 1)
    rule, out = partial(rules.soft, threshold=1.0), np.empty_like(matrix)
    Unfoldings(shape, [0]).shrink_mean(matrix, [rule], [1.0], out)
    np.testing.assert_allclose(out, by_svd(matrix, rule), atol=2000 * np.finfo(dtype).eps)


@pytest.mark.parametrize("dtype", ["float32", "complex128"])
def test_following_the_subspace_gives_the_full_answer_and_notices_a_new_component(dtype):
    shape = (56, 60, 64)
    terms = [
        np.einsum("i,j,k->ijk", *(noise((n,), dtype, seed + n) for n in shape)) for seed in range(3)
    ]
    tensor = terms[0] + terms[1] + 0.01 * noise(shape, dtype)
    unfoldings, out = Unfoldings(shape, range(3), follow=True), np.empty_like(tensor)
    rule = partial(rules.soft, threshold=20.0)

    def shrink():
        return unfoldings.shrink_mean(tensor, [rule] * 3, [1 / 3] * 3, out)

    for addition in (0, terms[2]):
        tensor += addition
        seen = [shrink() for _ in range(5)][-1]
        assert all(len(values) < 10 for values in seen)
        assert_close(out, sum(along(tensor, axis, rule) for axis in range(3)) / 3, tensor)


@pytest.mark.parametrize("matrices", [Unfoldings((40, 50), [0]), Tubes((40, 50), "fft", real=True)])
def test_small_singular_values_are_resolved_when_asked_for(matrices):
    matrix = (1000 + 0.01 * noise((40, 50), float)).astype("float32")
    expected = np.linalg.svd(matrix.astype(float), compute_uv=False)
    assert not np.allclose(matrices.singular_values(matrix)[0], expected, rtol=0.1)
    matrices.finest = 0.01
    assert np.allclose(matrices.singular_values(matrix)[0], expected, rtol=0.01)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("transform", ["fft", "dct", "none"])
@pytest.mark.parametrize("shape", [(6, 9), (4, 9, 6), (5, 6, 9), (3, 4, 5, 6), (2, 260, 270)])
def test_shrinking_over_tubes_matches_the_svd_of_every_slice(dtype, transform, shape):
    tensor, axes = noise(shape, dtype), tuple(range(len(shape) - 2))
    rule = partial(rules.soft, threshold=np.sqrt(max(shape)))
    forward, inverse = {
        "fft": (scipy.fft.fftn, scipy.fft.ifftn),
        "dct": (scipy.fft.dctn, scipy.fft.idctn),
        "none": (lambda x, **_: x, lambda x, **_: x),
    }[transform]
    slices = forward(tensor, axes=axes, norm="ortho")
    shrunk = np.array([by_svd(matrix, rule) for matrix in slices.reshape(-1, *shape[-2:])])
    expected = 0.5 * tensor + 2 * inverse(shrunk.reshape(shape), axes=axes, norm="ortho")
    found = tensor.copy()
    Tubes(shape, transform, real=tensor.dtype.kind == "f").shrink_each([found], [rule], 0.5, 2.0)
    assert_close(found, expected, tensor)


def test_each_slice_can_have_its_own_rule():
    tensor = noise((4, 6, 5), float)
    rule = PerSlice(partial(rules.truncate, rank=rank) for rank in (3, 1, 2))
    Tubes(tensor.shape, "fft", real=True).shrink_each([tensor], [rule], 0.0, 1.0)
    assert np.linalg.matrix_rank(np.fft.fft(tensor, axis=0), 1e-9).tolist() == [3, 1, 2, 1]


@pytest.mark.parametrize("axis", range(3))
def test_multiply_along(axis):
    tensor, matrix = noise((4, 4, 4), complex), noise((2, 4), complex)
    expected = np.moveaxis(np.tensordot(matrix, tensor, (1, axis)), 0, axis)
    np.testing.assert_allclose(multiply_along(matrix, tensor, axis), expected)
