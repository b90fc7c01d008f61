"""Where the planes lie: what files say of it, and what is written back."""

import numpy as np
import pytest

from tensorfill.errors import InputError
from tensorfill.formats import Image


def test_coords_follow_their_axis():
    image = Image(np.zeros((3, 1, 4)), coords={0: [0, 1, 5], 1: [7]})
    moved = image.rearranged([2, None, 0])
    assert {axis: at.tolist() for axis, at in moved.coords.items()} == {2: [0, 1, 5]}
    assert image.derived(np.ones((3, 1, 4))).coords.keys() == {0, 1}


@pytest.mark.parametrize("coords", [{0: [1, 2]}, {2: [1, 2, 3]}, {0: list("abc")}, {"T": [1]}])
def test_coords_that_do_not_fit_are_refused(coords):
    with pytest.raises(InputError, match="coords"):
        Image(np.zeros((3, 4)), coords=coords)
