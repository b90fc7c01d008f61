"""`ignore`: voxels that are neither used nor filled."""

import dask.array as da
import numpy as np
import pytest
from scenes import clouds

import tensorfill

SHAPE = (4, 32, 40)
TRUTH = (50 + 10 * clouds(SHAPE)).astype(np.float32)
T, Y, X = np.indices(SHAPE)
LAND = X + Y < 20
CLOUD = (T == 1) & (np.hypot(Y - 12, X - 12) < 5)  # partly over the land
LAKE = (abs(Y - 25) < 2) & (abs(X - 30) < 2)  # missing in every plane, away from the edge

WAYS = {
    "whole": lambda data: (data, {}),
    "by tiles": lambda data: (data, {"tile": (4, 16, 16)}),
    "lazily": lambda data: (da.from_array(data, 20), {"tile": (4, 16, 16)}),
}


def fill(way, data, *arguments, **options):
    data, tiles = WAYS[way](data)
    result = tensorfill.complete(data, *arguments, method="smooth", **tiles, **options)
    return np.asarray(result.data), np.asarray(result.missing)


@pytest.mark.parametrize("way", WAYS)
def test_ignored_voxels_come_back_as_they_were_and_do_not_sway_the_fill(way):
    fills = []
    for land in (1e6, np.nan):
        data = np.where(LAND, np.float32(land), TRUTH)
        filled, missing = fill(way, data, CLOUD, ignore=LAND[0])
        np.testing.assert_array_equal(missing, CLOUD & ~LAND)
        np.testing.assert_array_equal(filled[~missing], data[~missing])
        fills.append(filled[missing])
    np.testing.assert_array_equal(*fills)
    assert np.abs(fills[0] - TRUTH[missing]).mean() < 4


@pytest.mark.parametrize("way", WAYS)
def test_the_border_is_what_is_always_missing_and_reaches_the_edge(way):
    data = np.where(LAND | CLOUD | LAKE | (T == 3), np.float32("nan"), TRUTH)
    filled, missing = fill(way, data, ignore="border")
    np.testing.assert_array_equal(np.isnan(filled), LAND)
    np.testing.assert_array_equal(missing, np.isnan(data) & ~LAND)


def test_bad_ignores_are_refused():
    with pytest.raises(tensorfill.InputError, match="must be a mask or 'border'"):
        tensorfill.complete(TRUTH, CLOUD, ignore="edge")
    with pytest.raises(tensorfill.InputError, match="missing or ignored"):
        tensorfill.complete(TRUTH, CLOUD, ignore=~CLOUD)
