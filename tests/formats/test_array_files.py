import h5py
import numpy as np
import pytest
import scipy.io
import zarr
from hypothesis import given, settings
from hypothesis.extra.numpy import basic_indices

from tensorfill.formats import Image, open_image, write_image
from tensorfill.formats.lazy import Stored


def save_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        for name, values in arrays.items():
            file.create_dataset(name, data=values, compression="gzip")


def save_v73(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in arrays.items():
            file[name] = values.T
        file["#refs#/a"] = np.zeros((50, 50, 50))
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")


def save_group(path, arrays):
    group = zarr.create_group(path)
    for name, values in arrays.items():
        group.create_array(name, data=values)


CONTAINERS = {
    "stored.npz": lambda path, arrays: np.savez(path, **arrays),
    "deflated.npz": lambda path, arrays: np.savez_compressed(path, **arrays),
    "v5.mat": scipy.io.savemat,
    "v73.mat": save_v73,
    "a.h5": save_hdf5,
    "a.zarr": save_group,
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_the_one_large_array_is_found(tmp_path, noise, holds, name):
    values = noise(6, 7, 12)
    CONTAINERS[name](tmp_path / name, {"axis": noise(900), "cube": values, "truth": noise(6, 7)})
    holds(open_image(tmp_path / name), values)


@pytest.mark.parametrize("name", CONTAINERS)
def test_several_arrays_are_listed_to_pick_from(tmp_path, noise, holds, refused, name):
    arrays = {"one": noise(4, 5, 6), "two": noise(6, 5, 3, dtype="f4")}
    CONTAINERS[name](tmp_path / name, arrays)
    refused(r"'one' \(4x5x6\), 'two' \(6x5x3\).*--key", open_image, tmp_path / name)
    refused("no array 'three'", open_image, tmp_path / name, key="three")
    holds(open_image(tmp_path / name, key="two"), arrays["two"])


def test_complex_matlab_arrays_stay_complex(tmp_path, noise, holds):
    values = noise(4, 5) * (1 + 2j)
    scipy.io.savemat(tmp_path / "v5.mat", {"z": values})
    save_v73(tmp_path / "v73.mat", {"z": values.view([("real", "f8"), ("imag", "f8")])})
    holds(open_image(tmp_path / "v5.mat"), values)
    holds(open_image(tmp_path / "v73.mat"), values)


def test_hdf5_gives_fijis_voxel_size(tmp_path, noise):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("t0/raw", data=noise(4, 5, 6)).attrs["element_size_um"] = [2, 0.5, 0.5]
    image = open_image(tmp_path / "a.h5", key="/t0/raw")
    assert (image.axes, image.scale) == ("ZYX", (2, 0.5, 0.5))


@pytest.mark.parametrize("dtype", ["?", ">i2", "u8", "f2", ">c16"])
@pytest.mark.parametrize("order", "CF")
def test_npy_makes_the_round_trip(tmp_path, noise, holds, dtype, order):
    np.save(tmp_path / "in.npy", values := np.asarray(noise(4, 5, 6, dtype=dtype), order=order))
    holds(image := open_image(tmp_path / "in.npy"), values)
    write_image(tmp_path / "out.npy", image)
    holds(Image(np.load(tmp_path / "out.npy")), values)


def test_pickled_objects_are_refused(tmp_path, refused):
    np.save(tmp_path / "a.npy", np.array([{}, {}]))
    np.savez(tmp_path / "a.npz", np.array([{}, {}]))
    refused("not an array of numbers", open_image, tmp_path / "a.npy")
    refused("no array of numbers", open_image, tmp_path / "a.npz")


def test_a_single_number_is_refused(tmp_path, refused):
    np.save(tmp_path / "a.npy", 3.0)
    refused("single number", open_image, tmp_path / "a.npy")


@settings(max_examples=80, derandomize=True, deadline=None)
@given(basic_indices((4, 5, 3), allow_newaxis=False))
def test_a_stored_array_is_indexed_like_numpys(index):
    values = np.arange(60).reshape(4, 5, 3)
    np.testing.assert_array_equal(Stored.loaded(values, "")[index], values[index], strict=True)
