"""The gate's parts, each alone: the network, the model of the error, and its form in a plan."""

import json

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from tensorfill.auto.gating import network, variance
from tensorfill.auto.gating.gate import Gate
from tensorfill.solvers.loop import ignore, watched

COUNT = 6000
PRIOR = np.full((COUNT, 2), 0.5, np.float32)
EVEN, FOLDS = np.ones(COUNT, np.float32), np.arange(COUNT) % 24


def trained(inputs, errors):
    random = np.random.default_rng(0)
    training = network.train(inputs, PRIOR, errors.astype(np.float32), EVEN, FOLDS, 180, random)
    return watched(training, ignore)


def test_the_gradients_are_those_of_the_loss():
    random = np.random.default_rng(0)
    standard, errors = random.normal(size=(30, 4)), random.normal(size=(30, 3))
    prior, importance = random.random((30, 3)), random.random(30)
    first, second = random.normal(size=(4, 5)), random.normal(size=(9, 3)) / 3

    def loss(numbers):
        hidden = np.maximum(standard @ numbers[:20].reshape(4, 5), 0)
        weights = prior * np.exp(np.hstack([standard, hidden]) @ numbers[20:].reshape(9, 3))
        return importance @ ((weights * errors).sum(1) / weights.sum(1)) ** 2 / 2

    slopes = network.gradients(first, second, standard, prior, errors, importance)
    expected = approx_fprime(np.concatenate([first, second], None), loss, 1e-7)
    np.testing.assert_allclose(np.concatenate(slopes, None), expected, atol=1e-4)


def test_it_learns_which_proposal_to_trust_where():
    random = np.random.default_rng(1)
    feature = random.normal(size=(COUNT, 1)).astype(np.float32)
    errors = random.normal(size=(COUNT, 2)) * np.where(feature > 0, [0.1, 1], [1, 0.1])
    weights = trained(feature, errors)[0].weights(np.array([[1], [-1]], np.float32), PRIOR[:2])
    assert weights.diagonal().min() > 0.9


def test_features_that_say_nothing_leave_the_weights_near_the_prior():
    random = np.random.default_rng(2)
    features = random.normal(size=(COUNT, 5)).astype(np.float32)
    weights = trained(features, random.normal(size=(COUNT, 2)))[0].weights(features, PRIOR)
    assert np.abs(weights - 0.5).mean() < 0.03


@pytest.mark.parametrize(("gaining", "share"), [(1, 0), (24, 1)])
def test_a_gain_in_one_fold_alone_is_not_believed(gaining, share):
    errors = np.where(FOLDS[:, None] < gaining, [0.0, 1.0], 0).astype(np.float32)
    learnt = network.Network(np.ones((2, 1)), np.ones((2, 0)), np.ones((2, 2), np.float32))
    bold = np.tile(np.float32([1, 0]), (COUNT, 1))
    kept, weights = network.discounted(learnt, bold, PRIOR, errors, EVEN, FOLDS)
    np.testing.assert_allclose(kept.second, share)
    np.testing.assert_allclose(weights[:, 0], 0.5 + share / 2)


def test_the_variance_model_recovers_a_power_law():
    random = np.random.default_rng(3)
    features = random.normal(size=(20_000, variance.OWN_FEATURES + 1)).astype(np.float32)
    variances = 0.04 * np.exp(0.7 * features[:, 0] - 0.3 * features[:, -1])
    squares = variances * random.normal(size=len(features)) ** 2
    found = variance.variances(variance.fit(features, squares, np.ones(len(features))), features)
    assert np.median(np.abs(np.log(found / variances))) < 0.1  # The ridge biases it a little.


def test_a_gate_survives_json_and_a_damaged_one_is_refused():
    gate = Gate.untrained(["a", "b"], 0.3)
    stored = json.loads(json.dumps(gate.to_json()))
    np.testing.assert_array_equal(Gate.from_json(stored).variance_model, gate.variance_model)
    with pytest.raises(ValueError, match="reshape"):
        Gate.from_json(stored | {"signs": ["sign: more"]})


def test_out_of_fold_weights_are_not_flattered_by_what_was_memorised():
    random = np.random.default_rng(4)
    features = (np.eye(24)[FOLDS] + random.normal(0, 0.1, (COUNT, 24))).astype(np.float32)
    features[:, 0] = random.normal(size=COUNT)
    quirks = np.where(random.random(24)[FOLDS, None] < 0.5, [0.5, 1], [1, 0.5])
    scales = quirks * np.where(features[:, :1] > 0, [0.3, 1], [1, 0.3])
    errors = random.normal(size=(COUNT, 2)) * scales
    net, unseen = trained(features, errors)
    seen, held_out = (net.weights(features, PRIOR, folds) for folds in (None, FOLDS))
    np.testing.assert_allclose(held_out, unseen, atol=1e-5)
    assert np.mean(np.sum(seen * errors, 1) ** 2) < 0.97 * np.mean(np.sum(unseen * errors, 1) ** 2)
    scores = np.mean([np.log(copy.weights(features, PRIOR)) for copy in net.copies], axis=0)
    np.testing.assert_allclose(np.diff(np.log(seen)), np.diff(scores), atol=1e-3)
