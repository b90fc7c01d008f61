"""`auto` where things move, and what it says of its own error."""

import json
from pathlib import Path

import numpy as np
import pytest
from scenes import cells, clouds, marked, pan, rmse, spectra

import tensorfill
from tensorfill.auto.experts import eof
from tensorfill.auto.experts.base import Start
from tensorfill.auto.gating import gate
from tensorfill.solvers.local import patch
from tensorfill.solvers.local.planes.roles import Roles
from tensorfill.solvers.local.planes.stack import PlaneStack
from tensorfill.solvers.loop import ignore, watched
from tensorfill.solvers.method import Problem

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::tensorfill.FillWarning")
PAN = pan(frames=10, side=64, speed=7) + np.random.default_rng(0).normal(0, 0.03, (10, 64, 64))
GAPS = marked(PAN.shape, 3, np.s_[6, 20:36, 22:40])
INNER = marked(PAN.shape, np.s_[..., 14:50])


@pytest.mark.parametrize("effort", ["full", "quick"])
def test_planes_and_blobs_follow_a_fast_pan(effort):
    result = tensorfill.complete(PAN, GAPS, effort=effort)
    assert rmse(result.data, PAN, GAPS & INNER) < 0.15  # The neighbours' mean is off by 1.2.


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


def test_the_gate_decides_on_a_lattice_as_it_would_at_every_pixel(monkeypatch):
    truth = cells((10, 70, 90)) + np.random.default_rng(0).normal(0, 0.05, (10, 70, 90))
    lost = marked(truth.shape, 4)
    sparse = tensorfill.complete(truth, lost, effort="quick")
    monkeypatch.setattr(gate, "_WIDE", 1000)
    dense = tensorfill.complete(truth, lost, plan=sparse.report.plan)
    assert 0 < rmse(sparse.data, dense.data, lost) < 0.1 * rmse(dense.data, truth, lost)
    assert sparse.report.expected_rmse == pytest.approx(dense.report.expected_rmse, rel=0.05)


def test_four_planes_take_the_noise_out_of_a_lost_one():
    """The light changes too fast for the outer planes to help in any other way."""
    clean = pan(frames=14, side=96, speed=1) + 0.5 * clouds((14, 96, 96), (1.5, 12, 12))
    noisy = clean + np.random.default_rng(0).normal(0, 0.1, clean.shape)
    result = tensorfill.complete(noisy, marked(clean.shape, 6), effort="quick")
    assert rmse(result.data, clean, marked(clean.shape, np.s_[6, :, 4:-4])) < 0.083


def test_a_blemish_in_colour_is_validated_once_and_still_gets_its_patches():
    grey = pan(frames=8, side=112, speed=2)
    truth = grey[..., None] * [1, 0.8, 0.5] + np.random.default_rng(0).normal(0, 0.05, 3)
    missing = marked(truth.shape, np.s_[4, 40:72, 40:72])
    result = tensorfill.complete(truth, missing)
    steps = [(step["method"], step["weight"]) for step in result.report.plan["steps"]]
    assert [method for method, _ in steps] == ["inpaint", "flow", "patch"]
    assert steps[-1][1] == 0.5
    assert rmse(result.data, truth, missing) < 0.02
    again = tensorfill.complete(truth, missing, plan=json.dumps(result.report.plan))
    np.testing.assert_array_equal(again.data, result.data)


def test_a_neighbour_that_shows_something_else_leaves_no_mark():
    """Soft tissue, with bone on the slice before it."""
    random = np.random.default_rng(0)
    truth = 0.02 * pan(frames=9, side=160, speed=2) + random.normal(0, 0.002, (9, 160, 160))
    truth += cells((9, 160, 160)) * (np.arange(160) < 40)
    truth[2:4, 80:110, 90:120] += 1 + cells((2, 30, 30))
    missing = marked(truth.shape, np.s_[4, 80:110, 90:120])
    options = {"shape": (5, 5, 5), "motion_axes": (0, 1, 2), "flow_scale": 4, "rounds": 1}
    problem = Problem(np.where(missing, 0, truth), missing)
    *_, last = patch.refine(problem, problem.data, patch.Options(samples=4000, **options))
    assert rmse(last.array(), truth, missing) < 0.03


def test_patches_start_from_the_fitted_spectra_in_gaps_that_are_not_wanted():
    truth = spectra()
    wanted, other = (
        marked(truth.shape, np.s_[4:7, :, 3:9]),
        marked(truth.shape, np.s_[20:26, :, 12:20]),
    )
    problem = Problem(np.where(wanted | other, 0, truth), wanted | other, wanted=wanted)
    start = Start(PlaneStack(problem, Roles((0, 1), (), (2,))))
    step = eof.EXPERT.step(eof.eof.Options(plane=(0, 1)))
    watched(eof.EXPERT.propose(step, 0, start), ignore)
    assert rmse(start.estimate, truth, other) < 0.01 * truth.std()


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
    result = tensorfill.complete(PAN, GAPS, plan=plan)
    assert result.report.plan["version"] == version
    assert rmse(result.data, PAN, GAPS & INNER) < 0.05
