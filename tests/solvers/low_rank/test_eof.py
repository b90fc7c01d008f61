import numpy as np
import pytest
from scenes import clouds, rmse

import tensorfill
from tensorfill.solvers.low_rank.eof import Model


def test_the_fit_is_the_gaussians_conditional_mean():
    random = np.random.default_rng(0)
    model = Model(random.normal(size=7), random.normal(size=(7, 2)), random.uniform(0.1, 1, 7))
    courses, known = random.normal(size=(20, 7)), random.random((20, 7)) < 0.6
    shared = model.patterns @ model.patterns.T
    for course, seen, fit in zip(courses, known, model.fit(courses, known * 1.0), strict=True):
        covariance = (shared + np.diag(model.noise))[seen][:, seen]
        pull = np.linalg.solve(covariance, (course - model.mean)[seen])
        np.testing.assert_allclose(fit, model.mean + shared[:, seen] @ pull)


def test_clouded_dates_are_filled_down_to_their_noise():
    random = np.random.default_rng(0)
    clean = np.tensordot(random.normal(size=(24, 3)), random.normal(size=(3, 40, 44)), 1)
    truth = clean + random.normal(0, 0.1, clean.shape)
    missing = clouds(truth.shape, (0, 4, 4)) > 0.4
    assert rmse(tensorfill.complete(truth, missing, method="eof").data, clean, missing) < 0.08


def test_complex_data_are_refused():
    with pytest.raises(tensorfill.InputError, match="real data only"):
        tensorfill.complete(clouds((4, 8, 8)) * 1j, np.eye(8, dtype=bool), method="eof", axes="TYX")
