import numpy as np
import pytest

import tensorfill
from tensorfill.inputs.marked import Marked

DATA = np.zeros((50, 3, 4, 5))


def lost(planes, data=DATA, axes="TCYX"):
    gaps = Marked.of(data, axes=axes, planes=planes).read().gaps
    return np.flatnonzero(gaps.reshape(len(gaps), -1).all(axis=1)).tolist(), gaps


@pytest.mark.parametrize(
    "planes",
    [
        "T=17,40-43",
        " t = 17, 40 – 43,\r\n",
        "0=17 40-43",
        "T=17;T=40-43",
        {"T": [17, range(40, 44)]},
        {0: np.array([17, 40, 41, 42, 43])},
        {-4: "17,40-43"},
    ],
)
def test_every_spelling_marks_the_same_planes(planes):
    numbers, gaps = lost(planes)
    assert numbers == [17, 40, 41, 42, 43]
    assert gaps.sum() == 5 * DATA[0].size


def test_axes_add_up_and_the_only_stack_axis_needs_no_name():
    assert lost("T=1,C=2")[1].sum() == (3 + 50 - 1) * 20
    assert lost([3, 4], DATA[:, 0], "ZYX")[0] == lost("T=3-4", DATA[:, 0], "QYX")[0] == [3, 4]


@pytest.mark.parametrize(
    ("planes", "cause"),
    [
        ("T=50", "no plane 50 .* from 0 to 49"),
        ({"T": [-1]}, "no plane -1"),
        ("T=9-3", "rising range"),
        ("T=1.5", "'1.5'"),
        ("Z=1", "axis 'Z'.*TCYX"),
        ("1,2", "along which axis"),
        ({"T": [True]}, "whole numbers"),
    ],
)
def test_a_bad_list_is_refused(planes, cause):
    with pytest.raises((tensorfill.InputError, tensorfill.InputTypeError), match=cause):
        lost(planes)
