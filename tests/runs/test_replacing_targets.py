"""An existing target stays whole until its replacement is complete."""

import errno
import os
import tempfile
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

import tensorfill
from tensorfill import InputError, formats
from tensorfill.formats import Image, ZarrLayout, registry
from tensorfill.runs import export

pytestmark = pytest.mark.filterwarnings("ignore::tensorfill.FillWarning")
SUFFIXES = [*(entry.writes[0] for entry in registry.FORMATS if entry.writes), ".ome.zarr"]
TILES = {"method": "smooth", "tile": (16, 20, 5)}


def read(path):
    return tensorfill.open(path).data.compute()


def hidden_reader(path):
    """No search of the graph can tell which file this reads."""
    image = tensorfill.open(path)
    return da.from_delayed(dask.delayed(lambda: read(path))(), image.shape, image.dtype)


def linked(path):
    link = path.parent / "link"
    link.symlink_to(path.parent, target_is_directory=True)
    return link / path.name


NAMES = [
    str,
    Path.as_uri,
    os.path.relpath,
    linked,
    lambda path: f"{path.parent}/../{path.parent.name}/./{path.name}",
    tensorfill.open,
    lambda path: tensorfill.open(path).data[...] + 0,
    lambda path: xr.DataArray(tensorfill.open(path).data),
]


def written(folder, suffix, seed):
    """Return a file of this format, its values as they read back, and a mask of them."""
    random, path = np.random.default_rng(seed), Path(folder, f"scan{suffix}")
    axes, shape = {".png": ("YX", (16, 16)), ".hdr": ("YXC", (16, 16, 2))}.get(
        suffix, ("TYX" if suffix == ".mp4" else "ZYX", (2, 16, 16))
    )
    formats.write_image(path, Image(random.integers(1, 255, shape, np.uint8), axes))
    before = read(path)
    return path, before, random.random(before.shape) < 0.1


@pytest.mark.parametrize("suffix", SUFFIXES)
@settings(max_examples=3, deadline=None, derandomize=True)
@given(seed=st.integers(0, 99), names=st.permutations(NAMES))
def test_a_source_named_as_its_target_is_refused(suffix, seed, names):
    with tempfile.TemporaryDirectory() as folder:
        path, before, mask = written(folder, suffix, seed)
        for name in names[:4]:
            with pytest.raises(InputError, match="never written"):
                tensorfill.complete_file(name(path), path, mask=mask, overwrite=True)
        np.testing.assert_array_equal(read(path), before)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_source_that_cannot_be_told_keeps_its_measured_values(tmp_path, suffix):
    path, before, mask = written(tmp_path, suffix, 0)
    options = {"mask": mask, "axes": tensorfill.open(path).axes, "method": "smooth"}
    tensorfill.complete_file(hidden_reader(path), path, overwrite=True, **options)
    expected = tmp_path / f"expected{suffix}"
    tensorfill.complete_file(before, expected, **options)
    np.testing.assert_array_equal(read(path), read(expected))
    if suffix != ".mp4":  # which is lossy
        np.testing.assert_array_equal(read(path)[~mask], before[~mask])
    assert not list(tmp_path.glob(".*"))


def test_other_libraries_readers_are_told_before_any_work(tmp_path, scene, contents):
    path = tmp_path / "a.zarr"
    xr.Dataset({"v": (("y", "x", "band"), scene.damaged)}).to_zarr(path, consolidated=False)
    before = contents(tmp_path)
    for source in (
        da.from_zarr(path / "v", inline_array=True)[::2] * 2,
        xr.DataArray(da.from_zarr(path / "v")),
        xr.open_zarr(path, consolidated=False).v + 1,
        xr.open_zarr(path, consolidated=False, chunks=None).v,
    ):
        with pytest.raises(InputError, match="never written"):
            tensorfill.complete_file(source, path, overwrite=True, method="smooth")
    assert contents(tmp_path) == before


def test_arrays_may_be_written_over_a_store_that_they_secretly_read(source, scene):
    doubled = hidden_reader(source) * 2
    export.write_arrays({source: doubled}, Image(doubled), overwrite=True)
    np.testing.assert_array_equal(read(source), scene.damaged * 2)


@pytest.mark.parametrize(("name", "blocks"), [("out.zarr", 5), ("out.npy", 5)])
def test_a_full_disk_leaves_the_old_target_whole(
    source, tmp_path, scene, monkeypatch, solves, name, blocks
):
    target = tmp_path / name
    formats.write_image(target, Image(scene.truth + 1))
    write, room = ZarrLayout.write, iter(range(blocks))

    def until_full(*arguments):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")
        write(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(ZarrLayout, "write", until_full)
        with pytest.raises(InputError, match=r"^Cannot write .*No space left[^\n]*$"):
            tensorfill.complete_file(source, target, overwrite=True, **TILES)
    np.testing.assert_array_equal(read(target), scene.truth + 1)
    solves.clear()
    tensorfill.complete_file(source, target, overwrite=True, **TILES)
    assert len(solves) <= 4
    assert scene.rmse(read(target)) < 0.3
    assert not list(tmp_path.glob(".*"))


@pytest.mark.parametrize("reads_itself", [False, True])
def test_a_run_stopped_in_the_swap_loses_nothing(
    source, tmp_path, scene, monkeypatch, solves, reads_itself
):
    target = tmp_path / "out.zarr"
    zarr.create_array(target, data=scene.damaged, chunks=(16, 20, 5))
    given = hidden_reader(target) if reads_itself else source

    def stopped(draft, location):
        formats.remove_target(location)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(formats, "move_store", stopped)
        with pytest.raises(KeyboardInterrupt):
            tensorfill.complete_file(given, target, overwrite=True, **TILES)
    solves.clear()
    tensorfill.complete_file(given, target, overwrite=True, **TILES)
    assert solves == []
    np.testing.assert_array_equal(read(target), tensorfill.complete(scene.damaged, **TILES).data)
