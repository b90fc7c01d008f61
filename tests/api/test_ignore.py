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


@pytest.mark.parametrize("way", ["whole", "by tiles"])
def test_a_border_that_would_be_invented_is_warned_of(way):
    data, tiles = WAYS[way](np.where(LAND | CLOUD, np.float32("nan"), TRUTH))
    with pytest.warns(tensorfill.FillWarning, match='ignore="border", or --ignore border'):
        tensorfill.complete(data, method="smooth", **tiles)


@pytest.mark.parametrize(
    "mask",
    [X % 4 == 0, np.random.default_rng(0).random(SHAPE[1:]) < 0.9, LAND & (X + Y < 9) | (T == 2)],
    ids=["dead columns", "scattered pixels", "a small corner"],
)
def test_other_gaps_that_reach_the_edge_are_not(mask):
    report = tensorfill.complete(TRUTH, mask, method="smooth").report
    assert not [line for line in report.warnings if "border" in line]


@pytest.mark.parametrize("lazy", [False, True])
def test_ignored_voxels_are_not_searched_for_defects(lazy):
    data = np.random.default_rng(0).normal(100, 2, SHAPE)
    data[1, 3, 3] = data[2, 20, 20] = 900
    found = tensorfill.find_defects(da.from_array(data, 20) if lazy else data, ignore=LAND[0])
    assert np.argwhere(np.asarray(found)).tolist() == [[2, 20, 20]]


def landsat_7():
    """A turned scene, whose wedges of lost lines open into its collar."""
    y, x = np.indices((96, 96))
    across, along = x + 0.2 * y, y - 0.2 * x
    footprint = (across > 22) & (across < 92) & (along > 4) & (along < 72)
    wedges = footprint & (along % 16 < np.abs(across - 57) / 6)
    scene = np.where(footprint & ~wedges, np.sin(x / 9) + np.cos(y / 7), np.nan)
    return np.stack([scene, 2 * scene]), footprint, wedges


@pytest.mark.parametrize("lazy", [False, True])
def test_the_outside_is_the_border_less_its_inlets(lazy):
    scene, footprint, wedges = landsat_7()
    data = da.from_array(scene, 48) if lazy else scene
    filled = np.asarray(tensorfill.complete(data, ignore="outside", method="smooth").missing)[0]
    assert filled[~footprint].mean() < 0.01
    assert filled[wedges].mean() > 0.9


def test_the_outside_is_recommended_where_the_border_has_inlets():
    with pytest.warns(tensorfill.FillWarning, match='ignore="outside", or --ignore outside'):
        tensorfill.complete(landsat_7()[0], method="smooth")
