import math
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tensorfill import InputError, InputTypeError
from tensorfill.in_memory.request import Request
from tensorfill.regions import inside, multiple_near, shape_of, whole
from tensorfill.tiled.budget import MB, Budget, check_crew, parse_memory
from tensorfill.tiled.sampling import spread
from tensorfill.tiled.shapes import check_tile, choose_tile
from tensorfill.tiled.tiles import Tiling

SMOOTH = Request.parse("complete", "smooth", {})
axes = st.tuples(st.integers(1, 70), st.integers(1, 40)).map(lambda a: (a[0], min(a)))


@settings(derandomize=True, deadline=None, max_examples=40)
@given(axes, axes)
def test_weights_add_up_to_one_and_each_tile_sees_what_it_keeps(rows, columns):
    tiling = Tiling(*zip(rows, columns, strict=True))
    total, cores = np.zeros(tiling.shape), np.zeros(tiling.shape, int)
    for index in tiling.indices():
        kept, window = tiling.kept(index), tiling.window(index)
        total[kept] += tiling.weights(index, np.ogrid[whole(shape_of(kept))])
        cores[tiling.core(index)] += 1
        assert np.empty(shape_of(window))[inside(kept, window)].shape == shape_of(kept)
        assert shape_of(window) == tiling.window_shape
    np.testing.assert_allclose(total, 1)
    assert (cores == 1).all()
    assert sorted(spread(tiling)) == list(tiling.indices())


def test_covering_lists_the_tiles_that_reach_a_region():
    tiling = Tiling((100, 50), (32, 16))
    for region in [np.s_[0:5, 0:5], np.s_[32:33, 16:17], np.s_[45:70, 22:50]]:
        marked = np.zeros(tiling.shape, bool)
        marked[region] = True
        expected = [index for index in tiling.indices() if marked[tiling.kept(index)].any()]
        assert tiling.covering(region) == expected


@pytest.mark.parametrize(
    ("shape", "hint", "kept_whole"),
    [
        ((5120, 1024, 31), None, [2]),
        ((50_000, 600, 224), None, [2]),
        ((200, 200, 400), None, [2]),
        ((425, 3000, 1280), "CYX", [0]),
        ((9000, 1080, 1920, 3), "TYXS", [3]),
        ((40, 2, 2048, 2048), "TCYX", [0, 1]),
        ((900, 900, 900), "ZYX", []),
    ],
)
def test_a_spectral_or_colour_axis_stays_whole(shape, hint, kept_whole):
    tiling = Tiling(shape, choose_tile(shape, hint, 2_000_000))
    assert list(tiling.whole_axes) == kept_whole
    assert 1_000_000 < math.prod(tiling.window_shape) <= 2_000_000


def test_a_spectral_axis_too_long_for_the_budget_is_cut():
    shape = (1000, 1000, 5000)
    assert math.prod(Tiling(shape, choose_tile(shape, "YXC", 10**6)).window_shape) <= 10**6


def test_the_users_tile_is_checked():
    assert check_tile((64, -1, None), (30, 20, 10)) == (30, 20, 10)
    assert check_tile(8, (30, 5)) == (8, 5)
    for bad in [(8,), (8, 0), (8, -2)]:
        with pytest.raises(InputError, match="does not fit"):
            check_tile(bad, (30, 20))
    for bad in ["8,8", (8.5, 8)]:
        with pytest.raises(InputTypeError, match="whole numbers"):
            check_tile(bad, (30, 20))


def test_sizes_are_parsed():
    assert [parse_memory(size) for size in ("2GB", "512 MiB", 1e9)] == [2 * 10**9, 2**29, 10**9]
    for bad in ["lots", "GB", "", -1, 0, math.nan, math.inf]:
        with pytest.raises(InputError, match="not a size"):
            parse_memory(bad)


@pytest.mark.parametrize("workers", [None, 1, 2, 8])
def test_the_least_budget_that_is_named_is_the_least_that_does(workers):
    def tiling(memory):
        return Budget((5000, 1000, 31), np.dtype("u2"), SMOOTH, memory, workers=workers).tiling()

    with pytest.raises(InputError, match="too small") as refusal:
        tiling(50 * MB)
    least = int(re.search(r"(\d+)MB", str(refusal.value))[1]) * MB
    assert tiling(least).count > 1
    with pytest.raises(InputError, match="too small"):
        tiling(least - MB)


def test_neither_workers_nor_chunks_change_the_tiles():
    cube = ((5000, 1000, 31), np.dtype("u2"), SMOOTH, 1000 * MB)
    budgets = [Budget(*cube), Budget(*cube, workers=2), Budget(*cube, chunk=100 * MB)]
    assert len({budget.tiling() for budget in budgets}) == 1
    with pytest.raises(InputError, match="3 worker"):
        check_crew(1000 * MB, 3)


def test_blocks_are_whole_chunks_and_no_larger_than_need_be():
    assert multiple_near((16, 16, 5), (64, 50, 5), (500, 500, 5)) == (64, 48, 5)
    assert multiple_near((1, 500, 500), (40, 100, 100), (40, 500, 500)) == (2, 500, 500)
