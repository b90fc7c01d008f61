import numpy as np
import pytest
import scipy.ndimage

import tensorfill
from tensorfill.solvers.local.kriging import stencils
from tensorfill.solvers.local.kriging.model import Model


@pytest.mark.parametrize("dtype", ["u2", "f8"])
def test_an_estimate_solves_the_equations_of_ordinary_kriging(dtype):
    rng = np.random.default_rng(0)
    offsets = stencils.candidates((5, 9, 9), (1, 2), [])[0].offsets
    mixing = rng.standard_normal((len(offsets), 2 * len(offsets)))
    covariance = mixing @ mixing.T / len(offsets)
    less_own = np.eye(len(offsets))[1:] - np.eye(len(offsets))[0]
    model = Model.of_covariances(offsets, None, (less_own @ covariance @ less_own.T)[None])
    data, missing = rng.uniform(0, 100, (5, 9, 9)).astype(dtype), rng.random((5, 9, 9)) < 0.2
    stored = Model.from_json(model.to_json())
    found = stored.conditioned(data, missing, np.flatnonzero(missing), 1.0, 0)
    for place, value, variance in zip(np.argwhere(missing), *found[:2], strict=True):
        points = place + offsets
        known = np.flatnonzero(((points >= 0) & (points < data.shape)).all(axis=1))
        known = known[~missing[tuple(points[known].T)]]
        system = np.pad(covariance[np.ix_(known, known)], (0, 1), constant_values=1)
        system[-1, -1], right = 0, np.append(covariance[known, 0], 1)
        weights = np.linalg.solve(system, right)
        assert value == pytest.approx(weights[:-1] @ data[tuple(points[known].T)], abs=1e-3)
        assert variance == pytest.approx(covariance[0, 0] - weights @ right, rel=1e-4)


def test_each_band_gets_weights_of_its_own():
    rng = np.random.default_rng(0)
    shares = scipy.ndimage.gaussian_filter(rng.standard_normal((40, 50, 3)), (0.6, 0.6, 0))
    cube = 10 + shares @ rng.standard_normal((3, 24)) + rng.normal(0, 0.01, (40, 50, 24))
    dead = np.zeros((1, 50, 24), bool)
    dead[0, [0, 9, 20, 21, 37], [3, 0, 12, 12, 23]] = True
    result = tensorfill.complete(cube, dead, method="linear", axes="YXC")
    assert np.sqrt(np.mean((result.data - cube)[result.missing] ** 2)) < 0.02  # The noise is 0.01.


@pytest.mark.filterwarnings("ignore::tensorfill.FillWarning")
@pytest.mark.parametrize("factor", [1, 1 + 2j])
def test_what_it_cannot_reach_or_learn_is_filled_smoothly(factor):
    ramp = factor * np.add.outer(np.arange(40.0), np.arange(40.0))
    hole, most = np.zeros((40, 40), bool), np.random.default_rng(0).random((40, 40)) < 0.8
    hole[12:28, 12:28] = True
    hole_filled, linear, smooth = (
        tensorfill.complete(ramp, gaps, method=method).data
        for gaps, method in ((hole, "linear"), (most, "linear"), (most, "smooth"))
    )
    assert np.abs(hole_filled - ramp).max() < 1
    np.testing.assert_allclose(linear, smooth, atol=1e-3)
