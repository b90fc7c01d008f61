import errno

import dask.array as da
import numpy as np
import pytest
import zarr

import tensorfill
from tensorfill import InputError, formats
from tensorfill.formats import Image, ZarrLayout
from tensorfill.runs import export

TILE = (16, 20, 5)


def fill(source, target, **options):
    return tensorfill.complete_file(source, target, **{"method": "smooth", "tile": TILE, **options})


def read(path):
    return tensorfill.open(path).data.compute()


def cancel_at(fraction):
    def progress(state):
        if state.fraction >= fraction:
            raise tensorfill.Cancelled

    return progress


def interrupt(source, target, fraction=0.6, **options):
    with pytest.raises(tensorfill.Cancelled):
        fill(source, target, progress=cancel_at(fraction), **options)


def test_a_store_is_filled_as_the_lazy_array_is_and_records_its_run(source, tmp_path, scene):
    seen = []
    report = fill(source, tmp_path / "out.zarr", progress=lambda p: seen.append(p.fraction))
    out = zarr.open_array(tmp_path / "out.zarr")
    lazy = tensorfill.complete(da.from_zarr(source), method="smooth", tile=TILE)
    np.testing.assert_array_equal(out[:], lazy.data)
    record = out.attrs["tensorfill"]
    assert (record["format"], record["finished"]) == (1, True)
    assert record["version"] == tensorfill.__version__
    assert (record["report"], record["options"]) == (report.to_dict(), report.options)
    assert report.filled == scene.missing.sum()
    assert seen == sorted(seen)
    assert seen[-1] == 1
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.zarr", "out.zarr"]


@pytest.mark.parametrize("method", ["smooth", "auto"])
def test_a_file_that_fits_is_solved_as_in_memory(source, tmp_path, scene, method):
    report = fill(source, tmp_path / "out.zarr", tile=None, method=method)
    expected = tensorfill.complete(scene.damaged, method=method)
    np.testing.assert_array_equal(read(tmp_path / "out.zarr"), expected.data)
    assert report == expected.report


@pytest.mark.parametrize(
    "storage",
    [
        {"zarr_format": 2, "chunks": (7, 9, 2)},
        {"chunks": (48, 60, 1)},
        {"chunks": (5, 10, 5), "shards": (25, 30, 5)},
    ],
)
@pytest.mark.parametrize("as_array", [False, True])
def test_the_sources_storage_is_kept_and_no_block_is_lost(tmp_path, scene, storage, as_array):
    given = zarr.create_array(tmp_path / "in.zarr", data=scene.damaged, **storage)
    fill(given if as_array else tmp_path / "in.zarr", tmp_path / "out.zarr")
    out = zarr.open_array(tmp_path / "out.zarr")
    assert (out.chunks, out.shards) == (given.chunks, given.shards)
    assert out.metadata.zarr_format == given.metadata.zarr_format
    expected = tensorfill.complete(scene.damaged, method="smooth", tile=TILE).data
    np.testing.assert_array_equal(out[:], expected)


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_ome_zarr_keeps_its_metadata_and_gains_a_label_image(tmp_path, zarr_format):
    ramp = np.add.outer(np.arange(8), np.arange(600.0)) + np.array([0, 50])[:, None, None]
    missing = np.zeros(ramp.shape, bool)
    missing[:, 3, 5::40] = True
    data = np.where(missing, np.nan, ramp)
    image = Image(data, "CYX", (1, 0.5, 0.5), (0, 10, 20), channel_names=("DAPI", "GFP"))
    layout = ZarrLayout.plan(tmp_path / "in.ome.zarr", image, zarr_format=zarr_format)
    layout.create()
    layout.write(np.s_[0:2, 0:8, 0:600], data)
    layout.finish(image)
    fill(tmp_path / "in.ome.zarr", tmp_path / "out.ome.zarr", tile=(2, 8, 200))
    out = tensorfill.open(tmp_path / "out.ome.zarr")
    assert (out.axes, out.scale, out.translation) == ("CYX", (1, 0.5, 0.5), (0, 10, 20))
    assert out.channel_names == ("DAPI", "GFP")
    assert zarr.open_group(tmp_path / "out.ome.zarr").metadata.zarr_format == zarr_format
    np.testing.assert_allclose(out.levels[1], ramp.reshape(2, 4, 2, 300, 2).mean((2, 4)), atol=0.2)
    np.testing.assert_array_equal(out.labels["filled"].data, missing)


@pytest.mark.parametrize("name", ["out.npy", "out.tif", "out.nii.gz", "out.hdr", "out.ome.zarr"])
def test_every_kind_of_target_resumes(tmp_path, scene, name, solves):
    options = {"axes": "YXC" if name == "out.hdr" else "ZYX", "save_mask": tmp_path / "mask.npy"}
    expected = tensorfill.complete(scene.damaged, method="smooth", tile=TILE, axes=options["axes"])
    interrupt(scene.damaged, tmp_path / name, **options)
    with pytest.raises(InputError, match=r"unfinished|does not exist"):
        tensorfill.open(tmp_path / name)
    solves.clear()
    fill(scene.damaged, tmp_path / name, **options)
    assert len(solves) <= 5
    out = tensorfill.open(tmp_path / name)
    order = [out.axes.index(letter) for letter in options["axes"]] if out.axes else range(3)
    np.testing.assert_array_equal(out.data.transpose(*order), expected.data)
    np.testing.assert_array_equal(np.load(tmp_path / "mask.npy"), scene.missing)
    assert not list(tmp_path.glob(".*"))


def test_a_mask_a_missing_value_and_defects_all_count(tmp_path):
    data = np.random.default_rng(0).normal(1000, 5, (6, 40, 40)).astype(np.uint16)
    data[1, 5, 5], data[2, 30, 30] = 7, 9000
    plane = np.zeros((40, 40), np.uint8)
    plane[20, 10] = 255
    np.save(tmp_path / "in.npy", data)
    np.save(tmp_path / "mask.npy", plane)
    options = {"mask": tmp_path / "mask.npy", "missing_value": 7, "detect": "spikes"}
    interrupt(tmp_path / "in.npy", tmp_path / "out.zarr", tile=(6, 20, 20), **options)
    report = fill(tmp_path / "in.npy", tmp_path / "out.zarr", tile=(6, 20, 20), **options)
    assert report.filled == 6 + 1 + 1
    assert np.abs(read(tmp_path / "out.zarr") - 1000.0).max() < 30


def test_what_lies_under_the_mask_does_not_sway_the_search_for_defects(tmp_path):
    data = np.random.default_rng(0).normal(1000, 5, (6, 40, 40))
    mask = np.zeros(data.shape, bool)
    mask[2, :, :30] = True
    data[mask] = 0
    assert fill(data, tmp_path / "out.zarr", mask=mask, detect="all", tile=None).filled == 1200


def test_a_file_with_no_gap_is_copied(tmp_path, scene, solves):
    assert fill(scene.truth, tmp_path / "out.zarr").filled == 0
    np.testing.assert_array_equal(read(tmp_path / "out.zarr"), scene.truth)
    assert solves == []


def test_auto_resumes_with_the_plan_that_it_chose(source, tmp_path, contents, monkeypatch):
    options = {"method": "auto", "tile": (48, 20, 5)}
    report = fill(source, tmp_path / "whole.zarr", **options)
    assert report.expected_rmse > 0
    assert formats.read_record(tmp_path / "whole.zarr")["plan"] == report.plan
    interrupt(source, tmp_path / "out.zarr", **options)
    monkeypatch.delattr("tensorfill.in_memory.completion.survey")
    fill(source, tmp_path / "out.zarr", **options)
    assert contents(tmp_path / "out.zarr") == contents(tmp_path / "whole.zarr")


@pytest.mark.parametrize("fraction", [0, 0.01, 0.04, 0.5, 0.985, 0.99])
def test_a_run_stopped_at_any_stage_ends_bit_for_bit_the_same(source, tmp_path, contents, fraction):
    options = {"axes": "YXC", "tile": (24, 30, 5)}
    expected = fill(source, tmp_path / "whole.ome.zarr", **options)
    interrupt(source, tmp_path / "out.ome.zarr", fraction, **options)
    with pytest.raises(InputError, match="unfinished"):
        tensorfill.open(tmp_path / "out.ome.zarr")
    assert fill(source, tmp_path / "out.ome.zarr", **options) == expected
    assert contents(tmp_path / "out.ome.zarr") == contents(tmp_path / "whole.ome.zarr")


def test_files_that_a_power_cut_emptied_are_made_again(source, tmp_path, contents):
    fill(source, tmp_path / "whole.zarr")
    interrupt(source, tmp_path / "out.zarr")
    (tmp_path / "out.zarr/c/0/0/0").write_bytes(b"")
    (tmp_path / "out.zarr/c/0/1/0").unlink()
    (tmp_path / "out.zarr/c/0/0/0.1f.partial").write_bytes(b"half")
    for tile in (tmp_path / "out.zarr/.tensorfill").glob("*tile*"):
        tile.write_bytes(tile.read_bytes()[:20])
    fill(source, tmp_path / "out.zarr")
    assert contents(tmp_path / "out.zarr") == contents(tmp_path / "whole.zarr")


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"seed": 1}, "seed"),
        ({"method": "halrtc"}, "method"),
        ({"max_iterations": 7}, "options"),
        ({"tile": (24, 20, 5)}, "tiles"),
        ({"missing_value": 3}, "missing value"),
        ({"mask": np.eye(48, 60)}, "mask"),
        ({}, "data have changed"),
    ],
)
def test_a_changed_run_is_refused(source, tmp_path, contents, change, named):
    interrupt(source, tmp_path / "out.zarr", 0.2)
    before = contents(tmp_path / "out.zarr")
    if not change:
        zarr.open_array(source, mode="r+")[47, 59, 4] = 1
    with pytest.raises(InputError, match=f"was begun .*{named}"):
        fill(source, tmp_path / "out.zarr", **change)
    assert contents(tmp_path / "out.zarr") == before


def test_overwrite_resumes_the_same_run_and_restarts_another(source, tmp_path, solves):
    for changed, counts in [(False, range(1, 6)), (True, [9])]:
        interrupt(source, tmp_path / "out.zarr", overwrite=True)
        if changed:
            zarr.open_array(source, mode="r+")[0, 0, 0] = 77
        solves.clear()
        fill(source, tmp_path / "out.zarr", overwrite=True)
        assert len(solves) in counts
    assert read(tmp_path / "out.zarr")[0, 0, 0] == 77


def test_a_full_disk_is_one_line_and_resumes(source, tmp_path, monkeypatch, contents):
    fill(source, tmp_path / "whole.zarr")
    write, room = ZarrLayout.write, iter(range(3))

    def until_full(*arguments):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")
        write(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(ZarrLayout, "write", until_full)
        with pytest.raises(InputError, match=r"^Cannot write .*No space left[^\n]*$"):
            fill(source, tmp_path / "out.zarr")
    fill(source, tmp_path / "out.zarr")
    assert contents(tmp_path / "out.zarr") == contents(tmp_path / "whole.zarr")


def test_an_unreadable_chunk_is_one_line_and_resumes(source, tmp_path, scene):
    chunk = source / "c/2/1/0"
    sound = chunk.read_bytes()
    chunk.write_bytes(sound[:40])
    with pytest.raises(InputError, match=r"^Cannot read [^\n]*$"):
        fill(source, tmp_path / "out.zarr")
    with pytest.raises(InputError, match="unfinished"):
        tensorfill.open(tmp_path / "out.zarr")
    chunk.write_bytes(sound)
    fill(source, tmp_path / "out.zarr")
    assert scene.rmse(read(tmp_path / "out.zarr")) < 0.3


def test_a_second_run_on_the_same_target_is_refused(source, tmp_path, scene):
    refusals = []

    def start_another(state):
        if state.stage == "filling" and not refusals:
            with pytest.raises(InputError, match="Another run") as refusal:
                fill(source, tmp_path / "out.zarr", overwrite=True)
            refusals.append(refusal)

    fill(source, tmp_path / "out.zarr", progress=start_another)
    assert refusals
    assert scene.rmse(read(tmp_path / "out.zarr")) < 0.3


def test_bad_input_changes_nothing(source, tmp_path, contents):
    (tmp_path / "notes.zarr").mkdir()
    (tmp_path / "notes.zarr/thesis.txt").write_text("keep")
    (tmp_path / "link.zarr").symlink_to(source)
    np.save(tmp_path / "mask.npy", np.eye(48, 60))
    fill(source, tmp_path / "done.zarr")
    before, everything = contents(tmp_path), np.ones((48, 60, 5), bool)
    for given, target, options, cause in [
        (source, "in.zarr", {}, "same as the source"),
        (source, "link.zarr", {}, "same as the source"),
        (source, "in.zarr/c/out.zarr", {}, "inside the source"),
        (zarr.open_array(source), "in.zarr", {}, "same as the source"),
        (da.from_zarr(source) + 1, "in.zarr", {}, "same as the source"),
        (tensorfill.open(source).data, "in.zarr", {}, "same as the source"),
        (np.load(tmp_path / "mask.npy", "r"), "mask.npy", {"tile": None}, "same as the source"),
        (source, "mask.npy", {"mask": tmp_path / "mask.npy"}, "same as the source"),
        (source, "notes.zarr", {}, "never overwritten"),
        (source, "done.zarr", {"overwrite": False}, "already exists"),
        (source, "done.zarr", {"mask": everything}, "Every entry"),
        (source, "new.zarr", {"mask": everything}, "Every entry"),
        (source, "new.tif", {"mask": everything}, "Every entry"),
        (source, "new.zarr", {"mask": np.ones((3, 3))}, "does not fit"),
        (source, "new.zarr", {"method": "tucker", "rank": (2, 2)}, "rank"),
        (source, "new.zarr", {"memory": "10MB"}, r"at least \d+MB"),
        (source, "new.zarr", {"workers": 0}, "1 or more"),
        (source, "new.zarr", {"detect": "spokes"}, "spikes"),
        (source, "new.zarr", {"save_mask": tmp_path / "new.zarr/m.npy"}, "Two outputs"),
        (source, "new.zarr", {"save_mask": tmp_path / "mask.npy", "overwrite": False}, "exists"),
        (source, "new.doc", {}, "suffix"),
    ]:
        with pytest.raises(InputError, match=cause):
            fill(given, tmp_path / target, **{"overwrite": True, **options})
        assert contents(tmp_path) == before, (target, options)


def test_lazy_parts_are_written_together_and_solved_once(source, tmp_path, scene, solves):
    image = tensorfill.open(source)
    result = tensorfill.complete(image.data, method="smooth", tile=TILE)
    arrays = {"a.zarr": result.data, "b.npy": result.data * 2, "c.zarr": result.missing}
    paths = {tmp_path / name: array for name, array in arrays.items()}
    export.write_arrays(paths, image, report=result.report)
    assert len(solves) == 9
    np.testing.assert_array_equal(read(tmp_path / "a.zarr") * 2, read(tmp_path / "b.npy"))
    np.testing.assert_array_equal(read(tmp_path / "c.zarr"), scene.missing)
    assert formats.read_record(tmp_path / "a.zarr")["report"]["method"] == "smooth"
    assert not list(tmp_path.glob(".*"))


def test_writing_arrays_has_the_same_guards_and_leaves_no_half(source, tmp_path, contents):
    image = tensorfill.open(source)
    interrupt(source, tmp_path / "begun.zarr")
    before = contents(tmp_path)
    with pytest.raises(InputError, match="same as the source"):
        export.check_targets({source: bool}, image, overwrite=True)
    with pytest.raises(InputError, match="unfinished fill"):
        export.write_arrays({tmp_path / "begun.zarr": image.data}, image)
    with pytest.raises(tensorfill.Cancelled):
        export.write_arrays({tmp_path / "a.zarr": image.data}, image, progress=cancel_at(0.5))
    assert contents(tmp_path) == before
