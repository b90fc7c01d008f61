"""The work on a store follows its chunks and its damage."""

from collections import Counter

import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr

import tensorfill
from tensorfill.auto import costs
from tensorfill.formats.tiff import pages
from tensorfill.in_memory import surveys
from tensorfill.tiled import budget

SHAPE = (96, 48, 64)
DEAD = np.zeros(SHAPE[1:], bool)
DEAD[[0, 7, 8, 23, 24, 40], [5, 31, 32, 15, 16, 63]] = DEAD[:, 44] = True
OPTIONS = {"axes": "TYX", "memory": "310MB"}


@pytest.fixture(scope="module")
def movie():
    """Waves that drift, with noise of 2."""
    t, y, x = np.indices(SHAPE)
    waves = 60 * np.sin((x - t) / 2) * np.cos((y + t / 2) / 3)
    return (1000 + waves + np.random.default_rng(0).normal(0, 2, SHAPE)).astype("u2")


@pytest.fixture(autouse=True)
def small_recordings(monkeypatch):
    """Have the movie count as a long recording, of many blocks."""
    monkeypatch.setattr(costs, "RECORDING", 1000)
    monkeypatch.setitem(costs._PATIENCE, "full", (0, 0))
    monkeypatch.setattr(budget.Budget, "_whole", lambda self: np.inf)
    monkeypatch.setattr(budget, "_MOST_BLOCK", 30_000)
    monkeypatch.setattr("tensorfill.compiled.warm", lambda timeout: True)  # of all other loops
    monkeypatch.setattr("tensorfill.tiled.readers._LEAST_KEPT", 0)


@pytest.fixture
def reads(monkeypatch):
    """How often each chunk of "in.zarr" is read."""
    counts, get = Counter(), zarr.storage.LocalStore.get

    async def counted(store, key, *arguments, **options):
        counts[key] += store.root.name == "in.zarr" and key[0] in "c0123456789"
        return await get(store, key, *arguments, **options)

    monkeypatch.setattr(zarr.storage.LocalStore, "get", counted)
    return counts


def rmse(filled, truth, where):
    return np.sqrt(np.mean((np.asarray(filled, float) - truth)[where] ** 2))


@pytest.fixture(scope="module")
def fills():
    return {}


@pytest.mark.parametrize(
    "storage",
    [
        {"chunks": (1, 48, 64)},
        {"chunks": (96, 16, 16)},
        {"chunks": (8, 8, 32), "shards": (16, 24, 32)},
        {"chunks": (20, 20, 20), "zarr_format": 2},
    ],
)
def test_dead_pixels_take_two_reads_and_no_tile_and_leave_no_seam(
    tmp_path, movie, storage, reads, solves, fills
):
    zarr.create_array(tmp_path / "in.zarr", data=movie * ~DEAD, **storage)
    reads.clear()
    report = tensorfill.complete_file(
        tmp_path / "in.zarr", tmp_path / "o.zarr", mask=DEAD, **OPTIONS
    )
    assert max(reads.values()) == 2
    assert solves == []
    filled = zarr.open_array(tmp_path / "o.zarr")[:]
    np.testing.assert_array_equal(filled, fills.setdefault("dead", filled))
    error = rmse(filled, movie, np.s_[:, DEAD])
    assert error < 2.5  # The mean of four neighbours is off by 4.5.
    assert report.expected_rmse == pytest.approx(error, rel=0.2)
    in_memory = tensorfill.complete(movie, DEAD, axes="TYX", plan=report.plan)
    np.testing.assert_array_equal(in_memory.data, filled)


def test_a_lazy_result_follows_the_chunks_and_computes_each_once(movie, solves):
    computed = Counter()

    def count(block, block_id=None):
        computed[block_id] += 1
        return block

    data = da.from_array(movie * ~DEAD, (4, 48, 64)).map_blocks(count, meta=movie[:0])
    result = tensorfill.complete(data, DEAD, **OPTIONS)
    assert result.data.chunksize == (8, 48, 64)
    computed.clear()
    filled, errors = da.compute(result.data, result.uncertainty)
    assert set(computed.values()) == {1}
    assert solves == []
    assert rmse(errors, 0, np.s_[:, DEAD]) == pytest.approx(
        rmse(filled, movie, np.s_[:, DEAD]), rel=0.2
    )


def test_lost_planes_that_no_sample_showed_share_one_plan(movie, monkeypatch):
    data, learnt = np.tile(movie[:, :, :32], (12, 1, 1)).astype("f4"), []
    truth, dropped, fit = data.copy(), [5, 1140], surveys.fit
    data[:, DEAD[:, :32]] = data[dropped] = np.nan
    monkeypatch.setattr(surveys, "fit", lambda *given: learnt.append(1) or fit(*given))
    result = tensorfill.complete(da.from_array(data), axes="TYX", tile=(12, 48, 32))
    assert (list(result.report.plan["kinds"]), learnt) == (["thin"], [])
    assert rmse(result.data[dropped].compute(), truth[dropped], ...) < 4
    assert learnt == [1]


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_chunks_with_no_gap_are_read_once_and_keep_their_bytes(tmp_path, movie, reads, zarr_format):
    codec = {2: {"id": "zlib", "level": 3}, 3: zarr.codecs.GzipCodec(level=3)}[zarr_format]
    storage = {"chunks": (8, 48, 64), "compressors": codec, "zarr_format": zarr_format}
    source = zarr.create_array(tmp_path / "in.zarr", data=movie, **storage)
    source[8:16] = 0  # This chunk is absent.
    reads.clear()
    tensorfill.complete_file(tmp_path / "in.zarr", tmp_path / "o.zarr", **OPTIONS)
    assert max(reads.values()) == 1
    np.testing.assert_array_equal(zarr.open_array(tmp_path / "o.zarr")[:], source[:])
    key = source.metadata.encode_chunk_key((5, 0, 0))
    assert (tmp_path / "o.zarr" / key).read_bytes() == (tmp_path / "in.zarr" / key).read_bytes()


def test_an_absent_chunk_keeps_its_value_in_a_target_with_another_default(tmp_path, movie):
    source = zarr.create_array(tmp_path / "in.zarr", data=movie, chunks=(8, 48, 64), fill_value=7)
    source[8:16] = 7
    tensorfill.complete_file(tmp_path / "in.zarr", tmp_path / "o.zarr", **OPTIONS)
    np.testing.assert_array_equal(zarr.open_array(tmp_path / "o.zarr")[:], source[:])


def test_a_tiffs_pages_are_decoded_once_for_each_pass(tmp_path, movie, monkeypatch):
    tifffile.imwrite(tmp_path / "in.tif", movie * ~DEAD, compression="zlib")
    decoded, decode = Counter(), pages._Pages._decode

    def counted(self, page, *arguments):
        decoded[int(page.offsets[0])] += 1
        decode(self, page, *arguments)

    monkeypatch.setattr(pages._Pages, "_decode", counted)
    tensorfill.complete_file(tmp_path / "in.tif", tmp_path / "o.zarr", mask=DEAD, **OPTIONS)
    assert len(decoded) == len(movie)
    assert max(decoded.values()) <= 2


def test_dropped_frames_among_dead_pixels_in_columns_that_no_cache_holds(
    tmp_path, movie, reads, solves, monkeypatch, contents
):
    dropped, source = [20, 55, 56, 80], tmp_path / "in.zarr"
    options = {"mask": DEAD, "planes": {"T": dropped}, **OPTIONS}
    zarr.create_array(source, data=movie, chunks=(96, 16, 16))
    report = tensorfill.complete_file(source, tmp_path / "a.zarr", **options)
    assert sorted(report.plan["kinds"]) == ["planes", "thin"]
    assert sorted(solves) == [(7, 48, 64)] * 2 + [(8, 48, 64)] * 2
    filled = zarr.open_array(tmp_path / "a.zarr")[:]
    assert rmse(filled, movie, dropped) < 4  # The mean of two neighbours is off by 6.
    assert rmse(np.delete(filled, dropped, 0), np.delete(movie, dropped, 0), np.s_[:, DEAD]) < 2.5

    def stop(state):
        if state.stage == "filling" and "before" not in counts:
            counts["before"] = reads.total()
        if len(solves) > 5:
            raise tensorfill.Cancelled

    monkeypatch.setattr(budget, "_CACHE_SHARE", 0)
    counts = {}
    with pytest.raises(tensorfill.Cancelled):
        tensorfill.complete_file(source, tmp_path / "b.zarr", progress=stop, **options)
    assert reads.total() == counts["before"]  # The tiles read what the scan has kept.
    tensorfill.complete_file(source, tmp_path / "b.zarr", **options)
    assert contents(tmp_path / "b.zarr") == contents(tmp_path / "a.zarr")


def test_a_long_run_says_so_after_its_first_block(tmp_path, movie, monkeypatch):
    monkeypatch.setitem(costs.MIXING, "planes", 1.0)
    monkeypatch.setattr("tensorfill.tiled.budget.core_count", lambda: 1)
    zarr.create_array(tmp_path / "in.zarr", data=movie, chunks=(1, 48, 64))
    told = []

    def listen(state):
        if state.note:
            told.append(state)
            raise tensorfill.Cancelled

    with pytest.raises(tensorfill.Cancelled):
        tensorfill.complete_file(
            tmp_path / "in.zarr", tmp_path / "o.zarr", planes="T=80,90", progress=listen, **OPTIONS
        )
    assert told[0].stage == "reading"
    assert told[0].note == "This will take about 2 hours, mostly for the lost planes."
    assert told[0].seconds_left == pytest.approx(2 * 48 * 64, rel=0.01)
