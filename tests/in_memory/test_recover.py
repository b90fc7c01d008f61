import numpy as np
import pytest
import scipy.fft
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from solvers.low_rank_data import error, gaps, tucker

import tensorfill

every_method = pytest.mark.parametrize("method", list(tensorfill.methods("recover")))
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::tensorfill.FillWarning")


def gaussian(truth, share):
    return np.random.default_rng(0).standard_normal((int(share * truth.size), truth.size))


@every_method
def test_a_third_as_many_gaussian_measurements_as_entries(method):
    truth = tucker((12, 14, 10), 2)
    matrix = gaussian(truth, 1 / 3)
    result = tensorfill.recover(
        aslinearoperator(matrix), matrix @ truth.ravel(), truth.shape, method=method
    )
    assert result.report.converged
    assert result.missing.all()
    assert error(result.data, truth) < 0.02


@every_method
def test_undersampled_k_space(method):
    truth = tucker((24, 24, 12), 2, dtype="complex64")
    sampled = gaps(truth.shape, 0.3)

    def to_k_space(image):
        return scipy.fft.fft2(image.reshape(truth.shape), axes=(0, 1), norm="ortho")[sampled]

    def to_image(samples):
        k_space = np.zeros(truth.shape, samples.dtype)
        k_space[sampled] = samples
        return scipy.fft.ifft2(k_space, axes=(0, 1), norm="ortho").ravel()

    scanner = LinearOperator((sampled.sum(), truth.size), to_k_space, to_image, dtype=truth.dtype)
    result = tensorfill.recover(scanner, to_k_space(truth), truth.shape, method=method)
    assert error(to_image(to_k_space(truth)), truth.ravel()) > 0.7
    assert result.data.dtype == np.complex64
    assert error(result.data, truth) < 0.01


@pytest.mark.parametrize(("gain", "units"), [(1e-12, 1), (1e12, 1e-15), (1, 1e15j)])
def test_units_of_the_operator_and_the_data_do_not_matter(gain, units):
    truth = tucker((8, 1, 7, 6), 1) * units
    matrix = gain * gaussian(truth, 0.4)
    result = tensorfill.recover(matrix, matrix @ truth.ravel(), truth.shape, weights=(1, 1, 2, 1))
    assert error(result.data, truth) < 0.01


def test_a_sparse_sampling_operator_completes():
    truth = tucker((15, 15, 15), 2)
    picks = scipy.sparse.eye_array(truth.size, dtype=int).tocsr()[gaps(truth.size, 0.4)]
    assert error(tensorfill.recover(picks, picks @ truth.ravel(), truth.shape).data, truth) < 0.01


def test_zero_measurements_give_zeros():
    assert not tensorfill.recover(np.eye(6), np.zeros(6), (2, 3)).data.any()


def test_measurements_that_cannot_be_fitted_warn():
    random = np.random.default_rng(0)
    with pytest.warns(tensorfill.FillWarning, match="misses the measurements"):
        tensorfill.recover(random.standard_normal((40, 6)), random.standard_normal(40), (2, 3))


@pytest.mark.parametrize(
    ("operator", "measurements", "shape", "message"),
    [
        (np.eye(6), np.ones(5), (2, 3), r"\(6, 6\).*need \(5, 6\)"),
        (np.eye(6), np.ones(6), (2, 4), r"need \(6, 8\)"),
        (np.eye(6), np.ones(6), (6,), "2 to 6 axes"),
        (np.eye(6), np.ones(6), (2.5, 3), "lengths of the tensor's axes"),
        (np.eye(6), np.full(6, np.nan), (2, 3), "NaN"),
        (np.zeros((6, 6)), np.ones(6), (2, 3), "only zeros"),
        (np.sum, np.ones(6), (2, 3), "LinearOperator"),
        (LinearOperator((6, 6), np.copy), np.ones(6), (2, 3), "rmatvec"),
    ],
)
def test_bad_input_is_named(operator, measurements, shape, message):
    with pytest.raises((tensorfill.InputError, tensorfill.InputTypeError), match=message):
        tensorfill.recover(operator, measurements, shape)
