import errno
import subprocess
import sys

import dask.array as da
import imageio.v3 as iio
import numpy as np
import pytest
import scipy.io

from tensorfill.formats import Image, can_open, check_target, lazy, open_image, raw, write_image

CALIBRATED = [".zarr", ".ome.zarr", ".tif", ".ome.tif", ".nii", ".nii.gz"]


@pytest.mark.parametrize("suffix", CALIBRATED)
@pytest.mark.parametrize("axes", ["XYZT", "ZCYX"])
def test_values_and_calibration_follow_their_axes(tmp_path, noise, suffix, axes):
    sizes, scales = (
        dict(zip("TCZYX", (2, 3, 4, 5, 6), strict=True)),
        {"T": 2, "Z": 3, "Y": 0.5, "X": 0.25},
    )
    units = [{"T": "second", "C": None}.get(letter, "micrometer") for letter in axes]
    values = noise(*(sizes[letter] for letter in axes))
    old = Image(values, axes, [scales.get(letter, 1) for letter in axes], None, units)
    path = tmp_path / f"Zoë's [1] ::x{suffix.upper()}"
    assert write_image(path, old) == ()
    new = open_image(f"{path}/")
    restored = new.rearranged([new.axes.index(letter) for letter in axes])
    np.testing.assert_array_equal(restored.data.compute(), values, strict=True)
    assert (restored.scale, restored.units) == (old.scale, old.units)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("suffix", [".zarr", ".ome.zarr", ".tif", ".nii"])
def test_a_translation_is_kept(tmp_path, noise, suffix):
    old = Image(noise(4, 5, 6), "ZYX", (2, 2, 2), (1, -2, 3), ("micrometer",) * 3)
    write_image(tmp_path / f"a{suffix}", old)
    assert [open_image(tmp_path / f"a{suffix}").along(letter)[1] for letter in "ZYX"] == [1, -2, 3]


@pytest.mark.parametrize(
    ("name", "shape", "axes", "dtype", "words"),
    [
        ("a.png", (5, 6), None, "f4", "cannot hold float32"),
        ("a.png", (3, 5, 6), "TYX", "u1", "cannot hold data of shape"),
        ("a.png", (4, 5, 6), None, "u1", "cannot hold data of shape"),
        ("a.mp4", (4, 5, 6), None, "u2", "cannot hold uint16"),
        ("a.mp4", (4, 5, 6, 4), "TYXS", "u1", "cannot hold data of shape"),
        ("a.hdr", (2, 3, 4, 5), None, "u1", "cannot hold data of shape"),
        ("a.ome.tif", (4, 5), None, "i8", "cannot hold int64"),
        ("a.ome.zarr", (2,) * 6, None, "u1", "cannot hold data of shape"),
        ("a.jpg", (4, 5), None, "u1", "only read"),
        ("a.xyz", (4, 5), None, "u1", "unknown"),
        ("nowhere/a.npy", (4, 5), None, "u1", "does not exist"),
        ("s3://bucket/a.npy", (4, 5), None, "u1", "only zarr"),
    ],
)
def test_what_a_target_cannot_hold_is_refused_first(
    tmp_path, refused, name, shape, axes, dtype, words
):
    path = name if "://" in name else tmp_path / name
    refused(words, check_target, path, Image(np.zeros(shape, dtype), axes))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["a.npy", "a.nii", "a.bil", "a.ome.tif", "a.ome.zarr"])
def test_small_blocks_and_maps_give_the_same_file(tmp_path, noise, monkeypatch, name):
    monkeypatch.setattr(lazy, "BLOCK_BYTES", 200)
    monkeypatch.setattr(raw, "_MAPPED_BYTES", 40)
    values = noise(5, 6, 7)
    write_image(tmp_path / name, Image(da.from_array(values, (3, 4, 5))))
    np.testing.assert_array_equal(open_image(tmp_path / name).stored[1:, 2:5], values[1:, 2:5])


def test_a_dtype_is_widened_only_without_loss(tmp_path, noise, holds):
    values = -noise(4, 5, 6, dtype="i1")
    assert "saved as int16" in write_image(tmp_path / "a.hdr", Image(values))[0]
    holds(open_image(tmp_path / "a.hdr"), values.astype("i2"))


def test_the_source_and_other_folders_are_never_overwritten(tmp_path, noise, refused):
    write_image(source := tmp_path / "in.zarr", Image(noise(4, 5)))
    np.save(tmp_path / "mask.npy", noise(4, 5))
    (tmp_path / "link.zarr").symlink_to(source)
    (tmp_path / "thesis.zarr").mkdir()
    (tmp_path / "thesis.zarr/draft.txt").write_text("years of work")
    image = open_image(source)
    faults = {"in.zarr": "same", "link.zarr": "same", "in.zarr/a.npy": "inside", "mask.npy": "same"}
    for name, words in (faults | {"thesis.zarr": "not a zarr store"}).items():
        options = {"overwrite": True, "sources": [tmp_path / "mask.npy"]}
        refused(words, check_target, tmp_path / name, image, **options)


@pytest.mark.parametrize("name", ["a.zarr", "a.npy", "a.tif", "a.nii.gz", "a.hdr", "a.mp4"])
def test_a_failed_write_leaves_the_former_file_and_nothing_else(tmp_path, noise, refused, name):
    def fail(block):
        raise OSError(errno.ENOSPC, "No space left on device")

    def contents():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    values = noise(4, 6, 8, dtype="u1")
    write_image(tmp_path / name, Image(values))
    before, broken = contents(), Image(da.from_array(values).map_blocks(fail, meta=values))
    refused("already exists", write_image, tmp_path / name, broken)
    refused("No space left", write_image, tmp_path / name, broken, overwrite=True)
    assert contents() == before


def make(path, values):
    if path.suffix == ".npz":
        np.savez_compressed(path, values)
    elif path.suffix == ".mat":
        scipy.io.savemat(path, {"a": values})
    elif path.suffix in (".jpg", ".gif"):
        iio.imwrite(path, values)
    else:
        write_image(path, Image(values))


WHOLE = ["a.npz", "a.mat", "a.nii.gz", "a.png", "a.jpg", "a.gif"]


@pytest.mark.parametrize("name", [*WHOLE, "a.npy", "a.nii", "a.tif", "a.img"])
def test_a_missing_empty_or_damaged_file_is_one_line(tmp_path, noise, refused, capfd, name):
    refused("does not exist", open_image, path := tmp_path / name)
    make(path, noise(40, 50, dtype="u1"))
    whole = path.read_bytes()
    for content in (whole[: len(whole) * 2 // 3], whole[:20], b"plain text, " * 50):
        path.write_bytes(content)
        refused(f"{name}.*truncated", open_image, path)
    path.write_bytes(b"")
    refused("is empty", open_image, path)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", ["a.npy", "a.nii", "a.tif", "a.img"])
def test_a_file_that_is_cut_or_removed_after_opening_is_one_line(tmp_path, noise, refused, name):
    make(path := tmp_path / name, noise(40, 50))
    image = open_image(path, memory=100)
    path.write_bytes(path.read_bytes()[:1000])
    refused("truncated", image.data.compute)
    path.unlink()
    refused("No such file", image.data.compute)


@pytest.mark.parametrize("name", WHOLE)
def test_a_file_that_loads_whole_is_checked_against_the_budget(tmp_path, noise, refused, name):
    make(tmp_path / name, noise(40, 50, dtype="u1"))
    refused("over the budget", open_image, tmp_path / name, memory="3kB")
    assert open_image(tmp_path / name, memory="1MB").held_bytes >= 2000


@pytest.mark.parametrize("name", ["a.npy", "a.tif", "a.png", "a.mat"])
def test_a_file_without_a_suffix_is_told_by_its_content(tmp_path, noise, holds, refused, name):
    make(tmp_path / name, values := noise(4, 5))
    holds(open_image((tmp_path / name).rename(tmp_path / "scan")), values)
    (tmp_path / "scan").write_text("plain text")
    refused("unknown format", open_image, tmp_path / "scan")
    assert not can_open(tmp_path / "scan")


BARE = """
import sys
sys.modules.update(dict.fromkeys("tifffile nibabel spectral h5py PIL av imagecodecs s3fs".split()))
import numpy as np, tensorfill
from tensorfill.formats import Image
from tensorfill.formats import write_image
for suffix in ".npy .zarr .ome.zarr .tif .nii .hdr .png .mp4".split():
    try:
        write_image("a" + suffix, Image(np.eye(3)))
        print(tensorfill.open("a" + suffix).data.sum().compute())
    except tensorfill.InputError as error:
        print(str(error).split()[-1])
"""


def test_the_bare_install_has_zarr_and_npy_and_names_the_extras(tmp_path):
    lines = subprocess.check_output([sys.executable, "-c", BARE], cwd=tmp_path, text=True).split()
    extras = ("tiff", "nifti", "envi", "images", "video")
    assert lines == ["3.0"] * 3 + [f"tensorfill[{extra}]." for extra in extras]
