import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
import zarr

import tensorfill
from tensorfill.in_memory import completion
from tensorfill.tiled.lazy import keeping_tiles

TILE = (24, 20, 5)


def smooth(data, missing=None, **options):
    return tensorfill.complete(data, missing, **{"method": "smooth", "tile": TILE, **options})


def counting(array, chunks, reads):
    def read(block, block_id=None):
        reads.append(block_id)
        return block

    return da.from_array(array, chunks).map_blocks(read, meta=array[:0, :0])


def test_tiles_do_as_well_as_the_whole_array(scene):
    result = smooth(da.from_array(scene.damaged, 17))
    filled, whole = result.data.compute(), smooth(scene.damaged, tile=None).data
    assert isinstance(result.data, da.Array)
    assert result.data.chunksize == TILE
    assert filled.dtype == np.float32
    assert scene.rmse(filled) < 1.1 * scene.rmse(whole)
    np.testing.assert_array_equal(filled[~scene.missing], scene.truth[~scene.missing])
    np.testing.assert_array_equal(result.missing, scene.missing)


def test_the_result_does_not_depend_on_how_the_input_is_held(scene, source):
    expected = smooth(scene.damaged)
    assert type(expected.data) is np.ndarray
    assert expected.report.filled == scene.missing.sum()
    zeroed = np.where(scene.missing, 0, scene.truth)
    for data, missing in [
        (zarr.open_array(source), None),
        (da.from_zarr(source), None),
        (da.from_array(scene.damaged, (1, 60, 5)), None),
        (da.from_array(zeroed, 13), da.from_array(scene.missing, (48, 7, 2))),
        (da.from_array(zeroed, 13), scene.missing.astype(np.uint8) * 255),
        (da.ma.masked_array(da.from_array(zeroed, 30), scene.missing), None),
        (zeroed, da.from_array(scene.missing, 9)),
    ]:
        np.testing.assert_array_equal(smooth(data, missing).data, expected.data)


@pytest.mark.parametrize("lazy", [np.asarray, lambda m: da.from_array(m, 11), zarr.array])
def test_a_plane_is_broadcast(scene, lazy):
    plane = scene.missing[..., 0]
    result = smooth(da.from_array(scene.truth, 20), lazy(plane))
    everywhere = np.broadcast_to(plane[..., None], scene.truth.shape)
    np.testing.assert_array_equal(result.missing, everywhere)
    np.testing.assert_array_equal(result.data, smooth(scene.truth, everywhere).data)


@pytest.mark.parametrize("dtype", ["u1", ">i2", "i8", "f2", ">f8", "c8", "?"])
def test_the_dtype_is_kept(scene, dtype):
    truth = (scene.truth > 50 if dtype == "?" else scene.truth).astype(dtype)
    filled = smooth(da.from_array(truth, 30), scene.missing, tile=(48, 30, 5)).data.compute()
    assert filled.dtype == truth.dtype
    np.testing.assert_array_equal(filled[~scene.missing], truth[~scene.missing])
    assert np.abs(filled.astype(complex) - truth).mean() < 0.1


def test_tiles_that_disagree_fade_into_each_other(monkeypatch):
    def mean_of_the_tile(tile, *_):
        values = np.full(tile.gaps.sum(), tile.data[~tile.gaps].mean())
        return completion.Estimate(values, None, tensorfill.Report("smooth"))

    monkeypatch.setattr(completion, "estimate_gaps", mean_of_the_tile)
    data = np.add.outer(np.zeros(9), np.arange(160.0))
    data[4] = np.nan
    steps = np.diff(smooth(data, tile=(9, 32)).data[4])
    assert steps.sum() > 96
    assert -1e-9 < steps.min() <= steps.max() < 32 / 8 + 1e-9


def test_calling_reads_few_tiles_and_a_slice_solves_only_its_own(solves):
    rng, reads = np.random.default_rng(0), []
    data = np.where(rng.random((320, 320)) < 0.05, np.nan, rng.random((320, 320)))
    result = smooth(counting(data, 32, reads), tile=(32, 32))
    assert len(reads) <= 4
    assert solves == []
    reads.clear()
    assert np.isfinite(result.data[:10, :10].compute()).all()
    assert (len(solves), len(reads)) == (1, 4)
    result.data[100:110, 100:110].compute()
    assert len(solves) == 1 + 4
    result.missing.compute()
    assert len(solves) == 1 + 4


def test_a_mask_made_from_the_data_is_not_searched_for_gaps():
    reads = []
    data = counting(np.random.default_rng(0).random((320, 320)), 32, reads)
    smooth(data, data > 2, tile=(32, 32))
    assert len(set(reads)) == 8


def test_a_tile_with_no_gap_is_only_copied(scene, solves):
    data = scene.truth.copy()
    data[2, 2, 2] = np.nan
    assert smooth(da.from_array(data, 16)).data[2, 2, 2].compute() == pytest.approx(
        scene.truth[2, 2, 2], abs=0.5
    )
    solves.clear()
    smooth(da.from_array(data, 16)).data.compute()
    assert len(solves) == 1


def test_the_graph_of_a_terabyte_is_not_built_until_it_is_sliced(solves):
    huge = zarr.create_array({}, shape=(2**17, 2**17, 31), chunks=(64, 64, 31), dtype="u2")
    huge[:64, :64] = 7
    dead = np.zeros((1, 2**17, 1), bool)
    dead[:, 3::100] = True
    result = smooth(da.from_zarr(huge), dead, tile=(64, 64, 31))
    assert not any(
        layer.is_materialized() and len(layer) > 1 for layer in result.data.dask.layers.values()
    )
    assert result.data[5, 3, 0].compute() == 7
    assert len(solves) == 1


@pytest.mark.parametrize("method", ["smooth", "halrtc"])
@pytest.mark.parametrize("lazy", [np.asarray, da.from_array])
def test_a_gap_wider_than_a_tile_is_filled_from_its_surroundings(method, lazy):
    y, x, band = np.ogrid[:96, :96, :2]
    truth = 100 + y + x / 2 + 30 * band
    missing = np.zeros(truth.shape, bool)
    missing[20:76, 20:76] = True
    with pytest.warns(tensorfill.FillWarning) as caught:
        result = tensorfill.complete(lazy(truth), missing, method=method, tile=(16, 16, 2))
    assert any("coarser view" in str(warning.message) for warning in caught)
    assert any("coarser view" in line for line in result.report.warnings)
    assert np.abs(result.data - truth).max() < 5


def test_a_line_that_crosses_a_whole_tile_is_not_left_empty_by_a_low_rank_method(scene):
    missing = np.zeros(scene.truth.shape, bool)
    missing[10, :50] = True
    with pytest.warns(tensorfill.FillWarning, match="empty slice in a tile"):
        filled = smooth(scene.truth, missing, method="halrtc").data
    assert np.abs(filled - scene.truth).max() < 5  # An empty slice would be off by 50.


def test_a_wide_gap_found_while_computing_is_warned_of_then():
    data = np.full((200, 40), 3.0)
    data[:, ::7] += 1
    data[20:70] = np.nan
    result = smooth(da.from_array(data, 20), tile=(20, 40))
    with pytest.warns(tensorfill.FillWarning, match="coarser view"):
        filled = result.data.compute()
    assert 2.9 < filled.min() <= filled.max() < 4.1
    assert sum("coarser view" in line for line in result.report.warnings) == 1


def test_a_tile_far_from_any_data_gets_the_typical_colour():
    data = zarr.create_array({}, shape=(2**15, 2**15, 2), chunks=(512, 512, 2), dtype="u1")
    data[2**14 : 2**14 + 512, 2**14 : 2**14 + 512] = np.array([[[40, 90]]], "u1")
    result = smooth(data, missing_value=0, tile=(256, 256, 2))
    with pytest.warns(tensorfill.FillWarning, match="coarser view"):
        assert result.data[0, 0].compute().tolist() == [40, 90]


def test_negative_values_outside_the_samples_are_not_clipped():
    data = np.add.outer(np.linspace(-20, 400, 400), np.zeros(8))
    data[3::10, 4] = np.nan
    result = tensorfill.complete(da.from_array(data), tile=(20, 8))
    assert result.data[3, 4].compute() == pytest.approx(data[3, 3], abs=1)


def test_auto_chooses_once_for_all_tiles(scene):
    result = tensorfill.complete(da.from_array(scene.damaged), tile=(48, 30, 5))
    assert scene.rmse(result.data) < 0.3
    assert 0.2 < result.report.expected_rmse / scene.rmse(result.data) < 5
    assert result.report.plan


@pytest.mark.filterwarnings("ignore::tensorfill.FillWarning")
@pytest.mark.parametrize("name", sorted(set(tensorfill.methods()) - {"auto"}))
def test_every_method_works_by_tiles(name):
    rng = np.random.default_rng(0)
    truth = np.einsum("i,j,k->ijk", *(np.linspace(1, 2, n) for n in (60, 10, 8)))
    missing = rng.random(truth.shape) < 0.2
    options = {"rank": 1} if name in ("tucker", "parafac", "svd") else {}
    data = da.from_array(truth.astype(np.float32), 25)
    filled = tensorfill.complete(data, missing, method=name, tile=(30, 10, 8), **options).data
    assert np.abs(filled.compute() / truth - 1)[missing].mean() < 0.1


@pytest.mark.parametrize("lazy", [np.asarray, da.from_array])
def test_separate_works_by_tiles(lazy):
    rng = np.random.default_rng(0)
    clean = np.einsum("i,j,k->ijk", *(rng.uniform(1, 2, n) for n in (60, 20, 12)))
    spikes, missing = rng.random(clean.shape) < 0.01, rng.random(clean.shape) < 0.05
    data = clean + 30 * spikes
    parts = tensorfill.separate(lazy(data), missing, tile=(30, 20, 12))
    assert type(parts.low_rank) is type(parts.sparse) is type(lazy(data))
    low_rank, sparse = dask.compute(parts.low_rank, parts.sparse)
    np.testing.assert_array_equal(abs(sparse) > 10, spikes & ~missing)
    np.testing.assert_allclose((low_rank + sparse)[~missing], data[~missing])
    assert np.abs(low_rank - clean).mean() < 0.01
    assert not sparse[missing].any()


def test_compare_takes_a_lazy_array(scene):
    lazy, whole = (
        tensorfill.compare(data, methods=["halrtc", "smooth"])
        for data in (da.from_array(scene.damaged), scene.damaged)
    )
    assert [(row.method, row.rmse) for row in lazy] == [(row.method, row.rmse) for row in whole]


def test_xarray_keeps_its_coordinates(scene):
    bands = {"band": [400, 450, 500, 550, 600]}
    data = xr.DataArray(scene.damaged, dims=("y", "x", "band"), coords=bands).chunk(y=10)
    result = smooth(data)
    assert isinstance(result.data.data, da.Array)
    assert result.data.band.values.tolist() == bands["band"]
    assert scene.rmse(result.data.values) < 0.3


def test_a_budget_that_holds_the_array_changes_nothing_and_a_tight_one_tiles_it(scene, solves):
    whole = smooth(scene.damaged, tile=None).data
    np.testing.assert_array_equal(smooth(scene.damaged, tile=None, memory="1GB").data, whole)
    large = np.ones((1000, 1000), np.float32)
    large[::300, ::300] = np.nan
    solves.clear()
    np.testing.assert_allclose(smooth(large, tile=None, memory="310MB").data, 1)
    assert max(map(np.prod, solves)) < large.size / 2
    with pytest.raises(tensorfill.InputError, match="at least"):
        smooth(large, tile=None, memory="1MB")


@pytest.mark.parametrize("lazy", [np.asarray, da.from_array])
def test_nothing_missing_is_copied_and_everything_missing_is_refused(scene, lazy):
    np.testing.assert_array_equal(smooth(lazy(scene.truth)).data, scene.truth)
    with pytest.raises(tensorfill.InputError, match="Every entry"):
        smooth(lazy(scene.truth * np.nan))
    with pytest.raises(tensorfill.InputError, match="does not fit"):
        smooth(lazy(scene.truth), np.ones((7, 7)))


def test_painting_on_the_mask_afterwards_changes_nothing(scene):
    mask = scene.missing.copy()
    result = smooth(da.from_array(scene.truth), mask)
    mask[:] = False
    np.testing.assert_array_equal(result.missing, scene.missing)


def test_a_cache_solves_each_tile_once_and_can_cancel(scene, solves):
    with keeping_tiles(10**6) as cache:
        result = smooth(da.from_array(scene.damaged))
    for band in range(3):
        result.data[..., band].compute()
    assert len(solves) == 6
    cache.clear()
    cache.cancel()
    with pytest.raises(tensorfill.Cancelled):
        result.data.compute()


@pytest.mark.parametrize("hidden", [False, True])
def test_a_dab_is_all_that_its_blocks_wait_for_unless_the_data_hide_gaps(scene, hidden):
    data = np.tile((100 * scene.truth).astype(np.int32), (3, 3, 1))
    dab, masked = np.zeros((2, *data.shape), bool)
    dab[2:5, 2:5, 1], masked[-3, -3, 1] = True, hidden
    lazy = da.from_array(data, (48, 40, 5))
    if hidden:  # Nothing but its blocks shows that this array is masked.
        lazy = lazy.map_blocks(
            lambda block, marks: np.ma.array(block, mask=marks),
            da.from_array(masked, lazy.chunks),
            meta=data[:0, :0, :0],
        )
    result = smooth(lazy, dab)
    np.testing.assert_array_equal(result.data, smooth(data, dab | masked).data)
    needed = result.data.dask.cull(set(dask.core.flatten(result.data.__dask_keys__())))
    assert sum(key[0].startswith("solve-") for key in needed if isinstance(key, tuple)) == 1
