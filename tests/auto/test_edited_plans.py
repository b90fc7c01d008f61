"""A plan is JSON that users can edit. Whatever they make of it is followed, or refused clearly."""

import copy
import json
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import marked, pan

import tensorfill

pytestmark = pytest.mark.filterwarnings("ignore::tensorfill.FillWarning")
PLAN = json.loads((Path(__file__).parent / "plans" / "version-2.json").read_text())
STACK, GAPS = pan(frames=5, side=16), marked((5, 16, 16), 1, np.s_[3, 6:9, 6:9])
VALUES = [None, -1, 0, 1, 2, 7, 0.5, float("inf"), float("nan"), "x", [], [0], [1, 1], [9, 0], {}]


def places(node, path=()):
    children = node.items() if isinstance(node, dict) else enumerate(node)
    for key, child in children:
        yield (*path, key)
        if isinstance(child, dict | list) and key not in ("proposals", "signs"):
            yield from places(child, (*path, key))


def edited(path, value):
    node = plan = copy.deepcopy(PLAN)
    for key in path[:-1]:
        node = node[key]
    node[path[-1]] = value
    return plan


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.sampled_from(list(places(PLAN))), st.sampled_from(VALUES))
def test_any_edit_gives_a_fill_or_an_input_error(path, value):
    with suppress(tensorfill.InputError):
        assert np.isfinite(tensorfill.complete(STACK, GAPS, plan=edited(path, value)).data).all()


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (("balanced",), [float("inf")]),
        (("axes", "plane"), [1, 1]),
        (("rounds",), [{"steps": 0, "judges": {}, "chained": False}, *PLAN["rounds"]]),
    ],
)
def test_a_plan_that_makes_no_sense_is_refused(path, value):
    with pytest.raises(tensorfill.InputError, match="plan of an earlier report"):
        tensorfill.complete(STACK, GAPS, plan=edited(path, value))
