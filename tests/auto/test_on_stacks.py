"""`auto` where things move, and what it says of its own error."""

import json
from pathlib import Path

import numpy as np
import pytest
from scenes import cells, clouds, marked, pan, rmse

import tensorfill

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::tensorfill.FillWarning")
FILM = pan(frames=10, side=64, speed=7) + np.random.default_rng(0).normal(0, 0.03, (10, 64, 64))
GAPS = marked(FILM.shape, 3, np.s_[6, 20:36, 22:40])
INNER = marked(FILM.shape, np.s_[..., 14:50])


@pytest.mark.parametrize("effort", ["full", "quick"])
def test_planes_and_blobs_follow_a_fast_pan(effort):
    result = tensorfill.complete(FILM, GAPS, effort=effort)
    assert rmse(result.data, FILM, GAPS & INNER) < 0.15  # The neighbours' mean is off by 1.2.


def test_the_uncertainty_tells_where_the_errors_are():
    random = np.random.default_rng(0)
    noise = np.where(np.arange(96) < 48, 0.02, 0.3)
    truth = cells((12, 96, 96)) + noise * random.standard_normal((12, 96, 96))
    result = tensorfill.complete(truth, marked(truth.shape, 5), effort="quick")
    for half in (np.s_[5, :, :40], np.s_[5, :, 56:]):
        expected, met = (np.mean(x[half] ** 2) for x in (result.uncertainty, result.data - truth))
        assert 0.5 < np.sqrt(expected / met) < 2
    assert np.sqrt(np.mean(result.uncertainty[5] ** 2)) == pytest.approx(
        result.report.expected_rmse, 1e-4
    )


def test_a_jump_in_brightness_within_a_gap_raises_the_expected_error():
    truth = clouds((1, 64, 64)) + np.random.default_rng(0).normal(0, 0.1, (14, 64, 64))
    truth[7:] += 2
    result = tensorfill.complete(truth, marked(truth.shape, np.s_[6:8]), effort="quick")
    assert result.report.expected_rmse > 0.5 * rmse(result.data, truth, result.missing) > 0.2


def test_distant_gaps_are_filled_from_their_own_surroundings():
    stack = np.tile(pan(frames=6, side=64, speed=0).astype(np.float32), (1, 24, 24))
    missing = marked(stack.shape, np.s_[2, 40:50, 40:50], np.s_[3, -50:-40, -50:-40])
    changed = stack.copy()
    changed[:, 500:-500] = 9
    first, second = (
        tensorfill.complete(data, missing, effort="quick").data for data in (stack, changed)
    )
    np.testing.assert_array_equal(first[missing], second[missing])
    assert rmse(first, stack, missing) < 0.05


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_plan_of_each_version_is_followed(version):
    """Each file is the `report.plan` for these data, from the release that began its version."""
    plan = json.loads((Path(__file__).parent / "plans" / f"version-{version}.json").read_text())
    result = tensorfill.complete(FILM, GAPS, plan=plan)
    assert result.report.plan["version"] == version
    assert rmse(result.data, FILM, GAPS & INNER) < 0.05
