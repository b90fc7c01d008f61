"""A target stays whole until its successor is, and names are never patterns."""

import errno
import itertools
import os
import stat
from pathlib import Path

import fsspec
import numpy as np
import pytest
import zarr
from fsspec.implementations.memory import MemoryFileSystem

from tensorfill import InputError
from tensorfill.formats import Image, draft_of, move_store, open_image, remove_target, write_image
from tensorfill.formats.drafts import draft_folder
from tensorfill.formats.paths import contains, locate

WRITTEN = "zarr npy tif nii nii.gz bip png mp4 nc nrrd nhdr mrc"
OLD, NEW = np.full((2, 3, 4), 7, "u1"), np.full((3, 4, 5), 9, "u2")


def fail_at(monkeypatch, count, owner, *names):
    """Let a number of calls to these methods pass, and fail the next."""
    calls = itertools.count()

    def guarded(method):
        def call(*args, **options):
            if next(calls) == count:
                raise OSError(errno.EIO, "Input/output error")
            return method(*args, **options)

        return call

    for name in names:
        monkeypatch.setattr(owner, name, guarded(getattr(owner, name)))


@pytest.mark.parametrize("name", ["run[1].zarr", "run?.ome.zarr", "run*.zarr"])
def test_a_name_is_not_a_pattern(tmp_path, holds, name):
    folder, system = f"memory://{tmp_path.name}", fsspec.filesystem("memory")
    write_image(neighbour := f"{folder}/run1{name[name.index('.') :]}", Image(OLD))
    before = system.find(folder)
    # zarr deletes a chunk that is all zeros.
    for values in (OLD, 0 * OLD):
        write_image(f"{folder}/{name}", Image(values), overwrite=True)
        holds(open_image(f"{folder}/{name}"), values)
    remove_target(f"{folder}/{name}")
    assert system.find(folder) == before
    holds(open_image(neighbour), OLD)


@pytest.mark.parametrize("name", ["a.zarr", "a.ome.zarr"])
def test_a_store_at_a_url_never_opens_in_part(tmp_path, monkeypatch, holds, name):
    url, system = f"memory://{tmp_path.name}/{name}", fsspec.filesystem("memory")
    write_image(url, Image(OLD))
    write_image(draft_of(url), Image(NEW))
    start = {key: system.cat_file(key) for key in system.find(f"/{tmp_path.name}")}
    for count in itertools.count():
        system.rm(f"/{tmp_path.name}", recursive=True)
        system.pipe(start)
        with monkeypatch.context() as patch:
            fail_at(patch, count, MemoryFileSystem, "rm_file", "cp_file")
            try:
                move_store(draft_of(url), url)
                break
            except InputError:
                pass
        seen = []
        for place in (url, draft_of(url)):
            try:
                node = zarr.open(place, mode="r")
                seen.append((node["0"] if "ome" in name else node)[:].tolist())
            except (FileNotFoundError, zarr.errors.BaseZarrError):
                continue
        assert NEW.tolist() in seen
        assert all(values in (OLD.tolist(), NEW.tolist()) for values in seen)
        write_image(url, Image(NEW), overwrite=True)  # the remains are no obstacle
    assert count > 4
    holds(open_image(url), NEW)


@pytest.mark.parametrize(("name", "renames"), [("a.hdr", 4), ("a.zarr", 2)])
def test_a_failed_rename_brings_back_the_former_target(tmp_path, monkeypatch, holds, name, renames):
    write_image(tmp_path / name, Image(OLD))
    before = sorted(tmp_path.iterdir())
    for count in range(renames):
        with monkeypatch.context() as patch:
            fail_at(patch, count, Path, "rename")
            with pytest.raises(InputError, match="Input/output"):
                write_image(tmp_path / name, Image(NEW), overwrite=True)
        holds(open_image(tmp_path / name), OLD)
        assert sorted(tmp_path.iterdir()) == before


@pytest.mark.parametrize("name", [f"a.{suffix}" for suffix in WRITTEN.split()])
def test_no_room_is_one_line_and_leaves_the_former_target(tmp_path, refused, capfd, name):
    resource = pytest.importorskip("resource")
    values = np.random.default_rng(0).integers(0, 255, (64, 64, 3), "u1")
    image = Image(values[None], "TYXS") if name == "a.mp4" else Image(values)
    write_image(tmp_path / name, image.with_data(image.data // 2))
    before = {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}
    # The system's limit on a file's size makes a write fail just as a full disk does.
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
    try:
        refused(f"Cannot write .*{name}", write_image, tmp_path / name, image, overwrite=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")} == before
    assert capfd.readouterr() == ("", "")


def test_a_drive_that_cannot_allocate_space_is_written_to(tmp_path, monkeypatch, holds):
    def unsupported(*args):
        raise OSError(errno.EBADF, "Bad file descriptor")

    monkeypatch.setattr(os, "posix_fallocate", unsupported, raising=False)
    write_image(tmp_path / "a.npy", Image(OLD))
    holds(open_image(tmp_path / "a.npy"), OLD)


def test_a_draft_folder_is_as_open_as_any_new_folder(tmp_path):
    (tmp_path / "usual").mkdir()
    with draft_folder(tmp_path) as folder:
        modes = {stat.S_IMODE(path.stat().st_mode) for path in (folder, tmp_path / "usual")}
    assert len(modes) == 1


@pytest.mark.parametrize(
    "start", ["file://", "file://localhost", "FILE://LocalHost", "file:", "local://"]
)
def test_a_file_url_is_a_path(tmp_path, start):
    path = tmp_path / "Zoë's scan #1.tif"
    assert locate(path.as_uri().replace("file://", start)) == str(path)


@pytest.mark.skipif(os.name == "nt", reason="Windows can reach a server by a path")
def test_a_file_url_of_another_machine_is_refused(refused):
    refused("on the machine nas", locate, "file://nas/share/a.tif")


def test_a_source_is_known_under_another_protocol_or_behind_a_cache(tmp_path):
    assert contains("simplecache::s3a://bucket/a.zarr", "s3://bucket/a.zarr/b.zarr")
    assert contains(f"simplecache::{tmp_path.as_uri()}", str(tmp_path / "a.zarr"))
    assert not contains("s3://bucket/a.zarr", "s3://bucket/a.zarr2")


def test_a_store_is_on_the_disk_before_the_former_one_goes(tmp_path, monkeypatch):
    write_image(target := tmp_path / "a.zarr", Image(np.ones((4, 4))))
    former, synced = (target / "zarr.json").stat().st_ino, set()

    def sync(descriptor):
        if (target / "zarr.json").stat().st_ino == former:
            synced.add(os.fstat(descriptor).st_ino)

    monkeypatch.setattr(os, "fsync", sync)
    write_image(target, Image(np.eye(4)), overwrite=True)
    assert {path.stat().st_ino for path in target.rglob("*") if path.is_file()} <= synced
