"""Gaussian processes in time, solved in a time linear in the dates by Kalman's filter.

A kernel is a table of terms, each a row (variance, rate, frequency). At a lag t, with x = rate·t,
the first term is Matérn's ``variance·(1 + x)·exp(-x)``, and each other is the damped cosine
``variance·exp(-x)·cos(frequency·t)``. Every term is a Markov process with two states, of which the
first is observed (Hartikainen and Särkkä, 2010).
"""

from __future__ import annotations

import math

import numpy as np

from tensorfill.compiled import helper, loop, reads, writes


def misfits(
    times: np.ndarray, kernels: np.ndarray, values: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    """Return minus twice the log likelihood of each row of `values`, but for a constant.

    `values` and their `noise` variances, which are infinite in the gaps, are (series, date).
    `kernels` is (series, term, 3), or (1, term, 3) if they share one.
    """
    out = np.empty(len(values))
    _misfits(_plain(times), _plain(kernels), _plain(values), _plain(noise), out)
    return out


def left_out(
    times: np.ndarray, kernels: np.ndarray, values: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the process's mean and variance at each date, given the values at all the others."""
    means, variances = np.empty(values.shape), np.empty(values.shape)
    _left_out(_plain(times), _plain(kernels), _plain(values), _plain(noise), means, variances)
    return means, variances


def _plain(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array, np.float64)


@helper
def _transitions(times: np.ndarray, kernel: np.ndarray, out: np.ndarray) -> None:
    """Write the 2 by 2 matrix that takes each term's states to each date from the one before."""
    for date in range(len(times)):
        lag = times[date] - times[max(date - 1, 0)]
        for term in range(len(kernel)):
            x, angle = kernel[term, 1] * lag, kernel[term, 2] * lag
            kept = math.exp(-x)
            if term == 0:
                first, across, second = 1 + x, x, 1 - x
            else:
                first, across, second = math.cos(angle), math.sin(angle), math.cos(angle)
            out[date, term, 0], out[date, term, 1] = kept * first, kept * across
            out[date, term, 2], out[date, term, 3] = -kept * across, kept * second


@helper
def _advance(move: np.ndarray, sign: float, vector: np.ndarray, matrix: np.ndarray) -> None:
    """Replace v and the symmetric M by Av and AMAᵀ. A `sign` of -1 transposes A."""
    for i in range(len(move)):
        a, b, c, d = move[i, 0], sign * move[i, 1], sign * move[i, 2], move[i, 3]
        top, low = 2 * i, 2 * i + 1
        u, v = vector[top], vector[low]
        vector[top], vector[low] = a * u + b * v, c * u + d * v
        for j in range(i + 1):
            e, f, g, h = move[j, 0], sign * move[j, 1], sign * move[j, 2], move[j, 3]
            left, right = 2 * j, 2 * j + 1
            p, q = matrix[top, left], matrix[top, right]
            r, s = matrix[low, left], matrix[low, right]
            p, q, r, s = a * p + b * r, a * q + b * s, c * p + d * r, c * q + d * s
            matrix[top, left] = matrix[left, top] = p * e + q * f
            matrix[top, right] = matrix[right, top] = p * g + q * h
            matrix[low, left] = matrix[left, low] = r * e + s * f
            matrix[low, right] = matrix[right, low] = r * g + s * h


@helper
def _filter(
    moves: np.ndarray,
    kernel: np.ndarray,
    values: np.ndarray,
    noise: np.ndarray,
    forecasts: np.ndarray,
) -> float:
    """Forecast each date from those before it, and return the misfit.

    A row of `forecasts` has the states' covariance with the process, then its mean and variance.
    """
    size, misfit = 2 * len(kernel), 0.0
    state, explained = np.zeros(size), np.zeros((size, size))  # of the stationary covariance
    for date in range(len(values)):
        _advance(moves[date], 1.0, state, explained)
        row, mean, variance = forecasts[date], 0.0, 0.0
        row[:] = 0
        for term in range(len(kernel)):
            row[2 * term] += kernel[term, 0]
            for i in range(size):
                row[i] -= explained[2 * term, i]
        for term in range(len(kernel)):
            mean, variance = mean + state[2 * term], variance + row[2 * term]
        row[size], row[size + 1] = mean, variance
        if noise[date] < np.inf:
            precision, error = 1 / (variance + noise[date]), values[date] - mean
            misfit += error * error * precision - math.log(precision)
            for i in range(size):
                gain = row[i] * precision
                state[i] += gain * error
                for j in range(size):
                    explained[i, j] += gain * row[j]
    return misfit


_SERIES = reads(np.float64), reads(np.float64, 3), reads(np.float64, 2), reads(np.float64, 2)


@loop(*_SERIES, writes(np.float64))
def _misfits(
    times: np.ndarray, kernels: np.ndarray, values: np.ndarray, noise: np.ndarray, out: np.ndarray
) -> None:
    terms = kernels.shape[1]
    moves, forecasts = np.empty((len(times), terms, 4)), np.empty((len(times), 2 * terms + 2))
    for series in range(len(values)):
        kernel = kernels[series % len(kernels)]
        if series < len(kernels):
            _transitions(times, kernel, moves)
        out[series] = _filter(moves, kernel, values[series], noise[series], forecasts)


@loop(*_SERIES, writes(np.float64, 2), writes(np.float64, 2))
def _left_out(
    times: np.ndarray,
    kernels: np.ndarray,
    values: np.ndarray,
    noise: np.ndarray,
    means: np.ndarray,
    variances: np.ndarray,
) -> None:
    """Run back over the forecasts with the later dates' score and information (de Jong, 1989)."""
    terms, size = kernels.shape[1], 2 * kernels.shape[1]
    moves, forecasts = np.empty((len(times), terms, 4)), np.empty((len(times), size + 2))
    pulled = np.empty(size)
    for series in range(len(values)):
        kernel = kernels[series % len(kernels)]
        if series < len(kernels):
            _transitions(times, kernel, moves)
        _filter(moves, kernel, values[series], noise[series], forecasts)
        score, information = np.zeros(size), np.zeros((size, size))
        for date in range(len(times) - 1, -1, -1):
            row, shift, narrowing = forecasts[date], 0.0, 0.0
            for i in range(size):
                total = 0.0
                for j in range(size):
                    total += information[i, j] * row[j]
                pulled[i] = total
                shift, narrowing = shift + row[i] * score[i], narrowing + row[i] * total
            precision = 1 / (row[size + 1] + noise[series, date])
            error = values[series, date] - row[size] if precision else 0.0
            # What the later dates say was found with this date's value in hand: take that out.
            own = 1 / (1 + precision * narrowing)
            means[series, date] = row[size] + own * (shift + precision * narrowing * error)
            variances[series, date] = max(row[size + 1] - own * narrowing, 1e-12 * row[size + 1])
            for term in range(terms if precision else 0):
                score[2 * term] += precision * (error - shift)
                for i in range(size):
                    information[2 * term, i] -= precision * pulled[i]
                    information[i, 2 * term] -= precision * pulled[i]
                for other in range(terms):
                    information[2 * term, 2 * other] += precision / own
            _advance(moves[date], -1.0, score, information)
