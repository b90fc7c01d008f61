"""Links, virtual datasets and fill values, as h5py and netCDF4 write them."""

import h5py
import numpy as np
import pytest

from tensorfill.formats import check_target, open_image

VALUES = np.arange(4 * 6 * 8, dtype="i4").reshape(4, 6, 8)


def gaps(image):
    marked = False if image.missing is None else image.missing
    return np.asarray((image.data == image.missing_value) | marked)


def save(path, **members):
    with h5py.File(path, "w") as file:
        for name, member in members.items():
            file[name.replace("__", "/")] = member
    return path


@pytest.mark.parametrize(
    ("attributes", "fill", "marked"),
    [
        ({"_FillValue": np.array([5], "i4")}, None, [5]),
        ({"missing_value": [5.0, 7.0]}, None, [5, 7]),
        ({"_FillValue": 5, "missing_value": np.bytes_("7")}, None, [5, 7]),
        ({"missing_value": "none", "_FillValue": h5py.Empty("i4")}, None, []),
        ({}, -9999, [-9999]),
        ({}, 5, []),
        ({}, 0, []),
    ],
)
def test_markers(tmp_path, attributes, fill, marked):
    values = np.where(VALUES == 9, -9999, VALUES)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("v", data=values, fillvalue=fill).attrs.update(attributes)
    image = open_image(tmp_path / "a.h5")
    np.testing.assert_array_equal(gaps(image), np.isin(values, marked))
    assert ["--missing-value 5" in line for line in image.warnings] == [True] * (fill == 5)


@pytest.mark.parametrize("fill", [None, -1.5])
def test_what_netcdf_masks_is_missing(tmp_path, fill):
    netcdf = pytest.importorskip("netCDF4")
    with netcdf.Dataset(tmp_path / "a.h5", "w") as file:
        for name, size in zip(("time", "y", "x"), VALUES.shape, strict=True):
            file.createDimension(name, size)
        variable = file.createVariable("v", "f4", ("time", "y", "x"), fill_value=fill)
        variable[:3] = np.ma.masked_equal(VALUES[:3], 9)
    image = open_image(tmp_path / "a.h5")
    assert image.axes == "TYX"
    np.testing.assert_array_equal(gaps(image), (VALUES == 9) | (VALUES[3].min() <= VALUES))


def test_links_are_followed_and_circles_are_not(tmp_path, holds, refused):
    frames = save(tmp_path / "frames.h5", deep__raw=VALUES)
    master = save(
        tmp_path / "master.h5",
        entry=h5py.ExternalLink("frames.h5", "/deep"),
        same=h5py.SoftLink("/entry/raw"),
        loop__up=h5py.SoftLink("/"),
        raw=np.zeros(3),
    )
    for key in (None, "same", "/entry/raw", "loop/up/same"):
        holds(image := open_image(master, key=key), VALUES)
    assert str(frames) in image.files
    refused("no array 'loop'", open_image, master, key="loop")


def test_a_master_file_opens_as_its_frames_or_names_the_broken_link(tmp_path, holds, refused):
    frames = save(tmp_path / "frames.h5", raw=VALUES)
    link = h5py.ExternalLink("frames.h5", "/raw")
    master = save(tmp_path / "master.h5", entry__data__data_000001=link, pixel_mask=VALUES[0])
    with h5py.File(master, "a") as file:
        file["entry/data"].attrs["NX_class"] = np.bytes_("NXdata")
    holds(open_image(master), VALUES)
    frames.unlink()
    for key in (None, "entry/data/data_000001"):
        refused("data_000001.*'frames.h5', which is missing", open_image, master, key=key)
    holds(open_image(master, key="pixel_mask"), VALUES[0])


def test_a_broken_link_beside_the_data_is_a_warning(tmp_path):
    path = save(tmp_path / "a.h5", v=VALUES, circle=h5py.SoftLink("/circle"))
    assert "'circle' points to '/circle'" in open_image(path).warnings[0]


def test_a_virtual_dataset_is_missing_where_no_source_covers_it(tmp_path, holds, refused):
    layout, expected = h5py.VirtualLayout((4, 6, 10), "i4"), np.ones((4, 6, 10), bool)
    for part in range(2):
        save(tmp_path / f"{part}.h5", raw=VALUES[part::2])
        layout[part::2, :, :8] = h5py.VirtualSource(f"{part}.h5", "raw", (2, 6, 8))
    with h5py.File(path := tmp_path / "all.h5", "w") as file:
        file.create_virtual_dataset("v", layout)
    holds(image := open_image(path), np.pad(VALUES, [(0, 0), (0, 0), (0, 2)]))
    expected[..., :8] = False
    np.testing.assert_array_equal(gaps(image), expected)
    assert image.warnings == ()
    assert str(tmp_path / "1.h5") in image.files

    (tmp_path / "1.h5").unlink()
    expected[1::2] = True
    np.testing.assert_array_equal(gaps(image := open_image(path)), expected)
    assert "'1.h5', which is missing" in image.warnings[0]
    save(tmp_path / "0.h5", renamed=VALUES)
    refused("'raw' in '0.h5'", open_image, path)


def test_attributes_and_other_arrays_are_named_when_they_are_left_behind(tmp_path):
    path = save(tmp_path / "a.h5", v=VALUES, angles=np.arange(4))
    with h5py.File(path, "a") as file:
        file["v"].attrs.update(scale_factor=2, units="K")
    assert check_target(tmp_path / "b.npy", open_image(path)) == (
        "Not carried over to b.npy: the other arrays ('angles'); the scale and offset of the"
        " values; the attributes ('units').",
    )


@pytest.mark.parametrize("mapping", ["unlimited", "interleaved", "fixed", "series"])
def test_frames_that_a_source_lacks_are_missing(tmp_path, mapping):
    """One of two modules stopped early."""
    endless, creation = h5py.h5s.UNLIMITED, h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    whole = h5py.h5s.create_simple((6, 8), (endless, 8))
    for n, count in enumerate((6, 4)):
        sizes = [2] * (count // 2) if mapping == "series" else [count]
        for number, size in enumerate(sizes):
            with h5py.File(tmp_path / f"{n}-{number}.h5", "w") as file:
                file.create_dataset("data", data=np.full((size, 4), 9, "u2"), maxshape=(None, 4))
        runs, block = {"fixed": (1, 6), "series": (endless, 2)}.get(mapping, (endless, 1))
        stride = 2 if mapping == "interleaved" else block
        start = (n, 0) if mapping == "interleaved" else (0, 4 * n)
        whole.select_hyperslab(start, (runs, 1), (stride, 1), (block, 4))
        taken = h5py.h5s.create_simple((2 if mapping == "series" else 6, 4), (endless, 4))
        if mapping != "series":
            taken.select_hyperslab((0, 0), (runs, 1), (block, 1), (block, 4))
        name = f"{n}-{'%b' if mapping == 'series' else 0}.h5"
        creation.set_virtual(whole, name.encode(), b"data", taken)
    with h5py.File(tmp_path / "all.h5", "w") as file:
        h5py.h5d.create(file.id, b"data", h5py.h5t.NATIVE_UINT16, whole, dcpl=creation)
    image = open_image(tmp_path / "all.h5")
    assert image.missing[-2, 4:].all()
    if mapping != "fixed":  # for which HDF5 reads whatever lies beyond the source's end
        np.testing.assert_array_equal(image.missing, image.data != 9)


def test_the_other_parts_of_a_recording_are_named(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["data_01"], file["data_02"] = np.ones((100, 4, 4)), np.ones((8, 4, 4))
    assert "'data_02'" in open_image(tmp_path / "a.h5").warnings[0]
