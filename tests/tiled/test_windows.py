"""Tiles for a method that follows motion, and the work that a lazy array is spared."""

import math

import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tensorfill
from tensorfill.in_memory.request import Request
from tensorfill.inputs.damaged import Damaged
from tensorfill.tiled import budget, shapes
from tensorfill.tiled.tiles import Tiling
from tensorfill.tiled.windows import around_lost_planes


@pytest.mark.parametrize(
    ("shape", "axes", "plane"),
    [
        ((300, 1080, 1920, 3), None, (1, 2)),
        ((100, 2048, 2048), None, (1, 2)),
        ((2048, 2048, 100), "XYZ", (0, 1)),
        ((1000, 1000, 200), "YXC", None),
    ],
)
def test_autos_tiles_have_a_wide_halo_where_things_can_move(shape, axes, plane):
    request = Request.parse("complete", "auto", {}, axes=axes)
    tiling = budget.Budget(shape, np.dtype("u1"), request, 4 * 10**9).tiling()
    assert tiling.plane == plane
    if plane:
        assert [tiling.context[axis] for axis in plane] == [48, 48]
        assert min(tiling.context) >= 3


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.integers(1, 3000), min_size=3, max_size=4), st.integers(10**5, 10**7))
def test_wide_tiles_keep_to_their_size(shape, voxels):
    plane = len(shape) - 2, len(shape) - 1
    assert shapes.choose_wide_tiles(tuple(shape), None, plane, voxels).most_voxels <= voxels


@pytest.mark.parametrize("run", [range(19, 20), range(24, 34), range(8, 18), range(22, 40)])
def test_a_window_shows_both_ends_of_a_run_of_lost_planes(run):
    tiling, gaps = Tiling((60, 4, 4), (8, 4, 4), (1, 2), 16), np.zeros((60, 4, 4), bool)
    gaps[run] = True
    damaged = Damaged(np.zeros(gaps.shape), gaps)
    window, kept = tiling.window((2, 0, 0)), tiling.kept((2, 0, 0))
    span = around_lost_planes(tiling, window, kept, damaged[window], damaged.__getitem__)[0]
    assert span.start <= run.start - 3
    assert span.stop >= run.stop + 3
    assert 16 <= span.stop - span.start <= tiling.longest_window(0)


def test_a_dab_on_a_huge_array_is_found_and_solved_alone(solves):
    computed = set()

    def block(block_id):
        computed.add(block_id)
        return np.add.outer(np.arange(64), np.arange(64)).astype("u2")[None]

    data = da.map_blocks(
        block, chunks=((1,) * 20, (64,) * 20, (64,) * 20), meta=np.empty((0, 0, 0), "u2")
    )
    mask = da.zeros(data.shape, dtype=bool, chunks=data.chunks)
    mask[5, 84:88, 84:88] = True
    result = tensorfill.complete(data, mask, method="smooth", tile=(4, 64, 64))
    assert computed == {(z, 1, 1) for z in range(4, 8)}
    plane = result.data[5, :192, :192].compute()
    np.testing.assert_array_equal(plane[84:88, 84:88], np.add.outer(range(20, 24), range(20, 24)))
    assert len(solves) <= 2
    assert len(computed) < math.prod(data.numblocks) / 20
