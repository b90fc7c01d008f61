"""Tensors of known rank, for the tests of the low-rank methods."""

import numpy as np


def tucker(shape, rank, seed=0, dtype=float):
    random = np.random.default_rng(seed)

    def draw(size):
        real, imaginary = random.standard_normal((2, *size))
        return real + 1j * imaginary if np.dtype(dtype).kind == "c" else real

    tensor = draw([rank] * len(shape))
    for size in shape:
        tensor = np.tensordot(tensor, draw((size, rank)), (0, 1))
    return tensor.astype(dtype)


def tubal(shape, rank, seed=0):
    """The tubes run along the last axis."""
    random = np.random.default_rng(seed)
    left = np.fft.fft(random.standard_normal((shape[0], rank, shape[2])))
    right = np.fft.fft(random.standard_normal((rank, *shape[1:])))
    return np.fft.ifft(np.einsum("irk,rjk->ijk", left, right)).real


def gaps(shape, share, seed=1):
    return np.random.default_rng(seed).random(shape) < share


def error(found, truth):
    return np.linalg.norm(found - truth) / np.linalg.norm(truth)


def trace_norms(tensor):
    unfoldings = (np.moveaxis(tensor, a, 0).reshape(n, -1) for a, n in enumerate(tensor.shape))
    return np.array([np.linalg.norm(matrix, "nuc") for matrix in unfoldings])


def slice_values(tensor):
    """The singular values of the Fourier slices, one row for each."""
    return np.linalg.svd(np.moveaxis(np.fft.fft(tensor), -1, 0), compute_uv=False)
