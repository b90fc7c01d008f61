"""Each kind of gap is told from its mask, and gets a plan that earns its cost."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
import scipy.ndimage
from hypothesis import given, settings
from hypothesis import strategies as st

import tensorfill
from tensorfill import auto
from tensorfill.auto import costs, kinds
from tensorfill.auto.kinds import Census
from tensorfill.inputs.damaged import Damaged
from tensorfill.regions import inside, padded

sides = st.integers(1, 30)


def waves(shape, noise):
    t, y, x = np.indices(shape)
    clean = np.sin((x - t) / 2) * np.cos((y + t / 2) / 3)
    return clean + np.random.default_rng(0).normal(0, noise, shape)


def rmse(errors):
    return np.sqrt(np.mean(np.square(errors)))


def test_a_few_gaps_far_apart_have_the_kinds_that_they_have_alone():
    gaps, holes = np.zeros((2, 4, 200, 210), bool)
    holes[1, :3, 20:25] = holes[2, 150:156, 100:106] = True
    gaps[1, 100:104, 20:24] = gaps[2, 40:44, 190:194] = gaps[2, 150, 112] = True
    found = kinds.by_kind(Damaged(np.zeros(gaps.shape), gaps | holes), (1, 2))
    np.testing.assert_array_equal([found["thin"], found["holes"]], [gaps, holes])


@settings(derandomize=True, deadline=None, max_examples=150)
@given(sides, sides, st.integers(0, 2**16))
def test_thin_gaps_are_those_that_an_opening_removes_in_any_piece(height, width, seed):
    rng, gaps = np.random.default_rng(seed), np.zeros((2, height, width), bool)
    for t, y, x, down, across in rng.integers([0, -2, -2, 1, 1], [2, height, width, 7, 7], (4, 5)):
        gaps[t, max(y, 0) : max(y + down, 0), max(x, 0) : max(x + across, 0)] = True
    deep = scipy.ndimage.minimum_filter(gaps, (1, 5, 5), mode="constant", cval=True)
    thin = gaps & ~scipy.ndimage.maximum_filter(deep, (1, 9, 9), mode="constant")
    damaged = Damaged(np.zeros(gaps.shape), gaps)
    found = kinds.by_kind(damaged, (1, 2))
    np.testing.assert_array_equal(found.get("thin", False), thin)
    np.testing.assert_array_equal(sum(found.values()), gaps)
    core = np.s_[0:2, height // 2 : height // 2 + 1, width // 3 : width // 2 + 1]
    piece = padded(core, kinds.REACH, gaps.shape)
    alone = kinds.by_kind(damaged[piece], (1, 2)).get("thin", np.zeros_like(gaps[piece]))
    np.testing.assert_array_equal(alone[inside(core, piece)], thin[core])


def test_a_price_rises_with_the_run_and_the_best_effort_pays_any():
    stack, recording = (Census(n, {"thin": n / 2000}, near_thin=n) for n in (2e6, 2e8))
    assert costs.thin_price(stack, "full") == costs.expert_price(4, stack, "full") == 0
    assert costs.thin_price(recording, "full") == math.inf
    assert costs.thin_price(recording, "best") == costs.expert_price(4, recording, "best") == 0
    dust = Census(2e8, {"holes": 1e5}, near_holes=3e7)
    assert costs.expert_price(4, dust, "full") > 2 * costs.expert_price(4, recording, "full")
    few, many = (Census(1e11, {"planes": gaps}) for gaps in (1e7, 1e10))
    assert costs.expert_price(4, few, "full") < 0.01 < 0.5 < costs.expert_price(4, many, "full")


@pytest.mark.parametrize("other", [np.s_[5], np.s_[3:9, 8:40, 20:52]])
def test_no_kind_of_gap_spoils_dead_pixels(other):
    truth, dead = waves((12, 48, 64), 0.02), np.zeros((12, 48, 64), bool)
    dead[:, [4, 12, 30, 44, 44], [6, 58, 10, 30, 57]] = True
    more = dead.copy()
    more[other] = True
    results = [tensorfill.complete(truth, m, axes="TYX", effort="quick") for m in (dead, more)]
    dead[other] = False
    alone, mixed = (rmse((result.data - truth)[dead]) for result in results)
    assert mixed < 1.15 * alone
    plan = json.loads(json.dumps(results[1].report.plan))
    assert (plan["version"], len(plan["kinds"])) == (3, 2)
    assert sum(step["weight"] for step in plan["steps"]) == pytest.approx(1)
    np.testing.assert_array_equal(
        tensorfill.complete(truth, more, axes="TYX", plan=plan).data, results[1].data
    )


class TestAStoredPlanOfVersion3:
    text = Path(__file__).with_name("plans").joinpath("version-3.json")

    def test_it_fills_every_kind_even_one_that_it_has_not_seen(self):
        truth, gaps = waves((10, 32, 40), 0.02), np.zeros((10, 32, 40), bool)
        where = np.s_[:, 5, 7], np.s_[4], np.s_[7, 14:22, 20:28]
        for each in where:
            gaps[each] = True
        plan = self.text.read_text()
        result = tensorfill.complete(truth, gaps, axes="TYX", plan=plan, effort="quick")
        errors = [rmse((result.data - truth)[each]) for each in where]
        assert (np.array(errors) < [0.04, 0.05, 0.05]).all()
        assert "moved along their motion" in auto.relied_on(json.loads(plan))

    @pytest.mark.parametrize(
        "edit",
        [
            {"stencil": "0,0,0 0,0,99"},
            {"stencil": "0,0,0 1,0,0"},
            {"axis": 7},
            {"gain": -1},
            {"axis": 0},
        ],
    )
    def test_an_edited_one_is_refused(self, edit):
        plan = json.loads(self.text.read_text())
        plan["kinds"]["thin"]["predictor"] |= edit
        with pytest.raises(tensorfill.InputError, match="plan"):
            tensorfill.complete(waves((4, 16, 16), 0), np.eye(16), axes="TYX", plan=plan)


def test_samples_that_overlap_do_not_flatter_the_expected_error():
    t, y, x = np.indices((7, 7, 24))
    truth = np.sin(x / 5 + t / 3) * np.cos(y / 7) + np.random.default_rng(0).normal(0, 0.1, t.shape)
    gaps = np.random.default_rng(1).random(truth.shape) < 0.4
    result = tensorfill.complete(truth, gaps, effort="quick", tile=(7, 3, 18))
    assert 0.5 < result.report.expected_rmse / rmse((result.data - truth)[gaps]) < 2
